"""Annealing a long route stretch by stretch, so that a move costs the same on any size of field.

A stretch keeps its two ends, and is judged only by the sensors around it. Stretches that share no
sensor are annealed at the same time.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from mdg_ros.arrays import Bools, Floats, Ints
from mdg_ros.planning.cores import in_parallel
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.tours.best.instance import PeriodInstance, kernel_data
from mdg_ros.planning.tours.best.kernel import KernelData, KernelParams, anneal, touched_zones

MOST_UNCUT = 2500
"""Up to so many sensors, moves of the whole route are cheap enough, and shape it better."""
_LEGS, _SENSORS = 10, 120  # the fewest that a stretch has to itself, on average
_SCALES = 8.0  # the longest stretches over the shortest
_FEWEST_STRETCHES = 4
_MOST_SHARE = 0.5  # of the sensors, that a stretch is judged by
_MARGIN_HOPS = 2
_MEMO_SLOTS = 1 << 10


@dataclass(frozen=True, eq=False)
class Stretches:
    instance: PeriodInstance
    data: KernelData
    sweeps: int
    trims: bool
    """Whether a stretch may only get shorter, and has no use for more utility."""

    @property
    def most(self) -> int:
        """That a route is cut into. It is 1 for a small field."""
        return self.instance.size // _SENSORS if self.instance.size > MOST_UNCUT else 1

    def anneal(
        self, rows: Floats, params: KernelParams, work: float, seed: int, is_last: bool
    ) -> Floats | None:
        """Anneal each stretch once. None if cutting this route would save little.

        If it `is_last`, each stretch ends at its best within the bound.
        """
        rng, zones = np.random.default_rng(seed), self.data.zones
        # Short stretches are quick, but only long ones can change the route's shape.
        count = min(len(rows) // _LEGS, round(self.most / _SCALES ** rng.random()))
        if count < _FEWEST_STRETCHES:
            return None
        pieces = _cut(rows, count, rng)
        touched = [touched_zones(zones, piece) for piece in pieces]
        members, passes = self._members(pieces, touched), np.sum(touched, axis=0)
        if members.mean() > _MOST_SHARE:
            return None
        seeds, lengths_m = rng.integers(2**31, size=len(pieces)).tolist(), [*map(_length_m, pieces)]

        def annealed(k: int, share: float, is_served: Bools) -> Floats:
            data = self._around(members[k].indices, passes > touched[k], touched[k], is_served)
            if data is None:
                return pieces[k]
            own = _share_of(params, sum(lengths_m), lengths_m[k], share)
            last, _, best, _ = anneal(pieces[k], data, own, work / len(pieces), seeds[k])
            return best if is_last else last

        for wave in _waves(members, rng):
            is_served = _connected(self._clusters, zones.sensor[passes > 0])
            jobs = [partial(annealed, k, 1 / len(wave), is_served) for k in wave]
            for k, piece in zip(wave, in_parallel(jobs), strict=True):
                passes -= touched[k]
                pieces[k], lengths_m[k] = piece, _length_m(piece)
                touched[k] = touched_zones(zones, piece)
                passes += touched[k]
        return np.vstack([rows[:1], *(piece[1:] for piece in pieces)])

    def _members(self, pieces: list[Floats], touched: list[Bools]) -> csr_matrix:
        """Stretches x sensors: those that it hears or is nearest to, and those a few hops away."""
        instance = self.instance
        routes = [Route(piece[:, :2]) for piece in pieces]
        step_m = max(instance.field.radio.sink_range_m, sum(r.length_m for r in routes) / 1e4)
        marks = [route.at(np.arange(0, route.length_m + step_m, step_m)) for route in routes]
        owner = np.repeat(np.arange(len(pieces)), [len(places) for places in marks])
        nearest = cKDTree(np.vstack(marks)).query(instance.field.xy[instance.active])[1]
        is_member = np.zeros((len(pieces), instance.size), bool)
        is_member[owner[nearest], np.arange(instance.size)] = True
        for row, zones in zip(is_member, touched, strict=True):
            row[self.data.zones.sensor[zones]] = True
        members = csr_matrix(is_member)
        for _ in range(_MARGIN_HOPS):
            members += members @ instance.links > 0
        return members.sorted_indices()

    def _around(
        self, sensors: Ints, by_others: Bools, by_itself: Bools, is_served: Bools
    ) -> KernelData | None:
        """The search among these sensors alone. The first two masks are of the zones touched."""
        whole, links = self.data, self.instance.links[sensors][:, sensors]
        heard = np.isin(sensors, whole.zones.sensor[by_others | by_itself], kind="table")
        # One whose data leaves by way of outsiders would look starved.
        kept = _connected(connected_components(links)[1], heard) | ~is_served[sensors]
        if not kept.all():
            sensors, links = sensors[kept], links[kept][:, kept]
        is_member = np.zeros(self.instance.size, bool)
        is_member[sensors] = True
        is_own = is_member[whole.zones.sensor]
        own = np.flatnonzero(is_own)
        disks = whole.disks[(is_own & ~by_others)[self._disk_zone]]
        if not len(disks):
            return None
        disks[:, 3] = np.searchsorted(own, disks[:, 3])
        zones = whole.zones.only(own, sensors, by_others[own])
        graph = whole.graph.only(sensors, links)
        best = self.instance.geometry.best_delivery[self.instance.active][sensors]
        if self.trims:
            best, now = np.zeros(len(sensors)), (by_others | by_itself)[own]
            np.maximum.at(best, zones.sensor[now], zones.delivery[now])
        return kernel_data(graph, zones, disks, whole.wall_index, best, self.sweeps, _MEMO_SLOTS)

    @cached_property
    def _clusters(self) -> Ints:
        return connected_components(self.instance.links, directed=False)[1]

    @cached_property
    def _disk_zone(self) -> Ints:
        return self.data.disks[:, 3].astype(np.int64)


def _cut(rows: Floats, count: int, rng: np.random.Generator) -> list[Floats]:
    """About evenly, and elsewhere each time. Neighbours share a row."""
    cuts = (np.arange(1, count) + rng.uniform(-0.5, 0.5, count - 1)) * (len(rows) - 1) / count
    ends = np.unique([0, *cuts.astype(int), len(rows) - 1])
    return [rows[first : last + 1] for first, last in pairwise(ends)]


def _waves(members: csr_matrix, rng: np.random.Generator) -> Iterator[list[int]]:
    """All stretches, in groups within which no two share a sensor."""
    overlaps, waiting = (members @ members.T).toarray(), rng.permutation(members.shape[0]).tolist()
    while waiting:
        wave: list[int] = []
        for k in waiting:
            wave += [k] * (not overlaps[k, wave].any())
        yield wave
        waiting = [k for k in waiting if k not in wave]


def _share_of(params: KernelParams, length_m: float, own_m: float, share: float) -> KernelParams:
    """For a stretch that may use this share of the route's spare length, at the same price."""
    return params._replace(
        softness_m=params.softness_m * share,
        aim_m=own_m + (params.aim_m - length_m) * share,
        bound_m=own_m + (params.bound_m - length_m) * share,
        fewest_starved=0,
    )


def _connected(clusters: Ints, heard: Ints | Bools) -> Bools:
    return np.isin(clusters, clusters[heard])


def _length_m(piece: Floats) -> float:
    return Route(piece[:, :2]).length_m
