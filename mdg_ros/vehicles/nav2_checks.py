"""What a mission on a Nav2 robot needs."""

from __future__ import annotations

from importlib.util import find_spec

from mdg_ros.errors import InputError
from mdg_ros.scenario.model import Scenario


def check(scenario: Scenario, is_here: bool) -> None:
    if scenario.settings.vehicle.altitude_m:
        raise InputError(
            "vehicle.altitude_m is not 0, and Nav2 stays on the ground: set it to 0, or choose "
            "the vehicle mavlink or cmd_vel"
        )
    for package in ("nav2_msgs", "tf2_msgs"):
        if is_here and not find_spec(package):
            raise InputError(
                f"the vehicle nav2 needs {package}: source the robot's ROS 2, or "
                f"`sudo apt install ros-$ROS_DISTRO-{package.replace('_', '-')}`"
            )
