"""Energy budgets: problem P1 of the paper, solved exactly.

Cumulative spending must stay between two lines: what would leave the battery full, and what would
leave it empty (17). The string pulled taut between them has the least variance (12).
"""

from __future__ import annotations

import numpy as np

from mdg_ros.arrays import Floats, Ints


def next_budget(
    harvest_j: Floats, battery_j: Floats, *, capacity_j: float, end_j: float, floor_j: float = 0.0
) -> Floats:
    """The first row of `steadiest_budgets`, which is all that a period needs."""
    return _first_stretch(*_bounds(harvest_j, battery_j, capacity_j, end_j, floor_j))[0]


def steadiest_budgets(
    harvest_j: Floats, battery_j: Floats, *, capacity_j: float, end_j: float, floor_j: float = 0.0
) -> Floats:
    """What each sensor may spend, periods x sensors, like `harvest_j`.

    The battery stays between `floor_j` and `capacity_j` and ends at `end_j`. Where the sun cannot
    bring it there, only what would spill is spent.
    """
    least_j, most_j = _bounds(harvest_j, battery_j, capacity_j, end_j, floor_j)
    budget_j = np.zeros_like(most_j)
    for sensor in range(len(battery_j)):
        first, spent_j = 0, 0.0
        while first < len(budget_j):
            rest = np.s_[first:, sensor : sensor + 1]
            level_j, length = _first_stretch(least_j[rest] - spent_j, most_j[rest] - spent_j)
            budget_j[first : first + length[0], sensor] = level_j[0]
            first += length[0]
            spent_j += level_j[0] * length[0]
    return budget_j


def _bounds(
    harvest_j: Floats, battery_j: Floats, capacity_j: float, end_j: float, floor_j: float
) -> tuple[Floats, Floats]:
    """The least and the most that can have been spent by the end of each period."""
    income_j = battery_j + np.cumsum(harvest_j, axis=0)
    total_j = np.maximum(income_j[-1] - max(end_j, floor_j), 0.0)
    most_j = np.clip(income_j - floor_j, 0.0, total_j)
    least_j = np.minimum(income_j - capacity_j, most_j)
    least_j[-1] = total_j
    return least_j, most_j


def _first_stretch(least_j: Floats, most_j: Floats) -> tuple[Floats, Ints]:
    """The string's slope up to its first bend, and how many periods away that is."""
    steps = np.arange(1, len(most_j) + 1)[:, None]
    low_j, high_j = least_j / steps, most_j / steps
    floor_j, roof_j = np.maximum.accumulate(low_j), np.minimum.accumulate(high_j)
    # No one slope reaches past the first period at which the two cones part.
    reach = (floor_j <= roof_j).sum(axis=0) - 1
    sensors = np.arange(most_j.shape[1])
    after = np.minimum(reach + 1, len(most_j) - 1)
    rises = low_j[after, sensors] >= roof_j[reach, sensors]
    level_j = np.where(rises, roof_j[reach, sensors], floor_j[reach, sensors])
    touches = (np.where(rises, high_j, low_j) == level_j) & (steps <= reach + 1)
    return np.maximum(level_j, 0.0), (steps * touches).max(axis=0)
