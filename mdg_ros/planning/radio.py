"""Who hears whom: sensor to sensor, and sensor to vehicle."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mdg_ros.arrays import Bools, Floats, Ints
from mdg_ros.errors import InputError
from mdg_ros.scenario.model import Scenario

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

ROUNDING_M = 1e-6


@dataclass(frozen=True, eq=False)
class Radio:
    """Planners hold one with a margin, and the simulation one without. Sensors are indices."""

    xy: Floats
    link_range_m: float
    sink_range_m: float
    """Along the ground, from a sensor to the vehicle."""

    @classmethod
    def of(cls, scenario: Scenario, position_error_m: float = 0.0) -> Radio:
        range_m = scenario.settings.radio.range_m
        ground_m = math.sqrt(range_m**2 - scenario.settings.vehicle.altitude_m**2)
        if position_error_m >= ground_m:
            raise InputError(
                f"vehicle.position_error_m ({position_error_m:g} m) leaves nothing of the radio's "
                f"{ground_m:.3g} m range on the ground: lower it, or raise radio.range_m"
            )
        return cls(scenario.xy, range_m, ground_m - position_error_m)

    def among(self, sensors: Ints) -> Radio:
        return replace(self, xy=self.xy[sensors])

    def linked(self, one: int, other: int) -> bool:
        return math.dist(self.xy[one], self.xy[other]) <= self.link_range_m + ROUNDING_M

    @cached_property
    def links(self) -> Ints:
        """The pairs (i, j), i < j, of sensors that hear each other, in sorted order."""
        pairs = self._tree.query_pairs(self.link_range_m, output_type="ndarray")
        return np.unique(pairs.astype(np.int64), axis=0).reshape(-1, 2)

    @cached_property
    def neighbours(self) -> list[list[int]]:
        found: list[list[int]] = [[] for _ in self.xy]
        for low, high in self.links.tolist():
            found[low].append(high)
            found[high].append(low)
        return found

    def adjacency(self, among: Bools) -> csr_matrix:
        """The symmetric matrix of the links whose two ends are both `among` these sensors."""
        from scipy.sparse import csr_matrix

        links = self.links[among[self.links].all(axis=1)]
        one_way = csr_matrix((np.ones(len(links)), tuple(links.T)), shape=(len(among),) * 2)
        return one_way + one_way.T

    def clusters(self, among: Bools) -> Ints:
        """A label for each sensor, shared by those that can relay to each other `among` these."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.adjacency(among), directed=False)[1].astype(np.int64)

    def connected(self, heard: Bools, powered: Bools) -> Bools:
        """The powered sensors that the vehicle hears, and those that can relay to one of them."""
        cluster = self.clusters(powered)
        return np.isin(cluster, cluster[heard & powered])

    def heard_at(self, place: ArrayLike, slack_m: float = ROUNDING_M) -> Bools:
        """Which sensors the vehicle hears at one place, or each sensor at a place of its own."""
        return np.hypot(*(self.xy - np.asarray(place)).T) <= self.sink_range_m + slack_m

    def hears(self, sensor: int, places: ArrayLike, slack_m: float = ROUNDING_M) -> Bools:
        """Whether the vehicle hears this sensor at each of these places."""
        return np.hypot(*(self.xy[sensor] - places).T) <= self.sink_range_m + slack_m

    def heard_at_each(self, places: Floats, slack_m: float = ROUNDING_M) -> csr_matrix:
        """Places x sensors: 1 where the vehicle hears the sensor."""
        from scipy.sparse import csr_matrix
        from scipy.spatial import cKDTree

        within_m, shape = self.sink_range_m + slack_m, (len(places), len(self.xy))
        pairs = cKDTree(places).sparse_distance_matrix(self._tree, within_m, output_type="ndarray")
        return csr_matrix((np.ones(len(pairs), np.int32), (pairs["i"], pairs["j"])), shape=shape)

    def heard_along(self, points: Floats) -> Bools:
        """Which sensors the vehicle hears anywhere on a polyline."""
        import shapely

        legs = shapely.linestrings(np.stack([points[:-1], points[1:]], axis=1))
        shapes = np.append(legs[shapely.length(legs) > 0], shapely.Point(points[0]))
        heard = np.zeros(len(self.xy), bool)
        heard[self._shapes.query(shapes, "dwithin", self.sink_range_m + ROUNDING_M)[1]] = True
        return heard

    def spans_m(self, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        """How far along a straight leg each sensor enters and leaves range. Equal: never."""
        leg_m = float(np.linalg.norm(end - start))
        east, north = (end - start) / leg_m
        ahead_m, aside_m = (self.xy - start) @ (east, north), (self.xy - start) @ (-north, east)
        half_m = np.sqrt(np.maximum(self.sink_range_m**2 - aside_m**2, 0.0))
        return np.clip(ahead_m - half_m, 0.0, leg_m), np.clip(ahead_m + half_m, 0.0, leg_m)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import cKDTree

        return cKDTree(self.xy)

    @cached_property
    def _shapes(self) -> Any:
        import shapely

        return shapely.STRtree(shapely.points(self.xy))
