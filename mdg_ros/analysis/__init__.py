"""Bags, metrics, figures and the report. Needs no ROS."""
