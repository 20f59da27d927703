version: 1
name: frozen
start: 2030-06-01T02:00:00+02:00
duration_s: 129600
step_s: 120
stage_count: 3
min_elevation_deg: 10
slots: {phase_count: 6}
transfer:
  cost_model: physical
  transit: instant
  max_revolutions: 4
  min_perigee_km: 220
  lead_time_s: 600
satellites:
- file: fleet.tle
  select: [OPTIC-1, 90004]
  budget_m_s: 400
  sensor: {max_off_nadir_deg: 70, max_range_km: 2500, min_sun_elevation_deg: -30}
- name: tanker
  circular:
    altitude_km: 900
    inclination_deg: 55
    raan_deg: 10
    arg_latitude_deg: 20
    epoch: 2030-05-31T12:00:00Z
  propellant:
    dry_mass_kg: 100
    fuel_mass_kg: 30
    specific_impulse_s: 220
    reserve_kg: 2
    measured_time: 2030-05-31T00:00:00Z
  max_burn_m_s: 250
  slots:
    phase_count: 4
    plane_steps: 1
    plane_scale: 0.5
    inclination_extent_deg: 0.5
    raan_extent_deg: 0.25
- name: ring
  walker:
    altitude_km: 1100
    inclination_deg: 80
    total: 2
    planes: 2
    phasing: 1
    pattern: star
    raan_deg: 40
  budget_m_s: unlimited
  slots:
    offsets:
    - {arg_latitude_deg: 90}
    - {inclination_deg: 0.5, raan_deg: -0.5, arg_latitude_deg: -60}
targets:
- name: mast
  latitude_deg: 48.1N
  longitude_deg: 11.6
  altitude_km: 0.8
  reward: 2
  start: 2030-06-01T01:00:00Z
  end: 2030-06-02T10:00:00Z
  min_elevation_deg: 15
- {latitude_deg: 78.2, longitude_deg: 15.6, min_satellites: 2}
- name: ship
  track:
  - {time: 2030-06-01T00:00:00Z, latitude_deg: -30, longitude_deg: 178}
  - {time: 2030-06-02T12:00:00Z, latitude_deg: -34, longitude_deg: -175, altitude_km: 0.02}
  reward:
  - {time: 2030-06-01T06:00:00Z, reward: 1.5}
  - {time: 2030-06-02T00:00:00Z, reward: 3}
- name: field
  polygon:
  - {latitude_deg: 4, longitude_deg: -75}
  - {latitude_deg: 4, longitude_deg: -71}
  - {latitude_deg: 8, longitude_deg: -73}
  grid_km: 200
- name: stray
  circular: {altitude_km: 700, inclination_deg: 30, raan_deg: 200, arg_latitude_deg: 0}
  reward: 0.25
- file: sites.xlsx
  sheet: Sites
  columns: {name: label, latitude_deg: north, longitude_deg: east, time: surveyed}
  rows: places
  select: Dam*
  reward: worth
- {file: storm.dat, technique: BEST, reward: storm_category}
