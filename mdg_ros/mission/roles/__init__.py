"""What each node of the graph does, free of ROS. `mdg simulate` runs the same roles."""
