"""ArduPilot and PX4 vehicles, which are given each tour as a MAVLink mission."""
