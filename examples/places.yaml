# Satellites from a TLE file over a table of places. All of the data is invented.
name: places
start: 2030-06-01T00:00:00Z
duration_s: 172800
step_s: 60
stage_count: 2
min_elevation_deg: 30
slots: {phase_count: 24}
transfer: {max_revolutions: 12, lead_time_s: 3600}
satellites:
- file: data/fleet.tle
  select: OPTIC-*
  propellant: {dry_mass_kg: 110, fuel_mass_kg: 8, specific_impulse_s: 220, reserve_kg: 2}
  max_burn_m_s: 50
targets:
- {file: data/places.csv, reward: priority}
