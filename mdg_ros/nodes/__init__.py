"""The only place with rclpy: it runs the mission's roles in ROS 2 processes."""
