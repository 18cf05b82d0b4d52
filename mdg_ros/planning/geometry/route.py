"""A polyline measured along its length."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from mdg_ros.arrays import Floats

_SAME_PLACE_M = 1e-4


class Route:
    def __init__(self, points: ArrayLike) -> None:
        self.points: Floats = np.asarray(points, dtype=float).reshape(-1, 2)
        legs_m = np.linalg.norm(np.diff(self.points, axis=0), axis=1)
        self.arc_m: Floats = np.concatenate([[0.0], np.cumsum(legs_m)])
        self.length_m = float(self.arc_m[-1])

    def at(self, along_m: ArrayLike) -> Floats:
        """The position at one distance along the route, or at each of several."""
        along = np.asarray(along_m, dtype=float)
        return np.stack([np.interp(along, self.arc_m, axis) for axis in self.points.T], axis=-1)

    def with_points_at(self, along_m: Iterable[float]) -> Route:
        """The same route, with a point at each of these distances that has none."""
        new_m = np.array([m for m in set(along_m) if np.abs(self.arc_m - m).min() > _SAME_PLACE_M])
        new_m.sort()
        return Route(np.insert(self.points, np.searchsorted(self.arc_m, new_m), self.at(new_m), 0))

    def nearest_m(self, point: Floats) -> float:
        """How far along the route it comes closest to a point."""
        starts, legs = self.points[:-1], np.diff(self.points, axis=0)
        if not len(legs):
            return 0.0
        squares = np.maximum((legs**2).sum(axis=1), 1e-18)
        share = np.clip(((point - starts) * legs).sum(axis=1) / squares, 0.0, 1.0)
        leg = np.linalg.norm(starts + share[:, None] * legs - point, axis=1).argmin()
        return float(self.arc_m[leg] + share[leg] * (self.arc_m[leg + 1] - self.arc_m[leg]))
