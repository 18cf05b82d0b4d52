"""The method on one screen: build a tour, anneal it, polish it."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.planning.tours.close_enough.anneal import anneal
from mdg_ros.planning.tours.close_enough.geometry import Points, project
from mdg_ros.planning.tours.close_enough.polish import closed, polish, straighten
from mdg_ros.planning.tours.close_enough.recreate import recreate
from mdg_ros.planning.tours.close_enough.ring import corners_of, make_ring

P = np.array([0.5, 1.0, 1, 1e-4, 5, 1, 2.0, 8, 0.3, 3, 0.3, 0.005])


@dataclass(frozen=True)
class DiskTour:
    route: Floats  # (corners + 1, 2): starts and ends at one point of disk 0
    length_m: float


def shortest_tour(
    centres: Floats,
    radii_m: Floats,
    *,
    seed: int = 0,
    effort: float = 1.0,
    seconds: float | None = None,
    start: Floats | None = None,
) -> DiskTour:
    """A short closed route that touches every disk, from and to disk 0."""
    centres_m = _as_points(centres)
    radii_m = np.array(radii_m, dtype=float)
    size_m = float(np.abs(centres_m - centres_m[0]).max()) or 1.0
    margin_m = 1e-8 * size_m + 8 * float(np.spacing(np.abs(centres_m).max()))
    unit = (centres_m - centres_m[0]) / size_m
    radii = np.clip((radii_m - margin_m) / size_m, 0.0, 4.0)
    tolerance = np.minimum(radii_m, margin_m) / size_m / 2
    rng = np.random.default_rng(seed)

    corners, points = np.zeros(1, dtype=np.int64), unit[:1]
    if start is not None:
        along, distance = project(closed((_as_points(start) - centres_m[0]) / size_m), unit)
        touched = np.flatnonzero(distance <= radii + 1e-6)
        touched = touched[touched > 0]
        corners = np.append(0, touched[np.lexsort((along[touched], along[touched] < along[0]))])
        from mdg_ros.planning.tours.close_enough.polish import best_points

        points = best_points(unit[corners], radii[corners])
        kept = straighten(unit[corners], radii[corners] + 1e-9, points, 1e-7)
        corners, points = corners[kept], points[kept]
    ring = make_ring(unit, radii, corners, points)
    recreate(ring, math.inf, 1.0 / math.sqrt(len(unit)), rng, P)
    best = ring.copy()
    anneal(ring, best, 0, 0.0, rng, P)
    for steps, done in _batches(effort * 1000 * len(unit) ** 0.6, seconds):
        anneal(ring, best, steps, P[10] * (P[11] / P[10]) ** done, rng, P)
    corners = corners_of(best)
    corners, points = polish(unit, radii, corners, best["point"][corners], tolerance)
    points_m = centres_m[corners] + (points - unit[corners]) * size_m
    route = closed(points_m[straighten(centres_m, radii_m, points_m, 10 * margin_m)])
    return DiskTour(np.column_stack([route.real, route.imag]), float(np.abs(np.diff(route)).sum()))


def _as_points(pairs: Floats) -> Points:
    x, y = np.asarray(pairs, dtype=float).reshape(-1, 2).T
    return x + 1j * y


def _batches(steps: float, seconds: float | None) -> Iterator[tuple[int, float]]:
    if seconds is None:
        count = math.ceil(steps / 200)
        for batch in range(count):
            yield 200, (batch + 1) / count
        return
    began = time.monotonic()
    while (spent := time.monotonic() - began) < seconds:
        yield 200, spent / seconds
