"""Plans are for a point, and a vehicle in Gazebo has a width."""

from __future__ import annotations

import shapely

from mdg_ros.errors import InputError
from mdg_ros.planning.site import Site
from mdg_ros.planning.tours.ground import ground_of
from mdg_ros.scenario.model import Scenario
from mdg_ros.vehicles.gazebo.world import VEHICLE_RADIUS_M

_NEEDED_M = VEHICLE_RADIUS_M + 0.24  # and as far as it strays from its route


def check(scenario: Scenario, is_here: bool) -> None:
    if not scenario.obstacles:
        return
    room_m = shapely.distance(ground_of(Site.of(scenario)).area, scenario.obstacles).min()
    if room_m < _NEEDED_M - 1e-3:
        raise InputError(
            f"vehicle.clearance_m: routes may pass {room_m:.2f} m from an obstacle, and the "
            f"vehicle in Gazebo would touch it: set it to at least {_NEEDED_M:g}"
        )
