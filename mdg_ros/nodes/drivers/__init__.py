"""The ROS side of each kind of vehicle: a module whose `make(runner)` returns the `Vehicle`."""
