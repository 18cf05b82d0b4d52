"""How good a set of rates is: its fair share of the ceiling, which no plan can beat."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.planning.energy.budget import steadiest_budgets
from mdg_ros.planning.field import FieldModel
from mdg_ros.scenario.model import Scenario

LEAST_SHARE = 0.01


@dataclass(frozen=True)
class Score:
    fair_share: float
    """The geometric mean of rate / ceiling over every sensor and period, each at least 1%."""
    silent: list[str]
    """Sensors with no rate in any period."""
    fair_rate_kbps: float
    of_ceiling: float
    """Like the fair rate, it leaves out the rates that are zero."""
    starved: list[str]
    """Sensors with no rate in at least one period."""


def fair_rate_kbps(rate_kbps: Floats) -> float:
    """The geometric mean of the rates above zero; zero if there are none."""
    served = rate_kbps[rate_kbps > 0]
    return float(np.exp(np.log(served).mean())) if served.size else 0.0


def ceiling_kbps(scenario: Scenario, harvest_j: Floats) -> Floats:
    """Each sensor's rate on its steadiest budget with the sink beside it, periods x sensors."""
    sensor = scenario.hardware
    budget_j = steadiest_budgets(
        harvest_j, sensor.initial_j, capacity_j=sensor.battery_j, end_j=sensor.neutral_j
    )
    return FieldModel.of(scenario).direct_kbps(budget_j)


def score(ids: tuple[str, ...], rate_kbps: Floats, ceiling: Floats) -> Score:
    """Both arrays are periods x sensors. Entries whose ceiling is zero are not compared."""
    served = rate_kbps > 0
    both = served & (ceiling > 0)
    best_kbps = fair_rate_kbps(ceiling[both])
    shares = rate_kbps[ceiling > 0] / ceiling[ceiling > 0]
    return Score(
        fair_share=fair_rate_kbps(np.maximum(shares, LEAST_SHARE)),
        silent=[ids[i] for i in np.flatnonzero(~served.any(axis=0))],
        fair_rate_kbps=fair_rate_kbps(rate_kbps),
        of_ceiling=fair_rate_kbps(rate_kbps[both]) / best_kbps if best_kbps else 0.0,
        starved=[ids[i] for i in np.flatnonzero(~served.all(axis=0))],
    )
