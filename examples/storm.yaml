# A Walker pattern follows a storm across 180 degrees. The storm is invented.
name: storm
start: 2030-06-01T00:00:00Z
duration_s: 259200
step_s: 60
stage_count: 3
min_elevation_deg: 20
slots: {phase_count: 24}
transfer: {max_revolutions: 10}
satellites:
- name: tropic
  walker: {altitude_km: 700, inclination_deg: 35, total: 4, planes: 2, phasing: 1}
  budget_m_s: 200
targets:
- {file: data/storm.txt, reward: storm_category}
