# A stop or a pass in which data is to be uploaded.
float64 from_m  # along the route
float64 to_m
float64 wait_s  # 0 for a pass
int64[] sensors  # indices in the scenario's order
float64[] kbit  # for each of them
int64[] listed  # if not empty, the only sensors that may upload at this stop
