"""What a mission in Gazebo Classic needs."""

from __future__ import annotations

import shapely

from mdg_ros.errors import InputError
from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.geometry.free_space import free_space_of
from mdg_ros.scenario.model import Scenario
from mdg_ros.simulation.gazebo import server
from mdg_ros.simulation.gazebo.sdf import VEHICLE_RADIUS_M


def check(scenario: Scenario, is_here: bool) -> None:
    if scenario.settings.vehicle.altitude_m:
        raise InputError(
            "vehicle.altitude_m is not 0, and Gazebo Classic has only the rover: set it to 0, or "
            "fly in Gazebo Harmonic or with the vehicle mavlink-stand-in"
        )
    check_clearance(scenario, is_here)
    if is_here and (why := server.why_missing()):
        raise InputError(why)


_NEEDED_M = VEHICLE_RADIUS_M + 0.24  # and as far as it strays from its route


def check_clearance(scenario: Scenario, is_here: bool) -> None:
    if not scenario.obstacles:
        return
    room_m = shapely.distance(free_space_of(FieldModel.of(scenario)).area, scenario.obstacles).min()
    if room_m < _NEEDED_M - 1e-3:
        raise InputError(
            f"vehicle.clearance_m: routes may pass {room_m:.2f} m from an obstacle, and the "
            f"vehicle in Gazebo would touch it: set it to at least {_NEEDED_M:g}"
        )
