# A rover, eight sensors and a barn. Periods are short, so that the first tour leaves in 5 minutes.
depot: [0, 0]
origin: {lat: 39.7420, lon: -105.1800}
sensors:
- {id: gate, x: 6, y: -9}
- {id: pond, x: 24, y: -16, shade: 0.2}
- {id: lane, x: 45, y: -14}
- {id: east, x: 58, y: 2, shade: 0.1}
- {id: hedge, x: 52, y: 21, shade: 0.5}
- {id: oak, x: 33, y: 24, shade: 0.6}
- {id: north, x: 12, y: 20}
- {id: barn, x: 36, y: 3, shade: 0.3}
obstacles:
- [[18, -5], [32, -5], [32, 10], [18, 10]]
mission: {periods: 3, period_s: 300, travel_budget_m: 420}
vehicle: {speed_mps: 1.0, acceleration_mps2: 0.8, turn_rate_radps: 1.2, clearance_m: 0.6}
radio: {range_m: 15, rate_kbps: 50, tx_j_per_kbit: 0.00024, rx_j_per_kbit: 0.00024}
sensor: {sense_j_per_kbit: 0.002, battery_j: 108, panel_m2: 0.0001, efficiency: 0.1}
solar:
  irradiance_w_m2: [540, 560, 550]
