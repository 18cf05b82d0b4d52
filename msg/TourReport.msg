# How one tour went.
float64 time_s  # since the mission began
int64 period  # the last that had ended when the tour was due
float64 left_s
float64 travel_m
bool completed
string reason  # why not
StopOutcome[] stops
int64 tour_id  # its itinerary's; -1 for a path that came without one
string vehicle  # its name in the fleet; empty for a lone vehicle
Collected[] collected
