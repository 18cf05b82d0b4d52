"""A path follower for a base that cannot move sideways.

It takes the polyline's segments strictly in order, so a route may cross itself or end where it
began. It cuts corners slightly and stops just short, so it never drives further than planned.
"""

from __future__ import annotations

import math

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.mission.messages import Odometry
from mdg_ros.planning.geometry.cruise import Cruise
from mdg_ros.planning.geometry.route import Route
from mdg_ros.scenario.settings import VehicleSettings

_CROSS_TRACK_M = 0.1  # the largest cross-track error allowed in a corner
_ARRIVED_M = 0.08
_GOAL_TOLERANCE_M = 0.25
_TURN_ON_THE_SPOT_RAD = 0.8
_QUICKEST_TURN_S = 0.3


class Follower:
    def __init__(self, line: Floats, limits: VehicleSettings) -> None:
        self._limits = limits
        self._points = _simplified([(x, y) for x, y in line.tolist()])
        segments = list(zip(self._points, self._points[1:], strict=False))
        self._lengths_m = [math.dist(a, b) for a, b in segments]
        self._headings_rad = [math.atan2(b[1] - a[1], b[0] - a[0]) for a, b in segments]
        turns = zip(self._headings_rad, self._headings_rad[1:], strict=False)
        # The turn at the end of each segment. The goal counts as a U-turn, which forces a stop.
        self._turns_rad = [*(abs(math.remainder(b - a, math.tau)) for a, b in turns), math.pi]
        self._segment = 0
        self.left_m = self._after_m = sum(self._lengths_m)
        self._after_m -= self._lengths_m[0]
        self.arrived = False

    def steer(self, pose: Odometry, speed_mps: float, step_s: float) -> tuple[float, float]:
        """The speed and turn rate for the next `step_s`. `speed_mps` is the last command's."""
        limits, last = self._limits, len(self._lengths_m) - 1
        while True:
            end, heading = self._points[self._segment + 1], self._headings_rad[self._segment]
            east_m, north_m = end[0] - pose.x_m, end[1] - pose.y_m
            ahead_m = east_m * math.cos(heading) + north_m * math.sin(heading)
            if self._segment == last or ahead_m > self._turn_in_m(speed_mps, step_s):
                break
            self._segment += 1
            self._after_m -= self._lengths_m[self._segment]

        distance_m = math.hypot(east_m, north_m)
        self.left_m = self._after_m + distance_m
        if self._segment == last and ahead_m <= _ARRIVED_M:
            self.arrived = distance_m <= _GOAL_TOLERANCE_M
            if self.arrived:
                return 0.0, 0.0
            ahead_m = distance_m
        else:
            # Steer for a lookahead point on the line, as in pure pursuit.
            short_m = max(ahead_m - max(1.0, 3 * limits.speed_mps * step_s), 0.0)
            east_m -= short_m * math.cos(heading)
            north_m -= short_m * math.sin(heading)

        error = math.remainder(math.atan2(north_m, east_m) - pose.yaw_rad, math.tau)
        turn_radps = error / max(step_s, _QUICKEST_TURN_S)
        # Allow for the distance covered while the base slows to the new command.
        room_m = max(ahead_m - speed_mps * step_s / 4, 0.0)
        speed_mps = min(self._turning_mps(abs(error), step_s), self._braking_mps(room_m, step_s))
        return speed_mps, min(max(turn_radps, -limits.turn_rate_radps), limits.turn_rate_radps)

    def _turn_in_m(self, speed_mps: float, step_s: float) -> float:
        """How far before the corner ahead it starts to turn."""
        turn_rad = self._turns_rad[self._segment]
        turn_s = step_s + max(turn_rad / self._limits.turn_rate_radps, _QUICKEST_TURN_S)
        return max(min(speed_mps * turn_s, 2 * _CROSS_TRACK_M / max(turn_rad, 1e-9)), _ARRIVED_M)

    def _turning_mps(self, angle: float, step_s: float) -> float:
        """The highest speed at which this turn stays within the cross-track limit."""
        if angle > _TURN_ON_THE_SPOT_RAD:
            return 0.0
        turn_s = max(angle / self._limits.turn_rate_radps, step_s, _QUICKEST_TURN_S)
        return min(self._limits.speed_mps, 2 * _CROSS_TRACK_M / max(angle * turn_s, 1e-9))

    def _braking_mps(self, distance_m: float, step_s: float) -> float:
        """The speed from which it can still slow down for every corner ahead, and for the end."""
        braking_mps2, speed_mps = self._limits.max_acceleration_mps2, self._limits.speed_mps
        lag_mps = braking_mps2 * step_s  # a command holds for a whole step
        for segment in range(self._segment, len(self._lengths_m)):
            if segment > self._segment:
                distance_m += self._lengths_m[segment]
            stopping_m2ps2 = lag_mps**2 + 2 * braking_mps2 * distance_m
            if math.sqrt(stopping_m2ps2) - lag_mps >= speed_mps:
                break
            corner_mps = self._turning_mps(self._turns_rad[segment], step_s)
            allowed_mps = math.sqrt(stopping_m2ps2 + corner_mps**2) - lag_mps
            speed_mps = min(speed_mps, max(allowed_mps, corner_mps))
        return speed_mps


class Climb:
    """A drone's heights along a line, and how fast it can go while it keeps to them."""

    def __init__(self, line: Floats, cruise: Cruise, limits: VehicleSettings) -> None:
        self._is_level, self._limits = cruise.is_level, limits
        back = Route(cruise.waypoints(line)[::-1])
        self._left_m, self._z_m = back.arc_m, cruise.z_m(back.points) * bool(cruise.altitude_m)
        slopes = np.abs(np.diff(self._z_m)) / np.maximum(np.diff(self._left_m), 1e-9)
        self._most_mps = cruise.climb_mps / np.maximum(slopes, 1e-9)

    def z_m(self, left_m: float) -> float:
        if self._is_level:
            return self._z_m.item(0)
        return float(np.interp(left_m, self._left_m, self._z_m))

    def most_mps(self, left_m: float, step_s: float) -> float:
        """The speed from which it can still slow down for every slope ahead."""
        if self._is_level:
            return math.inf
        is_ahead, braking_mps2 = self._left_m[:-1] < left_m, self._limits.max_acceleration_mps2
        room_m = np.maximum(left_m - self._left_m[1:], 0.0)
        lag_mps = braking_mps2 * step_s  # a command holds for a whole step
        braked_mps = np.sqrt(lag_mps**2 + 2 * braking_mps2 * room_m + self._most_mps**2) - lag_mps
        return float(np.maximum(braked_mps, self._most_mps)[is_ahead].min(initial=math.inf))


def _simplified(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Drop waypoints that are too close together to steer for. At least two points remain."""
    kept = [points[0]]
    for point in points[1:-1]:
        if math.dist(point, kept[-1]) > _CROSS_TRACK_M:
            kept.append(point)
    if len(kept) > 1 and math.dist(points[-1], kept[-1]) <= _CROSS_TRACK_M:
        kept.pop()
    return [*kept, points[-1]]
