"""Energy budgets: problem P1 of the paper, solved exactly."""

from __future__ import annotations

import numpy as np

from mdg_ros.arrays import Floats


def steadiest_budgets(
    harvest_j: Floats,
    battery_j: Floats,
    *,
    capacity_j: float,
    end_j: Floats | float,
    floor_j: float = 0.0,
) -> Floats:
    """What each sensor may spend, periods x sensors, with the least variance over time (12-15).

    The battery stays between `floor_j` and `capacity_j` and ends at `end_j`. Where the sun cannot
    bring it there, nothing is spent.
    """
    end = np.broadcast_to(end_j, battery_j.shape)
    columns = [
        _taut_string(harvest, float(start), float(last), floor_j, capacity_j)
        for harvest, start, last in zip(harvest_j.T, battery_j, end, strict=True)
    ]
    return np.array(columns).T


def _taut_string(
    harvest_j: Floats, start_j: float, end_j: float, floor_j: float, capacity_j: float
) -> list[float]:
    """Cumulative spending, pulled tight between the battery's empty and full lines."""
    income_j = start_j + np.cumsum(harvest_j)
    empty_j = np.maximum(income_j - floor_j, 0.0)
    empty_j[-1] = max(income_j[-1] - max(end_j, floor_j), 0.0)
    upper = np.minimum(empty_j, empty_j[-1]).tolist()
    lower = np.minimum(income_j - capacity_j, upper).tolist()
    lower[-1] = upper[-1]

    budgets_j: list[float] = []
    spent_j = 0.0
    while (first := len(budgets_j)) < len(upper):
        most, least = np.inf, -np.inf
        most_at = least_at = first
        for k in range(first, len(upper)):
            high, low = (upper[k] - spent_j) / (k - first + 1), (lower[k] - spent_j) / (k - first + 1)
            if low > most:
                break
            if high < least:
                most, most_at = least, least_at
                break
            if high <= most:
                most, most_at = high, k
            if low >= least:
                least, least_at = low, k
        budgets_j += [max(most, 0.0)] * (most_at - first + 1)
        spent_j += most * (most_at - first + 1)
    return budgets_j
