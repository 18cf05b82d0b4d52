# What a vehicle has on its disk from one sensor.
int64 sensor  # its place in the scenario's list
float64 at_s  # when the sensor last answered
float64 until_s  # all that it held from before this was taken
float64 left_kbit
