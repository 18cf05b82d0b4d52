# These batches are on the sink's disk.
float64 time_s  # since the mission began
string to
BatchKey[] keys
