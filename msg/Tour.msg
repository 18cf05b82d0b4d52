# The route of one period's tour, and the chances to upload that it offers.
# A round's routes are joined end to end, and its windows have one period's share of their time.
float64 time_s  # since the mission began
int64 period
float64[] route_x_m
float64[] route_y_m
bool uploads_in_passing
Window[] stops
Window[] passes
int64[] aggregation_nodes
float64 span_s  # in a round, the longest time between two visits; otherwise 0
