"""Shortening a tour by moving each collection centre within range of its nodes (Figs. 4 and 5).

Points are complex numbers here, which makes plane geometry short and quick in plain Python.
"""

from __future__ import annotations

import cmath
import math
from itertools import combinations

import numpy as np
import shapely

from mdg_ros.arrays import Floats
from mdg_ros.planning.geometry.free_space import FreeSpace
from mdg_ros.planning.geometry.route import Route

_ROUNDING_M = 1e-6
_SWEEPS = 12
_WORTH_A_SWEEP = 1e-3  # of the radio's range, per centre


class Lens:
    """The area within range of all of some sensors."""

    def __init__(self, sensors: Floats, radius_m: float) -> None:
        if len(sensors) > 6:  # whatever hears the outermost hears them all
            sensors = shapely.get_coordinates(shapely.multipoints(sensors).convex_hull)
        self._centres = list(dict.fromkeys(complex(x, y) for x, y in sensors.tolist()))
        self._radius_m = radius_m
        self._tips: list[complex] = []
        for a, b in combinations(self._centres, 2):
            aside = 1j * (b - a) * math.sqrt(max((radius_m / abs(b - a)) ** 2 - 0.25, 0.0))
            self._tips += filter(self._holds, ((a + b) / 2 + aside, (a + b) / 2 - aside))

    def options(self, a: complex, b: complex) -> list[complex]:
        """Places in the lens on the way from a to b, the least detour first."""
        chords = [self._chord(centre, a, b) for centre in self._centres]
        enter, leave = max(low for low, _ in chords), min(high for _, high in chords)
        if enter <= leave:  # case 3: the straight way passes through
            return [a + (b - a) * (enter + leave) / 2]
        missed = [c for c, (low, high) in zip(self._centres, chords, strict=True) if low > high]
        tangents = filter(self._holds, (self._tangent(centre, a, b) for centre in missed))
        return sorted([*tangents, *self._tips], key=lambda p: abs(p - a) + abs(p - b))

    def _holds(self, point: complex) -> bool:
        return all(abs(point - c) <= self._radius_m + _ROUNDING_M for c in self._centres)

    def _chord(self, centre: complex, a: complex, b: complex) -> tuple[float, float]:
        """The shares of the way from a to b at which it enters and leaves a disk."""
        if abs(b - a) < _ROUNDING_M:
            return (0.0, 1.0) if abs(a - centre) <= self._radius_m else (1.0, 0.0)
        seen = (centre - a) / (b - a)
        square = (self._radius_m / abs(b - a)) ** 2 - seen.imag**2
        if square < 0:
            return 1.0, 0.0
        return max(seen.real - math.sqrt(square), 0.0), min(seen.real + math.sqrt(square), 1.0)

    def _tangent(self, centre: complex, a: complex, b: complex) -> complex:
        """Lemma 2: the ellipse with foci a and b touches where a ray from a reflects to b."""
        a, b = a - centre, b - centre
        low, high = cmath.phase(a), cmath.phase(a) + cmath.phase(b / a)
        towards_b = high - low
        for _ in range(16):
            middle = (low + high) / 2
            point = cmath.rect(self._radius_m, middle)
            pull = cmath.phase((a - point) / point) + cmath.phase((b - point) / point)
            low, high = (middle, high) if pull * towards_b > 0 else (low, middle)
        return centre + point


def shorten(free_space: FreeSpace, places: Floats, lenses: list[Lens], radius_m: float) -> Floats:
    """Move all but the two ends of `places`, each within its lens, until little more is gained."""
    places = places.copy()
    for _ in range(_SWEEPS):
        gain_m = sum(_move(free_space, places[j : j + 3], lens) for j, lens in enumerate(lenses))
        if gain_m <= _WORTH_A_SWEEP * radius_m * len(lenses):
            break
    return places


def _move(free_space: FreeSpace, three: Floats, lens: Lens) -> float:
    """Move the middle of three places. Returns the metres gained."""
    if free_space.is_open:
        a, old, b = (complex(x, y) for x, y in three.tolist())
        new = next(iter(lens.options(a, b)), old)
        gain_m = abs(old - a) + abs(old - b) - abs(new - a) - abs(new - b)
        if gain_m < -_ROUNDING_M:
            return 0.0
        three[1] = new.real, new.imag
        return gain_m

    # Round an obstacle, the foci are the bends next to the centre.
    points, (_, middle, _) = free_space.sketch.through(three)
    options = lens.options(complex(*points[middle - 1]), complex(*points[middle + 1]))
    places = np.array([(p.real, p.imag) for p in options]).reshape(-1, 2)
    places = np.vstack([places[:2], (places[:1] + three[1]) / 2])
    for place in places[free_space.allows(places)]:
        moved = free_space.sketch.through([three[0], place, three[2]])[0]
        gain_m = Route(points).length_m - Route(moved).length_m
        if gain_m > -_ROUNDING_M:
            three[1] = place
            return gain_m
    return 0.0
