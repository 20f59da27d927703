# A balloon, whose landing matters most, and a spent rocket stage. All of the data is invented.
name: air-and-space
start: 2030-06-01T00:00:00Z
duration_s: 172800
step_s: 60
stage_count: 2
min_elevation_deg: 15
transfer: {max_revolutions: 10}
slots:
  offsets:
  - {arg_latitude_deg: 45}
  - {arg_latitude_deg: -45}
  - {arg_latitude_deg: -90}
  - {inclination_deg: 1}
satellites:
- {file: data/fleet.tle, budget_m_s: 200, sensor: {max_range_km: 2000}}
targets:
- name: balloon
  track:
  - {time: 2030-06-01T04:00:00Z, latitude_deg: 67.9, longitude_deg: 21.1, altitude_km: 0.3}
  - {time: 2030-06-01T07:00:00Z, latitude_deg: 68.1, longitude_deg: 18.0, altitude_km: 36}
  - {time: 2030-06-02T20:00:00Z, latitude_deg: 70.4, longitude_deg: -38.0, altitude_km: 34}
  - {time: 2030-06-02T23:00:00Z, latitude_deg: 70.5, longitude_deg: -40.0, altitude_km: 3}
  reward:
  - {time: 2030-06-01T04:00:00Z, reward: 1}
  - {time: 2030-06-02T20:00:00Z, reward: 5}
- {file: data/debris.json, reward: 2}
