"""What runs where: the nodes, their parameters and their processes. No rclpy."""
