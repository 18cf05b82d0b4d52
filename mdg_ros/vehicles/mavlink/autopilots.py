"""The autopilots and airframes that can make a timed stop, and how they differ."""

from __future__ import annotations

from dataclasses import dataclass

from pymavlink.dialects.v20 import common as mav

from mdg_ros.errors import InputError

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


@dataclass(frozen=True)
class Modes:
    """Each as a heartbeat's `custom_mode`."""

    ready: int
    """Stands still on the ground, and may be armed."""
    hold: int
    """Stands still under way, wherever the pilot's sticks are."""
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
        """Refuse tours that it would not carry out as planned."""
        if self.flies and altitude_m <= 0:
            raise InputError("the vehicle is a multicopter: set vehicle.altitude_m")
        if not self.flies and altitude_m > 0:
            raise InputError("the vehicle is a rover: set vehicle.altitude_m to 0")
        if self.is_px4 and not self.flies:
            raise InputError(
                "a PX4 rover drives on without waiting at a mission's stops: use ArduPilot, or "
                "set vehicle.altitude_m for a multicopter"
            )
