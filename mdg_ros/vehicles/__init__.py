"""Drivers for real vehicles. Each implements `mission.vehicle.Vehicle`."""
