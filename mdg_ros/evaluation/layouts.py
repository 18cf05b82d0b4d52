"""Random fields like a given one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import shapely

from mdg_ros.arrays import Floats
from mdg_ros.planning.radio import Radio
from mdg_ros.scenario.model import Scenario

MOST_DRAWS = 1000
_MOST_TRIES_FOR_OPEN_GROUND = 100


def random_field(scenario: Scenario, number: int) -> Scenario:
    """The same sensors, with their shade and hardware, scattered over the rectangle they span.

    A layout with more connected components than the scenario's is drawn again, and after
    `MOST_DRAWS` the one with the fewest is taken. The same seed and `number` give the same field.
    """
    rng = np.random.default_rng([scenario.settings.seed, number])
    radio = Radio.of(scenario)
    allowed, fewest, xy = pieces(radio), len(radio.xy) + 1, radio.xy
    for _ in range(MOST_DRAWS):
        drawn = _scatter(scenario, rng)
        if (count := pieces(replace(radio, xy=drawn))) < fewest:
            fewest, xy = count, drawn
        if fewest <= allowed:
            break
    rows = [
        row.model_copy(update={"x": x, "y": y})
        for row, (x, y) in zip(scenario.settings.rows, xy.tolist(), strict=True)
    ]
    return replace(scenario, xy=xy, settings=scenario.settings.model_copy(update={"sensors": rows}))


def pieces(radio: Radio) -> int:
    """The number of connected components of the radio network."""
    return int(radio.clusters(np.ones(len(radio.xy), bool)).max()) + 1


def _scatter(scenario: Scenario, rng: np.random.Generator) -> Floats:
    """A sensor for which no open ground is found stays where it was."""
    xy, waiting = scenario.xy.copy(), np.arange(len(scenario.ids))
    low, high = xy.min(axis=0), xy.max(axis=0)
    for _ in range(_MOST_TRIES_FOR_OPEN_GROUND):
        drawn = rng.uniform(low, high, (len(waiting), 2))
        is_open = np.ones(len(drawn), bool)
        if scenario.boundary is not None:
            is_open &= shapely.intersects_xy(scenario.boundary, drawn)
        for obstacle in scenario.obstacles:
            is_open &= ~shapely.intersects_xy(obstacle, drawn)
        xy[waiting[is_open]], waiting = drawn[is_open], waiting[~is_open]
        if not len(waiting):
            break
    return xy
