"""Carries out mission items. Times are mission time."""

from __future__ import annotations

import math
from functools import lru_cache

from pymavlink.dialects.v20 import common as mav

from mdg_ros.scenario.geo import LocalFrame
from mdg_ros.simulation.autopilot.body import Body, Place
from mdg_ros.vehicles.mavlink.autopilots import Autopilot
from mdg_ros.vehicles.mavlink.items import DEGREE, Item


class Navigator:
    def __init__(self, autopilot: Autopilot, frame: LocalFrame, body: Body) -> None:
        self._autopilot, self._body = autopilot, body
        self._to_xy = lru_cache(maxsize=4)(frame.to_xy)
        self.usual_mps = self.speed_mps = 10.0 if autopilot.flies else 2.0
        self.go_to(0)

    def go_to(self, seq: int) -> None:
        """Also starts a hold afresh."""
        self.seq, self.is_complete = max(seq, self._autopilot.first_seq), False
        self._held_s = 0.0

    def run(self, items: list[Item], step_s: float) -> int | None:
        """Returns the number of the item that was finished, if one was."""
        if self.is_complete or self.seq >= len(items):
            self._body.brake(step_s)
            return None
        seq = self.seq
        if not self._carry_out(items, step_s):
            return None
        self.go_to(min(seq + 1, len(items) - 1))
        self.is_complete = seq == len(items) - 1
        return seq

    def land_at(self, place: Place, step_s: float) -> bool:
        return self._body.go(place, self.speed_mps, 0.0, step_s) and self._body.rise(0.0, step_s)

    def _carry_out(self, items: list[Item], step_s: float) -> bool:
        item, body, flies = items[self.seq], self._body, self._autopilot.flies
        if item.command == mav.MAV_CMD_DO_CHANGE_SPEED:
            self.speed_mps = item.param2
        elif item.command == mav.MAV_CMD_NAV_TAKEOFF and flies:
            return body.rise(item.z, step_s)
        elif item.command == mav.MAV_CMD_NAV_LAND and flies:
            return self.land_at(self._place(item), step_s)
        elif item.command == mav.MAV_CMD_NAV_WAYPOINT:
            if flies and body.z_m == 0:
                return False  # it was never told to take off
            hold_s = self._hold_s(item)
            end_mps = 0.0 if hold_s else self._corner_mps(items)
            is_there = body.go(self._place(item), self.speed_mps, end_mps, step_s)
            if not (body.rise(item.z if flies else 0.0, step_s) and is_there):
                return False
            self._held_s += step_s
            return not hold_s or self._held_s > hold_s + step_s / 2
        return True  # what it does not know, it skips

    def _hold_s(self, item: Item) -> float:
        if self._autopilot.flies:
            return item.param1
        return 0.0 if self._autopilot.is_px4 or item.param1 >= 2**15 else item.param1

    def _corner_mps(self, items: list[Item]) -> float:
        """The sharper the turn, the slower."""
        after = items[self.seq + 1 : self.seq + 2]
        if not after or after[0].command != mav.MAV_CMD_NAV_WAYPOINT:
            return 0.0
        (x_m, y_m), (next_x_m, next_y_m) = self._place(items[self.seq]), self._place(after[0])
        turn_rad = math.atan2(next_y_m - y_m, next_x_m - x_m) - self._body.yaw_rad
        return self.speed_mps * max(math.cos(turn_rad), 0.0)

    def _place(self, item: Item) -> Place:
        return self._to_xy(item.x / DEGREE, item.y / DEGREE)
