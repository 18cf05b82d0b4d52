# A made-up wide field: 70 sensors over 25 square km, and a drone at each of two docks.
# No data may wait more than 3 hours. The square in the middle may not be flown over.
sensors: docks.csv
depot: [1700, 1800]
origin: {lat: 46.76, lon: -117.13}
mission: {periods: 12, period_s: 3600, travel_budget_m: 250000, max_age_s: 10800}
vehicle: {speed_mps: 12, altitude_m: 40, clearance_m: 20, endurance_s: 1200, recharge_s: 1800}
fleet:
- {name: west}
- {name: east, depot: [5300, 1800]}
obstacles:
- [[3100, 1400], [3900, 1400], [3900, 2200], [3100, 2200]]
radio: {range_m: 150, rate_kbps: 1000, tx_j_per_kbit: 0.00024, rx_j_per_kbit: 0.00024}
sensor: {sense_j_per_kbit: 0.002, battery_j: 108, panel_m2: 0.0001, efficiency: 0.1}
solar:
  start: "06:00"
  irradiance_w_m2: [80, 230, 365, 475, 555, 595, 595, 555, 475, 365, 230, 80]
