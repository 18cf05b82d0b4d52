"""The supported autopilots and airframes: how they differ, and what they need of a scenario."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pymavlink.dialects.v20 import common as mav

from mdg_ros.errors import InputError
from mdg_ros.planning.field import longest_sortie_s
from mdg_ros.scenario.model import Scenario

_MULTICOPTERS = (
    mav.MAV_TYPE_QUADROTOR,
    mav.MAV_TYPE_COAXIAL,
    mav.MAV_TYPE_HELICOPTER,
    mav.MAV_TYPE_HEXAROTOR,
    mav.MAV_TYPE_OCTOROTOR,
    mav.MAV_TYPE_TRICOPTER,
    mav.MAV_TYPE_DODECAROTOR,
    mav.MAV_TYPE_DECAROTOR,
)
_ROVERS = (mav.MAV_TYPE_GROUND_ROVER, mav.MAV_TYPE_SURFACE_BOAT)
FIRMWARES = {"ardupilot": mav.MAV_AUTOPILOT_ARDUPILOTMEGA, "px4": mav.MAV_AUTOPILOT_PX4}
_LOWEST_FLIGHT_M = 2.0
# No faster than either autopilot's defaults. Both descend the last 10 m slowly.
_CLIMB_MPS, _DESCENT_MPS, _TOUCHDOWN_MPS, _TOUCHDOWN_M = 1.5, 1.0, 0.5, 10.0
_UPLOAD_AND_ARM_S, _DISARM_S = 10.0, 4.0


@dataclass(frozen=True)
class Modes:
    """The flight modes that we use, as values of a heartbeat's `custom_mode`."""

    ready: int
    """Stands still on the ground, and may be armed."""
    hold: int
    """Holds position during a tour, and ignores the pilot's sticks."""
    mission: int
    rtl: int


@dataclass(frozen=True)
class Autopilot:
    firmware: str
    flies: bool

    @classmethod
    def of(cls, heartbeat: mav.MAVLink_heartbeat_message) -> Autopilot:
        firmware = next((k for k, v in FIRMWARES.items() if v == heartbeat.autopilot), None)
        if firmware is None:
            raise InputError(f"MAV_AUTOPILOT {heartbeat.autopilot} is neither ArduPilot nor PX4")
        if heartbeat.type not in _MULTICOPTERS + _ROVERS:
            raise InputError(f"MAV_TYPE {heartbeat.type} cannot stop: use a multicopter or a rover")
        return cls(firmware, heartbeat.type in _MULTICOPTERS)

    @property
    def is_px4(self) -> bool:
        return self.firmware == "px4"

    @property
    def mav_type(self) -> int:
        return mav.MAV_TYPE_QUADROTOR if self.flies else mav.MAV_TYPE_GROUND_ROVER

    @property
    def first_seq(self) -> int:
        """ArduPilot overwrites item 0 with its home."""
        return 0 if self.is_px4 else 1

    @property
    def modes(self) -> Modes:
        if self.is_px4:  # AUTO is main mode 4, in the third byte; its sub-mode is in the fourth
            return Modes(*(4 << 16 | sub_mode << 24 for sub_mode in (3, 3, 4, 5)))
        return Modes(4, 17, 3, 6) if self.flies else Modes(4, 4, 10, 11)

    def check(self, altitude_m: float) -> None:
        """Refuse a tour that this airframe or firmware would not carry out as planned."""
        if self.flies and altitude_m <= 0:
            raise InputError("the vehicle is a multicopter: set vehicle.altitude_m")
        if not self.flies and altitude_m > 0:
            raise InputError("the vehicle is a rover: set vehicle.altitude_m to 0")
        if self.is_px4 and not self.flies:
            raise InputError(
                "a PX4 rover drives on without waiting at a mission's stops: use ArduPilot, or "
                "set vehicle.altitude_m for a multicopter"
            )


def launch_s(altitude_m: float) -> float:
    """From when a tour is due until the vehicle sets off along it."""
    return _UPLOAD_AND_ARM_S + altitude_m / _CLIMB_MPS


def landing_s(altitude_m: float) -> float:
    """From the end of the route until the vehicle is disarmed."""
    gentle_m = min(altitude_m, _TOUCHDOWN_M)
    return (altitude_m - gentle_m) / _DESCENT_MPS + gentle_m / _TOUCHDOWN_MPS + _DISARM_S


def check(scenario: Scenario, is_here: bool = True) -> None:
    vehicle = scenario.settings.vehicle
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
    limit_s = longest_sortie_s(scenario)
    needed_s = launch_s(vehicle.altitude_m) + landing_s(vehicle.altitude_m)
    free_s = limit_s * (vehicle.time_margin or 0.0)
    if free_s < needed_s:
        key = "vehicle.endurance_s" if limit_s == vehicle.endurance_s else "mission.period_s"
        margin = math.ceil(100 * needed_s / limit_s) / 100
        what = "upload, take-off and landing" if vehicle.altitude_m else "upload and arming"
        fix = f"set vehicle.time_margin to {margin:g} or more, or raise" if margin < 1 else "raise"
        raise InputError(
            f"{what} take about {needed_s:.0f} s, but vehicle.time_margin keeps only "
            f"{free_s:.0f} s of {key} ({limit_s:g} s) free: {fix} {key}"
        )
