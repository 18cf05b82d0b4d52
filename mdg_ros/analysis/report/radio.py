"""The numbers for the page's radio maps: coverage, links, and where polls failed."""

from __future__ import annotations

from typing import Any

import numpy as np

from mdg_ros.analysis.radio.learned import Learned
from mdg_ros.analysis.radio.tables import within
from mdg_ros.analysis.report.data import short
from mdg_ros.planning.radio import stated_range_m
from mdg_ros.scenario.model import Scenario
from mdg_ros.scenario.radio_tables import CoverageMap

# These limits keep the radio to about 2 MB of the page.
MOST_CELLS = 800_000
MOST_LINKS = 30_000
MOST_ATTEMPTS = 40_000
_WELL_INSIDE = 0.9  # of the range: a place nearer the edge gathers attempts from both sides of it


def radio(scenario: Scenario, learned: Learned) -> dict[str, Any] | None:
    """None if there is nothing to draw but the circle."""
    sensors, xy, tries, acks = learned.attempts
    range_m = stated_range_m(next(iter(scenario.vehicles.values())))
    failed = acks < tries / 2
    # A failure where nothing was expected, as when trying one's luck, says little about the field.
    promised = np.hypot(*(xy - scenario.xy[sensors]).T) <= _WELL_INSIDE * range_m[sensors]
    for sensor, grid in scenario.survey.coverage.items():
        own = slice(*np.searchsorted(sensors, [sensor, sensor + 1]))
        promised[own] = grid.at(xy[own]) >= 0.5
    outcome = np.where(failed, 1 + promised, 0)
    if not (learned.coverage or (outcome == 2).any() or set(learned.links.values()) - {1.0}):
        return None
    places = np.sort(np.argsort(-outcome, kind="stable")[:MOST_ATTEMPTS])
    pairs, delivery = np.array(list(learned.links), int), np.array(list(learned.links.values()))
    pairs = pairs.reshape(-1, 2)
    lengths_m = np.hypot(*(scenario.xy[pairs[:, 0]] - scenario.xy[pairs[:, 1]]).T)
    # For the same reason, a dead link is drawn only within the range.
    worth = np.flatnonzero((delivery >= 0.1) | (lengths_m <= scenario.settings.radio.range_m))
    links = worth[np.argsort(lengths_m[worth], kind="stable")[:MOST_LINKS]]
    return {
        "range_m": short(range_m.clip(0), 2),
        "is_thinned": len(places) < len(outcome) or len(links) < len(worth),
        "maps": {i: _map(grid) for i, grid in within(learned.coverage, MOST_CELLS).items()},
        "links": np.c_[pairs[links], np.floor(100 * delivery[links] + 1e-9)].astype(int).tolist(),
        "attempts": {
            "sensor": sensors[places].tolist(),
            "xy": short(xy[places], 1),
            "outcome": outcome[places].tolist(),
        },
    }


def _map(grid: CoverageMap) -> dict[str, Any]:
    """A digit for each cell: its delivery in ninths."""
    digits = (np.rint(9 * grid.delivery) + ord("0")).astype(np.uint8)
    return {
        "corner": short(grid.corner, 3),
        "step_m": grid.step_m,
        "columns": max(grid.delivery.shape[1], 1),
        "digits": digits.tobytes().decode(),
    }
