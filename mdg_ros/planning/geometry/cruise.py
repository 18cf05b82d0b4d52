"""How high a drone flies along a line, and what its climbing costs."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from mdg_ros.arrays import Floats
from mdg_ros.scenario.model import Scenario
from mdg_ros.scenario.terrain import OVER, UNDER, Terrain, cover_m

_MOST_OVER_M = 15.0

Place = tuple[float, float]


@dataclass(frozen=True)
class Cruise:
    """Heights are above the ground at the depot. With no terrain, all ground is that high."""

    altitude_m: float = 0.0
    climb_mps: float = 2.0
    terrain: Terrain | None = None
    depot: Place = (0.0, 0.0)
    position_error_m: float = 0.0

    @classmethod
    def of(cls, scenario: Scenario) -> Cruise:
        vehicle, (x_m, y_m) = scenario.settings.vehicle, scenario.depot.tolist()
        where = (scenario.terrain, (x_m, y_m), vehicle.position_error_m or 0.0)
        return cls(vehicle.altitude_m, vehicle.max_climb_mps, *where)

    @property
    def is_level(self) -> bool:
        return self.terrain is None or not self.altitude_m

    @property
    def over_m(self) -> float:
        return 0.0 if self.is_level else min(OVER * self.altitude_m, _MOST_OVER_M)

    @cached_property
    def depot_ground_m(self) -> float:
        """On the terrain's own scale."""
        return float(self.terrain.at(self.depot)) if self.terrain else 0.0

    def for_path(self, altitude_m: float) -> Cruise:
        """Over flat ground, a path says how high to fly. It never overrules the terrain."""
        return replace(self, altitude_m=altitude_m) if self.terrain is None else self

    def ground_m(self, places: ArrayLike) -> Floats:
        if self.terrain is None:
            return np.zeros(np.shape(places)[:-1])
        return self.terrain.at(places) - self.depot_ground_m

    def z_m(self, places: ArrayLike) -> Floats:
        """For a waypoint: `altitude_m` above the highest ground over which it may really be."""
        if self.terrain is None or not self.altitude_m:
            return self.ground_m(places) + self.altitude_m
        covered_m = self.terrain.at(places, cover_m(self.terrain, self.position_error_m))
        return covered_m - self.depot_ground_m + self.altitude_m

    def waypoints(self, line: Floats) -> Floats:
        """The same line, with the points that it needs to follow the ground in straight legs."""
        if self.is_level:
            return line
        places: list[Place] = [(x_m, y_m) for x_m, y_m in line.tolist()]
        legs = zip(places, places[1:], strict=False)
        return np.array([places[0], *(point for leg in legs for point in _split(self, *leg))])

    def climbing_s(self, points: Floats, speed_mps: ArrayLike) -> Floats:
        """What each leg between these waypoints takes longer, since it is too steep for speed."""
        if self.is_level:
            return np.zeros(len(points) - 1)
        level_s = np.hypot(*np.diff(points, axis=0).T) / speed_mps
        return np.maximum(np.abs(np.diff(self.z_m(points))) / self.climb_mps - level_s, 0.0)

    def clearance_m(self, start: ArrayLike, end: ArrayLike) -> float:
        """The least height over the ground of a straight flight between two points in space."""
        if self.terrain is None or not self.altitude_m:
            return math.inf
        points = self.samples(start, end)
        if not self.terrain.knows(points[:, :2]).all():
            return -math.inf
        return float((points[:, 2] - self.z_m(points[:, :2])).min()) + self.altitude_m

    def samples(self, start: ArrayLike, end: ArrayLike) -> Floats:
        """Along a straight line, so close that they miss nothing of the terrain."""
        assert self.terrain is not None
        start, end = np.asarray(start), np.asarray(end)
        count = math.ceil(2 * math.dist(start[:2], end[:2]) / self.terrain.step_m)
        return start + np.linspace(0, 1, count + 1)[:, None] * (end - start)


@lru_cache(1 << 14)
def _split(cruise: Cruise, start: Place, end: Place) -> tuple[Place, ...]:
    """A leg's waypoints after its start, by Douglas and Peucker's method."""
    points = cruise.samples(start, end)
    z_m = cruise.z_m(points)
    above_m = np.linspace(z_m[0], z_m[-1], len(z_m)) - z_m
    off = np.maximum(above_m / cruise.over_m, -above_m / (UNDER * cruise.altitude_m))
    if off.max() <= 1:
        return (end,)
    x_m, y_m = points[off.argmax()].tolist()
    return _split(cruise, start, (x_m, y_m)) + _split(cruise, (x_m, y_m), end)
