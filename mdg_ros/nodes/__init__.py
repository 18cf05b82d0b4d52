"""Thin rclpy shells around the mission's roles: convert, call, publish."""
