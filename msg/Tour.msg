# The route of one period's tour, and the chances to upload that it offers.
float64 time_s  # since the mission began
int64 period
float64[] route_x_m
float64[] route_y_m
bool uploads_in_passing
Window[] stops
Window[] passes
int64[] aggregation_nodes
