"""The method on one screen: build a tour, anneal it, polish it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from mdg_ros.arrays import Floats, Ints
from mdg_ros.planning.cores import core_count, in_parallel
from mdg_ros.planning.tours.close_enough.anneal import anneal
from mdg_ros.planning.tours.close_enough.geometry import Points
from mdg_ros.planning.tours.close_enough.polish import closed, follow, polish, straighten
from mdg_ros.planning.tours.close_enough.recreate import recreate
from mdg_ros.planning.tours.close_enough.ring import Ring, corners_of, make_ring

# Temperatures, in typical legs. A warm start begins cooler, so that its order survives.
_HOT, _WARM, _COLD = 1.0, 0.2, 0.03
_BATCH_STEPS = 50
_POLISH_S_PER_CORNER = 3e-4


@dataclass(frozen=True)
class DiskTour:
    route: Floats  # (corners + 1, 2): starts and ends at one point of disk 0
    length_m: float


def _ignore(done: float) -> None:
    pass


def shortest_tour(
    centres: Floats,
    radii_m: Floats,
    *,
    seed: int = 0,
    effort: float = 1.0,
    seconds: float | None = None,
    start: Floats | None = None,
    on_progress: Callable[[float], None] = _ignore,
) -> DiskTour:
    """The shortest closed route found that touches every disk. Disk 0 is the depot.

    The work is a fixed count times `effort`, so the seed fixes the result, unless `seconds` sets
    it by the clock, compilation aside. `start` is a route to improve on, which may miss disks.
    `on_progress` is told the share of the search that is done.
    """
    centres_m, radii_m = _as_points(centres), np.asarray(radii_m, dtype=float)
    if not (len(centres_m) and radii_m.shape == centres_m.shape and (radii_m >= 0).all()):
        raise ValueError("There must be a depot, and one radius of at least 0 for each centre")
    _load_compiled_code()
    deadline_s = None if seconds is None else time.monotonic() + seconds

    # The search has the depot at 0 in a field of size 1, and aims a hair inside each disk, so
    # that no rounding, here or in the user's coordinates, leaves the route outside.
    size_m = float(np.abs(centres_m - centres_m[0]).max()) or 1.0
    hair_m = 1e-8 * size_m + 8 * float(np.spacing(np.abs(centres_m).max()))
    disks = (centres_m - centres_m[0]) / size_m
    radii = np.clip((radii_m - hair_m) / size_m, 0.0, 4.0)

    rng = np.random.default_rng(seed)
    if start is None:
        corners, points, heat = np.array([0]), disks[:1], _HOT
    else:
        corners, points = follow((_as_points(start) - centres_m[0]) / size_m, disks, radii)
        heat = _WARM
    ring = _complete(disks, radii, corners, points, rng)

    def search(rng: np.random.Generator, report: Callable[[float], None]) -> Ring:
        current, best = ring.copy(), ring.copy()
        for done in _batches(current, effort, deadline_s):
            anneal(current, best, _BATCH_STEPS, heat * (_COLD / heat) ** done, rng)
            report(done)
        return best

    # A fixed count must not depend on the cores. A brief search is not worth a second run.
    others = (1 if effort >= 1 else 0) if seconds is None else core_count() - 1
    runs = [partial(search, rng, on_progress)]
    runs += [partial(search, np.random.default_rng([seed, 1 + k]), _ignore) for k in range(others)]
    best = min(in_parallel(runs), key=_length)

    corners = corners_of(best)
    reach = radii + np.minimum(radii_m, hair_m) / size_m / 2
    corners, points = polish(disks, radii, corners, best["point"][corners], reach)
    points_m = centres_m[corners] + (points - disks[corners]) * size_m
    route = closed(points_m[straighten(centres_m, radii_m, points_m, hair_m)])
    return DiskTour(np.column_stack([route.real, route.imag]), float(np.abs(np.diff(route)).sum()))


def _length(ring: Ring) -> float:
    return float(np.abs(np.diff(closed(ring["point"][corners_of(ring)]))).sum())


def _as_points(pairs: Floats) -> Points:
    x, y = np.asarray(pairs, dtype=float).reshape(-1, 2).T
    if not np.isfinite([x, y]).all():
        raise ValueError("Coordinates must be finite")
    return x + 1j * y


def _complete(
    centres: Points, radii: Floats, corners: Ints, points: Points, rng: np.random.Generator
) -> Ring:
    ring = make_ring(centres, radii, corners, points)
    recreate(ring, math.inf, len(ring) ** -0.5, rng)
    return ring


def _batches(ring: Ring, effort: float, deadline_s: float | None) -> Iterator[float]:
    """Before each batch of steps, the share of the search that is done."""
    corners = int(ring["is_corner"].sum())
    if len(ring) <= 3 or corners == 1:  # there is no order to choose
        return
    if deadline_s is None:
        choices = min(len(ring), 4 * corners)  # large disks leave few, however many they are
        batches = math.ceil(effort * 1000 * choices**0.55 / _BATCH_STEPS)
        yield from (batch / batches for batch in range(1, batches + 1))
        return
    began_s, end_s = time.monotonic(), deadline_s - corners * _POLISH_S_PER_CORNER
    while (now_s := time.monotonic()) < end_s:
        yield (now_s - began_s) / (end_s - began_s)


@cache
def _load_compiled_code() -> None:
    """Use each compiled function once, so that this is over before the clock starts."""
    centres, radii, rng = np.array([0j, 1j]), np.zeros(2), np.random.default_rng(0)
    ring = _complete(centres, radii, *follow(centres, centres, radii), rng)
    anneal(ring, ring.copy(), 0, _COLD, rng)
