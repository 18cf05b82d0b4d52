# A made-up valley, from one noon to the next. Two drones take turns from one dock, and follow the
# hills. They may not fly over the marsh, so its sensors relay. The radio is uneven and must be
# learned, and one sensor fails for some hours. docs/make_demo_field.py makes the two files.
sensors: demo.csv
terrain: demo.tif
depot: {lat: 46.55, lon: 8.0}
obstacles:
- [[340, 170], [470, 110], [760, 230], [830, 480], [640, 590], [380, 520], [300, 330]]
mission: {periods: 12, period_s: 7200, travel_budget_m: 50000, max_age_s: 14400}
vehicle: {speed_mps: 10, altitude_m: 30, climb_mps: 3, endurance_s: 480, recharge_s: 5400}
fleet:
- {name: kite}
- {name: lark}
radio: {range_m: 150, rate_kbps: 1000, tx_j_per_kbit: 0.00024, rx_j_per_kbit: 0.00024}
sensor: {sense_j_per_kbit: 0.002, battery_j: 108, panel_m2: 0.00004, efficiency: 0.1}
solar: {clear_sky: true, start: 2026-05-12 12:00}
world: {shadowing_db: 3, seed: 1}
faults:
- {kind: dead, sensors: [marsh-3], period: 7, periods: 2}
