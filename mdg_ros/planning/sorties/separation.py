"""Keeps two vehicles apart in time wherever their routes and heights do not."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.planning.sorties.sortie import Departure, Sortie
from mdg_ros.scenario.model import Scenario

_MOST_SAMPLES = 5_000
_SLACK_S = 10.0


class Separation:
    def __init__(self, scenario: Scenario) -> None:
        self._vehicles = {name: own.settings.vehicle for name, own in scenario.vehicles.items()}
        self._barred_s = lru_cache(maxsize=4096)(self._find_barred_s)

    def clear_s(
        self, sortie: Sortie, leaves_s: float, others: Iterable[Departure], *, later: bool
    ) -> float:
        """The nearest time, on one side of `leaves_s`, at which the sortie meets no other."""
        near = [other for other in others if other.sortie.vehicle != sortie.vehicle]
        moved = True
        while moved:
            moved = False
            for other, other_s in near:
                if abs(leaves_s - other_s) > 2 * (sortie.out_s + other.out_s) + 600:
                    continue
                edges_s = self._barred_s(sortie, other)
                edge = bisect_left(edges_s, leaves_s - other_s)
                if edge % 2:
                    leaves_s = other_s + (edges_s[edge] + 1 if later else edges_s[edge - 1] - 1)
                    moved = True
        return leaves_s

    def _find_barred_s(self, one: Sortie, other: Sortie) -> list[float]:
        """The spans of time after `other` at which `one` may not leave, as begin, end, begin..."""
        from scipy.spatial import cKDTree

        first, second = self._vehicles[one.vehicle], self._vehicles[other.vehicle]
        apart_m, rise_m = max(first.apart_m, second.apart_m), first.altitude_m - second.altitude_m
        if not apart_m:
            return []
        step_m = max(apart_m / 2, max(one.route.length_m, other.route.length_m) / _MOST_SAMPLES)
        # A drone that flies well above another still passes its height over its own depot.
        xy, times_s = self._samples(one, step_m, ends_only=rise_m >= apart_m)
        other_xy, other_s = self._samples(other, step_m, ends_only=-rise_m >= apart_m)
        pairs = cKDTree(xy).sparse_distance_matrix(
            cKDTree(other_xy), apart_m + step_m, output_type="ndarray"
        )
        mine_s, theirs_s = times_s[pairs["i"]], other_s[pairs["j"]]
        spans_s = np.column_stack([theirs_s[:, 0] - mine_s[:, 1], theirs_s[:, 1] - mine_s[:, 0]])
        edges_s: list[float] = []
        for begins_s, ends_s in sorted(spans_s.tolist()):
            if edges_s and begins_s <= edges_s[-1] + 2:
                edges_s[-1] = max(edges_s[-1], ends_s)
            else:
                edges_s += [begins_s, ends_s]
        return edges_s

    def _samples(self, sortie: Sortie, step_m: float, ends_only: bool) -> tuple[Floats, Floats]:
        """Places on the route, and the earliest and latest that the vehicle may be at each."""
        vehicle, length_m = self._vehicles[sortie.vehicle], sortie.route.length_m
        along_m = np.linspace(0, length_m, 2 if ends_only else int(length_m / step_m) + 2)
        earliest_s = along_m / vehicle.speed_mps  # if no sensor has anything to send
        latest_s = earliest_s + sortie.delay_until_s(along_m + step_m)
        latest_s /= 1 - (vehicle.time_margin or 0.0)
        latest_s += _SLACK_S + 2 * vehicle.altitude_m / vehicle.max_climb_mps
        return sortie.route.at(along_m), np.column_stack([earliest_s, latest_s])
