# An area that lies across 180 degrees. All of the data is invented.
name: area
start: 2030-06-01T00:00:00Z
duration_s: 172800
step_s: 30
stage_count: 2
min_elevation_deg: 40
slots: {phase_count: 24}
transfer: {max_revolutions: 12}
satellites:
- {file: data/fleet.tle, budget_m_s: 100}
targets:
- {file: data/reserve.geojson, grid_km: 100}
