"""Where a vehicle's odometry frame lies in `map`."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from mdg_ros.mission.messages import Odometry


@dataclass(frozen=True)
class Placement:
    """The pose in `map` at which odometry reads zero: usually the depot, and a heading."""

    x_m: float
    y_m: float
    yaw_rad: float = 0.0

    def in_map(self, pose: Odometry) -> Odometry:
        if pose.frame == "map":
            return pose
        cos, sin = math.cos(self.yaw_rad), math.sin(self.yaw_rad)
        return replace(
            pose,
            x_m=self.x_m + cos * pose.x_m - sin * pose.y_m,
            y_m=self.y_m + sin * pose.x_m + cos * pose.y_m,
            yaw_rad=math.remainder(pose.yaw_rad + self.yaw_rad, math.tau),
            frame="map",
        )
