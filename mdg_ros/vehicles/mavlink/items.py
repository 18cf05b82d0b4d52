"""A tour as mission items: what is uploaded to an autopilot, and what `mdg export` writes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pymavlink.dialects.v20 import common as mav

from mdg_ros.arrays import Floats
from mdg_ros.mission.legs import Leg
from mdg_ros.scenario.geo import LocalFrame
from mdg_ros.vehicles.mavlink.autopilots import Autopilot

DEGREE = 10**7
"""Positions travel as whole numbers of these parts of a degree, each 11 mm or less."""
_LONGEST_HOLD_S = 3600  # some PX4 versions cut longer ones; ArduPilot Rover drops those over 32,767
_SAME_PLACE_M = 0.05
_PX4_ACCEPTANCE_M = 1.0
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

    def is_kept_as(self, kept: Item) -> bool:
        """Whether an autopilot's copy means the same. It rounds, and forgets what it ignores."""
        if (kept.command, kept.autocontinue) != (self.command, self.autocontinue):
            return False
        if self.command == mav.MAV_CMD_DO_CHANGE_SPEED:
            return kept.param1 == self.param1 and abs(kept.param2 - self.param2) < 0.01
        return (
            _PLAIN_FRAMES.get(kept.frame, kept.frame) == self.frame
            and max(abs(kept.x - self.x), abs(kept.y - self.y)) <= 5
            and abs(kept.z - self.z) < 0.02
            and abs(kept.param1 - self.param1) < 0.01
        )


@dataclass(frozen=True, eq=False)
class Mission:
    items: tuple[Item, ...]
    """By sequence number."""
    xy: Floats
    """Where each item ends, in `map`."""
    ends: tuple[range, ...]
    """For each leg, the items that hold at its end, or the one that ends it."""


def whole_seconds(wait_s: float) -> int:
    """Rounded up, since ArduPilot would drop the fraction and leave data behind."""
    return math.ceil(wait_s - 1e-5)  # a path's stamps are good to a microsecond


def mission_of(
    legs: Sequence[Leg],
    frame: LocalFrame,
    autopilot: Autopilot,
    speed_mps: float,
    altitude_m: float,
    *,
    takes_off: bool = True,
) -> Mission:
    """From the start of the first leg to a standstill on the ground at the end of the last."""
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
        add(
            Item(relative, mav.MAV_CMD_NAV_WAYPOINT, hold_s, radius_m, 0, math.nan, z=altitude_m),
            xy,
        )

    start, depot = legs[0].line[0], legs[-1].line[-1]
    if autopilot.first_seq:
        add(Item(mav.MAV_FRAME_GLOBAL, mav.MAV_CMD_NAV_WAYPOINT), start)
    if autopilot.flies and takes_off:
        add(Item(relative, mav.MAV_CMD_NAV_TAKEOFF, param4=math.nan, z=altitude_m), start)
    # Over the ground, and leaving the throttle alone. PX4 takes it in this frame only.
    add(Item(mav.MAV_FRAME_MISSION, mav.MAV_CMD_DO_CHANGE_SPEED, 1, speed_mps, -1), start)
    ends = []
    for leg in legs:
        for corner in leg.line[1:-1]:
            if min(math.dist(corner, places[-1]), math.dist(corner, leg.line[-1])) > _SAME_PLACE_M:
                waypoint(corner)
        first, hold_s = len(items), whole_seconds(leg.wait_s)
        for held_s in range(0, max(hold_s, 1), _LONGEST_HOLD_S):
            waypoint(leg.line[-1], min(hold_s - held_s, _LONGEST_HOLD_S))
        ends.append(range(first, len(items)))
    if autopilot.flies:
        add(Item(relative, mav.MAV_CMD_NAV_LAND, param4=math.nan), depot)
    elif legs[-1].wait_s > 0:
        waypoint(depot)  # the end of a hold shows only as a step to the next item
    return Mission(tuple(items), np.array(places), tuple(ends))


def difference(sent: Sequence[Item], kept: Sequence[Item], autopilot: Autopilot) -> str:
    """How the autopilot's copy differs from a mission; empty if it does not."""
    if len(kept) != len(sent):
        return f"it holds {len(kept)} items, not {len(sent)}"
    for seq in range(autopilot.first_seq, len(sent)):
        if not sent[seq].is_kept_as(kept[seq]):
            return f"its item {seq} is not the one that was sent"
    return ""
