# Internal. The base's store has a vehicle's rows up to this one.
float64 time_s  # since the mission began
string vehicle
int64 last_row
