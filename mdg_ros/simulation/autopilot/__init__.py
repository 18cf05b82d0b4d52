"""A stand-in autopilot that speaks real MAVLink and copies ArduPilot's and PX4's quirks.

The quirks were read from their source. It lets you try a mission without a vehicle, and proves
nothing about a real autopilot.
"""
