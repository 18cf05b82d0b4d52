# A run folder's scenario as version 1 stores it. Later versions must go on reading it: do not edit.
version: 1
method: mdg-eh
seed: 7
depot: [0.0, 0.0]
origin: {lat: 46.7815, lon: -117.083}
mission:
  periods: null
  period_s: 3600.0
  travel_per_day_m: 900.0
  hours: [8.0, 18.0]
  horizon_s: 172800.0
vehicle: {speed_mps: 1.0, altitude_m: 0.0, clearance_m: 1.0, turn_rate_radps: 1.5}
radio: {range_m: 30.0, rate_kbps: 250.0, tx_j_per_kbit: 0.00024, rx_j_per_kbit: 0.00024, loss: 0.0}
sensor: {sense_j_per_kbit: 0.002, battery_j: 108.0, panel_m2: 0.0001, efficiency: 0.1,
  initial_j: 54.0, neutral_j: 54.0, idle_w: 3.0e-05}
solar:
  irradiance_w_m2: [100.0, 300.0, 0.0]
  past_w_m2: [10.0, 20.0]
  step_s: 7200.0
  repeat: true
  clear_sky: false
  start: 2023-01-14 06:30
  max_gap_s: 7200.0
  forecast: learned
  forecast_error: 0.0
obstacles:
- outline: [[10.0, 10.0], [20.0, 10.0], [20.0, 20.0], [10.0, 20.0]]
  holes:
  - [[12.0, 12.0], [14.0, 12.0], [14.0, 14.0], [12.0, 14.0]]
boundary: [[-50.0, -50.0], [50.0, -50.0], [50.0, 50.0], [-50.0, 50.0]]
sensors:
- {id: '007', x: 25.5, y: -3.25, shade: 0.31}
