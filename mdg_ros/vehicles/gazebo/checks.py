"""What a mission in Gazebo Classic needs."""

from __future__ import annotations

from mdg_ros.errors import InputError
from mdg_ros.scenario.model import Scenario
from mdg_ros.vehicles.gazebo import room, server


def check(scenario: Scenario, is_here: bool) -> None:
    if scenario.settings.vehicle.altitude_m:
        raise InputError(
            "vehicle.altitude_m is not 0, and Gazebo Classic has only the rover: set it to 0, or "
            "fly in Gazebo Harmonic or with the vehicle mavlink-stand-in"
        )
    room.check(scenario, is_here)
    if is_here and (why := server.why_missing()):
        raise InputError(why)
