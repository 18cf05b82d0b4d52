"""A tour as mission items: what is uploaded to an autopilot, and what `mdg export` writes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from pymavlink.dialects.v20 import common as mav

from mdg_ros.arrays import Floats
from mdg_ros.mission.legs import Leg
from mdg_ros.scenario.geo import LocalFrame
from mdg_ros.vehicles.mavlink.autopilots import Autopilot

DEGREE = 10**7
"""MAVLink sends latitude and longitude as integers in 1e-7 degrees, about 11 mm."""
_MAX_HOLD_S = 3600  # some PX4 versions cut longer ones; ArduPilot Rover drops those over 32,767
_SAME_PLACE_M = 0.05
_PX4_ACCEPTANCE_M = 1.0
_PX4_LOWEST_TAKEOFF_M = 3.0  # older versions reject a mission with less
_PLAIN_FRAMES = {
    mav.MAV_FRAME_GLOBAL_INT: mav.MAV_FRAME_GLOBAL,
    mav.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT: mav.MAV_FRAME_GLOBAL_RELATIVE_ALT,
}


class Item(NamedTuple):
    """The fields of MISSION_ITEM_INT."""

    frame: int
    command: int
    param1: float = 0.0
    param2: float = 0.0
    param3: float = 0.0
    param4: float = 0.0
    x: int = 0
    y: int = 0
    z: float = 0.0
    autocontinue: int = 1

    @classmethod
    def of(cls, message: mav.MAVLink_mission_item_int_message) -> Item:
        return cls(*(getattr(message, name) for name in cls._fields))

    @property
    def hold_s(self) -> float:
        return self.param1 if self.command == mav.MAV_CMD_NAV_WAYPOINT else 0.0

    def matches(self, stored: Item) -> bool:
        """Compare with the autopilot's copy, which is rounded and lacks unused parameters."""
        if (stored.command, stored.autocontinue) != (self.command, self.autocontinue):
            return False
        if self.command == mav.MAV_CMD_DO_CHANGE_SPEED:
            return stored.param1 == self.param1 and abs(stored.param2 - self.param2) < 0.01
        return (
            _PLAIN_FRAMES.get(stored.frame, stored.frame) == self.frame
            and max(abs(stored.x - self.x), abs(stored.y - self.y)) <= 5
            and abs(stored.z - self.z) < 0.02
            and abs(stored.param1 - self.param1) < 0.01
        )


@dataclass(frozen=True, eq=False)
class Mission:
    items: tuple[Item, ...]
    """By sequence number."""
    xy: Floats
    """Where each item ends, in `map`."""
    ends: tuple[range, ...]
    """For each leg, the items that hold at its end, or the one that ends it."""
    first_seq: int
    """The item to begin with."""

    @property
    def beginning(self) -> range:
        """The items at which an autopilot may be once told to begin: speeds take no time."""
        last = self.first_seq + 1
        while last < len(self.items) - 1 and all(
            item.command == mav.MAV_CMD_DO_CHANGE_SPEED
            for item in self.items[self.first_seq : last + 1]
        ):
            last += 1
        return range(self.first_seq, last + 1)


class Speeds(NamedTuple):
    ground_mps: float
    climb_mps: float = 0.0
    """Up and down. With 0 the autopilot keeps its own rates."""

    def orders(self, autopilot: Autopilot) -> list[tuple[int, float]]:
        """The type and the speed of each DO_CHANGE_SPEED. PX4 takes any for the ground speed."""
        kinds = (mav.SPEED_TYPE_CLIMB_SPEED, mav.SPEED_TYPE_DESCENT_SPEED)
        climbs = [(kind, self.climb_mps) for kind in kinds if self.climb_mps]
        return [(mav.SPEED_TYPE_GROUNDSPEED, self.ground_mps), *climbs * autopilot.is_arducopter]


class Heights(Protocol):
    def waypoints(self, line: Floats) -> Floats:
        """The line, with any more points that its heights need."""

    def z_m(self, places: ArrayLike) -> Floats:
        """Above home."""


def whole_seconds(wait_s: float) -> int:
    """Rounded up, since ArduPilot would drop the fraction and leave data behind."""
    return math.ceil(wait_s - 1e-5)  # a path's stamps are good to a microsecond


def mission_of(
    legs: Sequence[Leg],
    frame: LocalFrame,
    autopilot: Autopilot,
    speeds: Speeds,
    heights: Heights,
    *,
    takes_off: bool = True,
    climbs_first: bool = False,
) -> Mission:
    """The mission for these legs. It ends with the vehicle stopped on the ground.

    `climbs_first` is for a drone that may be too low to set off in a straight line.
    """
    items: list[Item] = []
    places: list[Floats] = []
    relative, radius_m = mav.MAV_FRAME_GLOBAL_RELATIVE_ALT, _PX4_ACCEPTANCE_M * autopilot.is_px4

    def add(item: Item, xy: Floats) -> None:
        if item.frame != mav.MAV_FRAME_MISSION:
            lat, lon = frame.to_lat_lon(*xy)
            item = item._replace(x=round(lat * DEGREE), y=round(lon * DEGREE))
        items.append(item)
        places.append(xy)

    def waypoint(xy: Floats, hold_s: int = 0) -> None:
        # A yaw of NaN leaves the heading to the autopilot.
        add(Item(relative, mav.MAV_CMD_NAV_WAYPOINT, hold_s, radius_m, 0, math.nan, z=z_m(xy)), xy)

    def z_m(xy: Floats) -> float:
        return float(heights.z_m(xy)) if autopilot.flies else 0.0

    start, depot = legs[0].line[0], legs[-1].line[-1]
    if autopilot.first_seq:
        add(Item(mav.MAV_FRAME_GLOBAL, mav.MAV_CMD_NAV_WAYPOINT), start)
    # PX4 can be set to reject any mission without a take-off, so there it is skipped instead.
    if autopilot.flies and (takes_off or autopilot.is_px4):
        top_m = max(z_m(start), _PX4_LOWEST_TAKEOFF_M * autopilot.is_px4)
        add(Item(relative, mav.MAV_CMD_NAV_TAKEOFF, param4=math.nan, z=top_m), start)
    first_seq = autopilot.first_seq if takes_off else len(items)
    # The throttle is left unchanged. PX4 needs MAV_FRAME_MISSION here.
    for kind, speed_mps in speeds.orders(autopilot):
        add(Item(mav.MAV_FRAME_MISSION, mav.MAV_CMD_DO_CHANGE_SPEED, kind, speed_mps, -1), start)
    if climbs_first:
        waypoint(start)
    ends = []
    for leg in legs:
        for corner in heights.waypoints(leg.line)[1:-1]:
            if min(math.dist(corner, places[-1]), math.dist(corner, leg.line[-1])) > _SAME_PLACE_M:
                waypoint(corner)
        first, hold_s = len(items), whole_seconds(leg.wait_s)
        for held_s in range(0, max(hold_s, 1), _MAX_HOLD_S):
            waypoint(leg.line[-1], min(hold_s - held_s, _MAX_HOLD_S))
        ends.append(range(first, len(items)))
    if autopilot.flies:
        add(Item(relative, mav.MAV_CMD_NAV_LAND, param4=math.nan), depot)
    elif legs[-1].wait_s > 0:
        waypoint(depot)  # telemetry shows a hold's end only as a step to the next item
    return Mission(tuple(items), np.array(places), tuple(ends), first_seq)


def difference(sent: Sequence[Item], stored: Sequence[Item], autopilot: Autopilot) -> str:
    """How the autopilot's copy differs from a mission; empty if it does not."""
    if len(stored) != len(sent):
        return f"it holds {len(stored)} items, not {len(sent)}"
    for seq in range(autopilot.first_seq, len(sent)):
        if not sent[seq].matches(stored[seq]):
            return f"its item {seq} is not the one that was sent"
    return ""
