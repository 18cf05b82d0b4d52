"""A point that speeds up, slows down, climbs and sinks. It has no wind, tilt or turning circle."""

from __future__ import annotations

import math
from dataclasses import dataclass

Place = tuple[float, float]
_CLIMB_MPS, _DESCENT_MPS, _TOUCHDOWN_MPS, _TOUCHDOWN_M = 2.5, 1.5, 0.5, 10.0


@dataclass
class Body:
    xy: Place
    acceleration_mps2: float
    z_m: float = 0.0
    yaw_rad: float = 0.0
    speed_mps: float = 0.0

    def go(self, goal: Place, top_mps: float, end_mps: float, step_s: float) -> bool:
        """Towards `goal`, to pass it at `end_mps`. Returns whether it is there."""
        left_m = math.dist(self.xy, goal)
        stoppable_mps = math.sqrt(end_mps**2 + 2 * self.acceleration_mps2 * left_m)
        change_mps = self.acceleration_mps2 * step_s
        wanted_mps = max(min(top_mps, self.speed_mps + change_mps), self.speed_mps - change_mps)
        self.speed_mps = min(wanted_mps, stoppable_mps)
        if left_m <= max(self.speed_mps * step_s, 0.02):
            self.xy, self.speed_mps = goal, min(self.speed_mps, end_mps)
            return True
        self.yaw_rad = math.atan2(goal[1] - self.xy[1], goal[0] - self.xy[0])
        self._barrier(step_s)
        return False

    def brake(self, step_s: float) -> None:
        self.speed_mps = max(self.speed_mps - self.acceleration_mps2 * step_s, 0.0)
        self._barrier(step_s)

    def rise(self, z_m: float, step_s: float) -> bool:
        """Up or down. Returns whether it is there."""
        down_mps = _DESCENT_MPS if self.z_m > _TOUCHDOWN_M else _TOUCHDOWN_MPS
        self.z_m = min(max(z_m, self.z_m - down_mps * step_s), self.z_m + _CLIMB_MPS * step_s)
        return self.z_m == z_m

    def _barrier(self, step_s: float) -> None:
        (x_m, y_m), step_m = self.xy, self.speed_mps * step_s
        self.xy = (x_m + step_m * math.cos(self.yaw_rad), y_m + step_m * math.sin(self.yaw_rad))
