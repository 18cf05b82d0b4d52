# The coordinator opens an ADMM round. Internal: it may change with the solver.
# Arrays have an entry per sensor. Flows are in unit_kbps, and prices per that unit.
int64 period
int64 round
float64 unit_kbps
float64[] link_penalty  # 0: this sensor sits out
float64[] upload_penalty  # 0: the sink never hears this sensor
float64[] upload_threshold

# Empty, but for the first call after the tour has moved: where each link should start.
int64[] guess_sensor
int64[] guess_neighbour
float64[] guess_flow
float64[] guess_price
