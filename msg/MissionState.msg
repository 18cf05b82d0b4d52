# Mission time is (ROS time - epoch_s) x time_scale.
float64 time_s  # since the mission began
string phase  # running, finishing or finished
float64 epoch_s
float64 time_scale
int64 scenario_crc  # nodes with another scenario refuse to take part
