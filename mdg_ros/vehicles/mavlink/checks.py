"""What a scenario needs before an autopilot can be given its tours."""

from __future__ import annotations

import math

from mdg_ros.errors import InputError
from mdg_ros.scenario.model import Scenario

_LOWEST_FLIGHT_M = 2.0
# Slow enough for both autopilots as they are shipped. They come down the last 10 m gently.
_CLIMB_MPS, _DESCENT_MPS, _TOUCHDOWN_MPS, _TOUCHDOWN_M = 1.5, 1.0, 0.5, 10.0
_UPLOAD_AND_ARM_S, _DISARM_S = 10.0, 4.0


def launch_s(altitude_m: float) -> float:
    """From when a tour is due until the vehicle sets off along it."""
    return _UPLOAD_AND_ARM_S + altitude_m / _CLIMB_MPS


def landing_s(altitude_m: float) -> float:
    """From the end of the route until the vehicle is disarmed."""
    gentle_m = min(altitude_m, _TOUCHDOWN_M)
    return (altitude_m - gentle_m) / _DESCENT_MPS + gentle_m / _TOUCHDOWN_MPS + _DISARM_S


def check(scenario: Scenario, is_here: bool = True) -> None:
    vehicle, period_s = scenario.settings.vehicle, scenario.settings.mission.period_s
    if scenario.origin is None:
        raise InputError(
            "an autopilot needs the field's place on the globe: add origin: {lat: ..., lon: ...} "
            "to the scenario, or write depot in that form"
        )
    if 0 < vehicle.altitude_m < _LOWEST_FLIGHT_M:
        raise InputError(
            f"vehicle.altitude_m is {vehicle.altitude_m:g}: give at least {_LOWEST_FLIGHT_M:g} "
            "for a multicopter, or 0 for a rover"
        )
    limit_s = min(period_s, vehicle.endurance_s or math.inf)
    needed_s = launch_s(vehicle.altitude_m) + landing_s(vehicle.altitude_m)
    free_s = limit_s * (vehicle.time_margin or 0.0)
    if free_s < needed_s:
        key = "mission.period_s" if limit_s == period_s else "vehicle.endurance_s"
        margin = math.ceil(100 * needed_s / limit_s) / 100
        what = "upload, take-off and landing" if vehicle.altitude_m else "upload and arming"
        fix = f"set vehicle.time_margin to {margin:g} or more, or raise" if margin < 1 else "raise"
        raise InputError(
            f"{what} take about {needed_s:.0f} s, but vehicle.time_margin keeps only "
            f"{free_s:.0f} s of {key} ({limit_s:g} s) free: {fix} {key}"
        )
