"""The radio's range over terrain: in three dimensions, and less where the ground is in the way."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from mdg_ros.arrays import Floats, Ints
from mdg_ros.planning.geometry.cruise import Cruise
from mdg_ros.scenario.model import Scenario
from mdg_ros.scenario.terrain import ANTENNA_M, Terrain

_DB_PER_DECADE = 30.0
_DOUBT_DB, _BEST_IF_HIDDEN = 3.0, 0.8
_RINGS, _HEADINGS = 24, np.exp(2j * np.pi * np.arange(24) / 24)
_AT_ONCE = 1000


def antenna_at(cruise: Cruise, places: Floats, higher_m: float = 0.0) -> Floats:
    """The vehicle's, in space, on the terrain's scale of heights."""
    z_m = cruise.z_m(places) + cruise.depot_ground_m + ANTENNA_M * (not cruise.altitude_m)
    return np.concatenate([places, z_m[..., None] + higher_m], axis=-1)


def sighted_links(scenario: Scenario, terrain: Terrain, pairs: Ints) -> Floats:
    """The delivery to expect between these pairs of sensors."""
    antennas = terrain.on_ground(scenario.xy)
    parts = np.array_split(pairs, 1 + len(pairs) // (_RINGS * _AT_ONCE))
    margin_db, shadow_db = np.hstack([_margin_db(scenario, terrain, *antennas[p.T]) for p in parts])
    hidden = np.minimum((1 + np.tanh(margin_db / _DOUBT_DB / 2)) / 2, _BEST_IF_HIDDEN)
    return np.where(shadow_db > 0, hidden, margin_db >= 0)


@lru_cache(40)
def sure_range_m(scenario: Scenario) -> Floats:
    """Each sensor's largest circle in all of which the vehicle hears it. Under 0 if it has none."""
    cruise, terrain = Cruise.of(scenario), scenario.terrain
    assert terrain is not None
    step_m, count = scenario.settings.radio.range_m / _RINGS, len(scenario.ids)
    around = np.column_stack([_HEADINGS.real, _HEADINGS.imag])
    antennas = terrain.on_ground(scenario.xy)

    def hold(sensors: Ints, radii_m: Floats) -> np.ndarray:
        places = scenario.xy[sensors, None] + radii_m[:, None, None] * around
        ends = (antenna_at(cruise, places, higher_m) for higher_m in {0.0, cruise.over_m})
        margins = (_margin_db(scenario, terrain, antennas[sensors, None], end) for end in ends)
        return np.all([(margin_db >= 0).all(axis=1) for margin_db, _ in margins], axis=0)

    radius_m = np.full(count, -step_m)
    for first in range(0, count, _AT_ONCE):
        growing = every = np.arange(first, min(first + _AT_ONCE, count))
        while len(growing := growing[hold(growing, radius_m[growing] + step_m)]):
            radius_m[growing] += step_m
        for finer_m in step_m / 2.0 ** np.arange(1, 4):
            grows = hold(every, radius_m[every] + finer_m) & (radius_m[every] >= 0)
            radius_m[every] += finer_m * grows
    return radius_m


def _margin_db(
    scenario: Scenario, terrain: Terrain, starts: Floats, ends: Floats
) -> tuple[Floats, Floats]:
    """What the signal has to spare, and what the ground took of it."""
    shadow_db, distance_m = terrain.shadow_db(starts, ends), np.linalg.norm(ends - starts, axis=-1)
    ranges = np.maximum(distance_m, 1e-3) / (scenario.settings.radio.range_m + 1e-6)
    return -_DB_PER_DECADE * np.log10(ranges) - shadow_db, shadow_db
