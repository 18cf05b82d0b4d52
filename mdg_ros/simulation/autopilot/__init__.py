"""A small autopilot that speaks real MAVLink, with the habits read in ArduPilot's and PX4's source.

It is for trying the product without a vehicle. It proves nothing about a real autopilot.
"""
