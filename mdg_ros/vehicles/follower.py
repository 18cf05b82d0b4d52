"""Steers a base that cannot move sideways along a polyline, within its limits.

It takes the polyline's pieces strictly in order, so a route may cross itself or end where it began.
It turns inside corners and stops a hand short, so that it drives no further than was planned.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from mdg_ros.arrays import Floats
from mdg_ros.mission.messages import Odometry
from mdg_ros.scenario.settings import VehicleSettings

_STRAY_M = 0.1  # how far a corner may carry it off the line
_ARRIVED_M = 0.08
_BESIDE_GOAL_M = 0.25
_TURN_ON_THE_SPOT_RAD = 0.8
_QUICKEST_TURN_S = 0.3


@dataclass(frozen=True)
class MotionLimits:
    speed_mps: float
    acceleration_mps2: float
    turn_radps: float

    @classmethod
    def of(cls, vehicle: VehicleSettings) -> MotionLimits:
        acceleration_mps2 = vehicle.acceleration_mps2 or vehicle.speed_mps
        return cls(vehicle.speed_mps, acceleration_mps2, vehicle.turn_rate_radps)

    @property
    def turning_round_s(self) -> float:
        """What it loses by stopping, turning about and getting up to speed again."""
        return 2 * self.speed_mps / self.acceleration_mps2 + math.pi / self.turn_radps


class Follower:
    def __init__(self, line: Floats, limits: MotionLimits) -> None:
        self._limits = limits
        self._points = _simplified([(x, y) for x, y in line.tolist()])
        pieces = list(zip(self._points, self._points[1:], strict=False))
        self._lengths_m = [math.dist(a, b) for a, b in pieces]
        self._headings = [math.atan2(b[1] - a[1], b[0] - a[0]) for a, b in pieces]
        turns = zip(self._headings, self._headings[1:], strict=False)
        # At the end of each piece. To stop is to turn on the spot.
        self._bends = [*(abs(math.remainder(b - a, math.tau)) for a, b in turns), math.pi]
        self._piece = 0
        self.left_m = self._after_m = sum(self._lengths_m)
        self._after_m -= self._lengths_m[0]
        self.arrived = False

    def steer(self, pose: Odometry, speed_mps: float, step_s: float) -> tuple[float, float]:
        """Speed and turn rate to hold for the next `step_s`, after `speed_mps` in the last."""
        limits, last = self._limits, len(self._lengths_m) - 1
        while True:
            end, heading = self._points[self._piece + 1], self._headings[self._piece]
            east_m, north_m = end[0] - pose.x_m, end[1] - pose.y_m
            ahead_m = east_m * math.cos(heading) + north_m * math.sin(heading)
            if self._piece == last or ahead_m > self._turn_in_m(speed_mps, step_s):
                break
            self._piece += 1
            self._after_m -= self._lengths_m[self._piece]

        distance_m = math.hypot(east_m, north_m)
        self.left_m = self._after_m + distance_m
        if self._piece == last and ahead_m <= _ARRIVED_M:
            self.arrived = distance_m <= _BESIDE_GOAL_M
            if self.arrived:
                return 0.0, 0.0
            ahead_m = distance_m
        else:
            # Aim at a point on the line a little ahead, which draws the vehicle onto it.
            short_m = max(ahead_m - max(1.0, 3 * limits.speed_mps * step_s), 0.0)
            east_m -= short_m * math.cos(heading)
            north_m -= short_m * math.sin(heading)

        error = math.remainder(math.atan2(north_m, east_m) - pose.yaw_rad, math.tau)
        turn_radps = error / max(step_s, _QUICKEST_TURN_S)
        # A base takes part of the step to slow down to what it is told.
        room_m = max(ahead_m - speed_mps * step_s / 4, 0.0)
        speed_mps = min(self._turning_mps(abs(error), step_s), self._braking_mps(room_m, step_s))
        return speed_mps, min(max(turn_radps, -limits.turn_radps), limits.turn_radps)

    def _turn_in_m(self, speed_mps: float, step_s: float) -> float:
        """How far before the corner ahead it starts to turn."""
        bend = self._bends[self._piece]
        turn_m = speed_mps * (step_s + max(bend / self._limits.turn_radps, _QUICKEST_TURN_S))
        return max(min(turn_m, 2 * _STRAY_M / max(bend, 1e-9)), _ARRIVED_M)

    def _turning_mps(self, angle: float, step_s: float) -> float:
        """The speed at which turning through this angle strays no further than allowed."""
        if angle > _TURN_ON_THE_SPOT_RAD:
            return 0.0
        turn_s = max(angle / self._limits.turn_radps, step_s, _QUICKEST_TURN_S)
        return min(self._limits.speed_mps, 2 * _STRAY_M / max(angle * turn_s, 1e-9))

    def _braking_mps(self, distance_m: float, step_s: float) -> float:
        """The speed from which it can still slow down for every corner ahead, and for the end."""
        braking_mps2, speed_mps = self._limits.acceleration_mps2, self._limits.speed_mps
        lag_mps = braking_mps2 * step_s  # a command holds for a whole step
        for piece in range(self._piece, len(self._lengths_m)):
            if piece > self._piece:
                distance_m += self._lengths_m[piece]
            stopping_mps2 = lag_mps**2 + 2 * braking_mps2 * distance_m
            if math.sqrt(stopping_mps2) - lag_mps >= speed_mps:
                break
            corner_mps = self._turning_mps(self._bends[piece], step_s)
            allowed_mps = math.sqrt(stopping_mps2 + corner_mps**2) - lag_mps
            speed_mps = min(speed_mps, max(allowed_mps, corner_mps))
        return speed_mps


def _simplified(points: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Without the corners too small to steer for. Always at least two points."""
    kept = [points[0]]
    for point in points[1:-1]:
        if math.dist(point, kept[-1]) > _STRAY_M:
            kept.append(point)
    if len(kept) > 1 and math.dist(points[-1], kept[-1]) <= _STRAY_M:
        kept.pop()
    return [*kept, points[-1]]
