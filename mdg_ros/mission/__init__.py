"""What happens in the field. No ROS; time is passed in."""
