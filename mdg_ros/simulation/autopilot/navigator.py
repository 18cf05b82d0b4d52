"""Moves the stand-in's vehicle through its mission items. Times are mission time."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from pymavlink.dialects.v20 import common as mav

from mdg_ros.planning.pace import Pace
from mdg_ros.scenario.geo import LocalFrame
from mdg_ros.vehicles.mavlink.autopilots import Autopilot
from mdg_ros.vehicles.mavlink.items import DEGREE, Item

Place = tuple[float, float]
_CLIMB_MPS, _DESCENT_MPS, _TOUCHDOWN_MPS, _TOUCHDOWN_M = 2.5, 1.5, 0.5, 10.0
_SPOOL_UP_S, _ANY_CORNER_MPS, _COASTING_S, _ACCELERATING_S = 6.0, 3.0, 2.0, 6.0
_STRAIGHT_UP_M = 0.5
_RETURN_M = 2.0  # what ArduCopter climbs to at least, when it is near home


@dataclass
class PointMass:
    """It has limits on acceleration, jerk and climb rate, but no wind, tilt or turning circle."""

    xy: Place
    acceleration_mps2: float
    jerk_mps3: float
    z_m: float = 0.0
    yaw_rad: float = 0.0
    speed_mps: float = 0.0
    ground_m: Callable[[Place], float] = lambda place: 0.0
    up_mps: float = _CLIMB_MPS
    down_mps: float = _DESCENT_MPS
    has_crashed: bool = False
    _gain_mps2: float = 0.0

    @property
    def height_m(self) -> float:
        return self.z_m - self.ground_m(self.xy)

    def reset_rates(self) -> None:
        self.up_mps, self.down_mps = _CLIMB_MPS, _DESCENT_MPS

    def fly(self, goal: Place, z_m: float, top_mps: float, end_mps: float, step_s: float) -> bool:
        """As `go`, along the straight line in space. A steep one is flown more slowly."""
        left_m, rise_m = math.dist(self.xy, goal), z_m - self.z_m
        if left_m < _STRAIGHT_UP_M or not rise_m:
            return self.go(goal, top_mps, end_mps, step_s) & self.climb_to(z_m, step_s)
        most_mps = left_m * (self.up_mps if rise_m > 0 else self.down_mps) / abs(rise_m)
        is_there = self.go(goal, min(top_mps, most_mps), end_mps, step_s, checks_ground=False)
        self.z_m = z_m - rise_m * math.dist(self.xy, goal) / left_m
        self._check_ground()
        return is_there

    def go(
        self,
        goal: Place,
        top_mps: float,
        end_mps: float,
        step_s: float,
        *,
        checks_ground: bool = True,
    ) -> bool:
        """Move towards `goal`, to pass it at `end_mps`. Returns whether it has arrived."""
        left_m = math.dist(self.xy, goal)
        most_mps2, jerk_mps3, before_mps = self.acceleration_mps2, self.jerk_mps3, self.speed_mps
        # The last of the braking is limited by jerk, and the rest by acceleration.
        braking_mps = min(
            (4.5 * jerk_mps3 * left_m**2) ** (1 / 3), math.sqrt(2 * most_mps2 * left_m)
        )
        gain_mps = min(self._gain_mps2 + jerk_mps3 * step_s, most_mps2) * step_s
        wanted_mps = max(min(top_mps, before_mps + gain_mps), before_mps - most_mps2 * step_s)
        self.speed_mps = min(wanted_mps, math.hypot(end_mps, braking_mps))
        self._gain_mps2 = max(self.speed_mps - before_mps, 0.0) / step_s
        if left_m <= max(self.speed_mps * step_s, 0.02):
            self.xy, self.speed_mps = goal, min(self.speed_mps, end_mps)
            return True
        self.yaw_rad = math.atan2(goal[1] - self.xy[1], goal[0] - self.xy[0])
        self._advance(step_s, checks_ground)
        return False

    def brake(self, step_s: float) -> None:
        self.speed_mps = max(self.speed_mps - self.acceleration_mps2 * step_s, 0.0)
        self._advance(step_s)

    def coast(self, step_s: float) -> None:
        """A rover in Hold only cuts its throttle."""
        self.speed_mps *= (1 - step_s / _COASTING_S) * (self.speed_mps > 0.05)
        self._advance(step_s)

    def climb_to(self, z_m: float, step_s: float) -> bool:
        """Climb or descend. Returns whether it has reached the height."""
        down_mps = self.down_mps if self.height_m > _TOUCHDOWN_M else _TOUCHDOWN_MPS
        z_m = max(z_m, self.ground_m(self.xy))
        self.z_m = min(max(z_m, self.z_m - down_mps * step_s), self.z_m + self.up_mps * step_s)
        return self.z_m == z_m

    def land(self, step_s: float) -> bool:
        return self.climb_to(-math.inf, step_s)

    def _check_ground(self) -> None:
        if self.height_m < 0:
            self.z_m, self.speed_mps, self.has_crashed = self.ground_m(self.xy), 0.0, True

    def _advance(self, step_s: float, checks_ground: bool = True) -> None:
        (x_m, y_m), step_m = self.xy, self.speed_mps * step_s
        self.xy = (x_m + step_m * math.cos(self.yaw_rad), y_m + step_m * math.sin(self.yaw_rad))
        if checks_ground:
            self._check_ground()


class Navigator:
    def __init__(self, autopilot: Autopilot, frame: LocalFrame, body: PointMass) -> None:
        self._autopilot, self._body = autopilot, body
        self._to_xy = lru_cache(maxsize=4)(frame.to_xy)
        self.default_mps = self.speed_mps = 10.0 if autopilot.flies else 2.0
        self.is_fresh_return = True
        self.go_to(0)

    def go_to(self, seq: int) -> None:
        """Make `seq` the current item, and restart its hold time."""
        self.seq, self.is_complete = max(seq, self._autopilot.first_seq), False
        self._held_s = self._leg_m = self._leg_s = self._leg_mps = 0.0

    def set_speed(self, kind: float, speed_mps: float) -> None:
        """PX4 takes any kind for the ground speed."""
        if self._autopilot.is_arducopter and kind == mav.SPEED_TYPE_CLIMB_SPEED:
            self._body.up_mps = speed_mps
        elif self._autopilot.is_arducopter and kind == mav.SPEED_TYPE_DESCENT_SPEED:
            self._body.down_mps = speed_mps
        else:
            self.speed_mps = speed_mps

    def run(self, items: list[Item], step_s: float) -> int | None:
        """Advance by one step. Returns the sequence number of an item that has just finished."""
        if self.is_complete or self.seq >= len(items):
            self._body.brake(step_s)
            return None
        seq = self.seq
        if not self._execute(items, step_s):
            return None
        self.go_to(min(seq + 1, len(items) - 1))
        self.is_complete = seq == len(items) - 1
        return seq

    def return_to(self, home: Place, step_s: float) -> bool:
        """RTL: a multicopter first climbs, even from the ground, and all go straight."""
        body = self._body
        if self._autopilot.flies and self.is_fresh_return:
            body.brake(step_s)
            self.is_fresh_return = not body.climb_to(max(body.z_m, _RETURN_M), step_s)
            return False
        return self.land_at(home, step_s)

    def land_at(self, place: Place, step_s: float) -> bool:
        return self._body.go(place, self.speed_mps, 0.0, step_s) and self._body.land(step_s)

    def _execute(self, items: list[Item], step_s: float) -> bool:
        item, body, flies = items[self.seq], self._body, self._autopilot.flies
        if item.command == mav.MAV_CMD_DO_CHANGE_SPEED:
            self.set_speed(item.param1, item.param2)
        elif item.command == mav.MAV_CMD_NAV_TAKEOFF and flies:
            self._held_s += step_s
            is_spooling = body.height_m == 0 and self._held_s < _SPOOL_UP_S
            return not is_spooling and body.climb_to(item.z, step_s)
        elif item.command == mav.MAV_CMD_NAV_LAND and flies:
            return self.land_at(self._place(item), step_s)
        elif item.command == mav.MAV_CMD_NAV_WAYPOINT:
            if flies and body.height_m == 0:
                return False  # it was never told to take off
            hold_s = self._hold_s(item)
            end_mps = 0.0 if hold_s else self._corner_mps(items)
            self._leg_m = self._leg_m or math.dist(body.xy, self._place(item))
            # ArduCopter takes a new speed only once it has finished accelerating for a leg.
            if not (self._autopilot.is_arducopter and 0 < self._leg_s < _ACCELERATING_S):
                self._leg_mps = self._top_mps(self._leg_m)
            self._leg_s += step_s
            if not body.fly(self._place(item), item.z * flies, self._leg_mps, end_mps, step_s):
                return False
            self._held_s += step_s
            return not hold_s or self._held_s > hold_s + step_s / 2
        return True  # unknown commands are skipped

    def _hold_s(self, item: Item) -> float:
        if self._autopilot.flies:
            return item.param1
        return 0.0 if self._autopilot.is_px4 or item.param1 >= 2**15 else item.param1

    def _corner_mps(self, items: list[Item]) -> float:
        """The speed at which to pass the current waypoint: lower for a sharper turn."""
        after = items[self.seq + 1 : self.seq + 2]
        if not after or after[0].command != mav.MAV_CMD_NAV_WAYPOINT:
            return 0.0
        (x_m, y_m), (next_x_m, next_y_m) = self._place(items[self.seq]), self._place(after[0])
        turn_rad = math.atan2(next_y_m - y_m, next_x_m - x_m) - self._body.yaw_rad
        next_mps = self._top_mps(math.dist((x_m, y_m), (next_x_m, next_y_m)))
        return min(next_mps, max(next_mps * math.cos(turn_rad), _ANY_CORNER_MPS))

    def _top_mps(self, leg_m: float) -> float:
        """Each leg is an S-curve of its own, so a short one is slow even between two others."""
        limits = (self._body.acceleration_mps2, math.inf, self._body.jerk_mps3)
        return float(Pace(self.speed_mps, *limits).top_mps(max(leg_m, 0.5)))

    def _place(self, item: Item) -> Place:
        return self._to_xy(item.x / DEGREE, item.y / DEGREE)
