"""Gazebo: a world made from the scenario, and Classic 11 as the body of a simulated base."""
