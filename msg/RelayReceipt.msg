# A simulated sensor has taken these batches, and its neighbour may drop them.
float64 time_s  # since the mission began
string sensor_id
string to
BatchKey[] keys
