# Internal. The next rows of a vehicle's store, for the base's.
float64 time_s  # since the mission began
string vehicle
int64 last_row
Batch[] batches
float64[] collected_at_s
