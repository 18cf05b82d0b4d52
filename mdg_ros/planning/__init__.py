"""The method: budget, tour, rates. Arrays in, plan out; no ROS, clock or files."""
