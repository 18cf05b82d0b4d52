# What the tour that leaves now is to collect. It goes out with the path, whose first stamp is time_s.
float64 time_s  # since the mission began
int64 period  # the last that has ended
float64[] route_x_m
float64[] route_y_m
bool uploads_in_passing
Contact[] contacts
float64[] backlog_kbit  # per sensor: older data that the contacts make room for
float64[] waiting_kbit  # per sensor: all that it holds for this tour
int64 tour_id  # counts the mission's tours from 0
string vehicle  # its name in the fleet; empty for a lone vehicle
float64 returns_s  # as planned
