# Four real sensors behind an MQTT broker, with periods short enough to watch. See docs/field/gateway.md.
sensors:
  - {id: well, x: 10, y: 0}
  - {id: gate, x: 38, y: 0, shade: 0.2}
  - {id: pond, x: 66, y: 0, shade: 0.5}
  - {id: barn, x: 10, y: 29, shade: 0.1}
depot: [0, 0]
gateway: {host: 127.0.0.1, port: 1884}
mission: {periods: 3, period_s: 30, travel_budget_m: 90}
vehicle: {speed_mps: 3.0}
radio: {range_m: 30, rate_kbps: 250, tx_j_per_kbit: 0.00024, rx_j_per_kbit: 0.00024}
sensor: {sense_j_per_kbit: 0.002, battery_j: 108, panel_m2: 0.0001, efficiency: 0.1}
solar: {irradiance_w_m2: [400, 420, 380]}
