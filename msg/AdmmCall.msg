# The coordinator opens an ADMM round. Internal: it may change with the solver.
# Arrays have an entry per sensor. Flows are in unit_kbps, and prices per that unit.
int64 period
int64 round
float64 unit_kbps
float64[] link_penalty  # 0: this sensor sits out
float64[] upload_penalty  # 0: the sink never hears this sensor
float64[] upload_threshold
