# Batches from one simulated sensor to its neighbour.
float64 time_s  # since the mission began
string sensor_id
string to
Batch[] batches
