# Cameras by day and a radar at any time, over fire detections. All of the data is invented.
name: fires
start: 2030-06-01T00:00:00Z
duration_s: 172800
step_s: 30
stage_count: 2
min_elevation_deg: 20
slots: {phase_count: 24}
transfer: {max_revolutions: 12}
satellites:
- file: data/fleet.tle
  select: OPTIC-*
  budget_m_s: 100
  sensor: {max_off_nadir_deg: 45, min_sun_elevation_deg: 10}
- file: data/fleet.tle
  select: RADAR-1
  budget_m_s: 250
  sensor: {max_range_km: 1000}
  slots: {plane_steps: 1}
targets:
- {file: data/fires.csv, reward: frp}  # Fire radiative power.
