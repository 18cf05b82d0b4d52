# A multicopter over an invented field, with a mast to keep away from. Periods are five minutes,
# so that it can be tried quickly. Put your own take-off place in origin before you fly it.
origin: {lat: 46.9, lon: 7.6}
depot: [0, 0]
mission: {periods: 2, period_s: 300, travel_budget_m: 1000}
vehicle: {speed_mps: 5.0, altitude_m: 15, clearance_m: 5.0, endurance_s: 900}
radio: {range_m: 40, rate_kbps: 250, tx_j_per_kbit: 0.00024, rx_j_per_kbit: 0.00024}
sensor: {sense_j_per_kbit: 0.002, battery_j: 108, panel_m2: 0.0002, efficiency: 0.1}
solar:
  irradiance_w_m2: [620, 680]
obstacles:
- [[60, 40], [85, 40], [85, 65], [60, 65]]
sensors:
- {id: gate, x: 35, y: -20}
- {id: ditch, x: 95, y: -15}
- {id: pump, x: 150, y: 10}
- {id: pond, x: 165, y: 40, shade: 0.2}
- {id: hill, x: 150, y: 105}
- {id: hedge, x: 120, y: 125, shade: 0.4}
- {id: oak, x: 55, y: 120, shade: 0.5}
- {id: barn, x: 10, y: 75}
