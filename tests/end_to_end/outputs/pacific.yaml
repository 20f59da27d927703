# Every kind of target, around 180 degrees, and names that trip careless writers.
name: "</title><b>pacific & co</b>"
start: '2026-03-01T00:00:00Z'
duration_s: 172800
step_s: 60
stage_count: 2
min_elevation_deg: 15
slots: {phase_count: 12, plane_steps: 1}
satellites:
- name: "=1+1"
  circular: {altitude_km: 700, inclination_deg: 53, raan_deg: 10, arg_latitude_deg: 0}
  propellant: {dry_mass_kg: 120, fuel_mass_kg: 25, specific_impulse_s: 220}
- name: "</script><img src=x>"
  circular: {altitude_km: 900, inclination_deg: 98, raan_deg: 100, arg_latitude_deg: 40}
  budget_m_s: 400
- name: "../x"
  circular: {altitude_km: 800, inclination_deg: 35, raan_deg: 220, arg_latitude_deg: 200}
  budget_m_s: 300
- name: "../X"
  circular: {altitude_km: 600, inclination_deg: 70, raan_deg: 300, arg_latitude_deg: 90}
  budget_m_s: 0
targets:
- name: "</script><!--storm"
  reward: 3
  track:
  - {time: '2026-03-01T00:00:00Z', latitude_deg: 12, longitude_deg: -170}
  - {time: '2026-03-02T00:00:00Z', latitude_deg: 16, longitude_deg: 178}
  - {time: '2026-03-03T00:00:00Z', latitude_deg: 24, longitude_deg: 168}
- name: "@reef"
  grid_km: 250
  reward: 0.25
  polygon:
  - {latitude_deg: -20, longitude_deg: 175}
  - {latitude_deg: -20, longitude_deg: -176}
  - {latitude_deg: -13, longitude_deg: -176}
  - {latitude_deg: -13, longitude_deg: 175}
- {name: Honolulu, latitude_deg: 21.3, longitude_deg: 202.1, start: '2026-03-01T12:00:00Z'}
- name: debris
  reward: 0.01
  circular: {altitude_km: 500, inclination_deg: 45, raan_deg: 0, arg_latitude_deg: 0}
