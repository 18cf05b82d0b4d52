"""The ROS graph as data: its nodes, their parameters and their processes. No rclpy."""
