"""rosbag2 without ROS: writing it so that a crash costs little, and reading what is left."""
