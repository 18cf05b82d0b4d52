# A stretch of the route, or a stop, during all of which the sink can hear these sensors.
float64 from_m  # along the route
float64 to_m
float64 seconds  # for a stop, the most that the vehicle may wait
int64[] sensors  # indices in the scenario's order
bool is_stop
bool is_listed  # others may be in range, but only these may upload
