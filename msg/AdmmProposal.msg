# A sensor's answer, for its neighbours and the coordinator. Internal: it may change with the solver.
int64 period
int64 round
int64 sensor  # its index in the scenario's order
float64 rate
float64 upload
float64 relay_price
int64[] neighbours
float64[] flow  # to each of them; negative for what it would receive
float64[] price
