# How one tour went.
float64 time_s  # since the mission began
int64 period
float64 left_s
float64 travel_m
bool completed
string reason  # why not
StopOutcome[] stops
