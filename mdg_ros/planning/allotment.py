"""One period's budgets, planned again from the batteries as they are."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mdg_ros.arrays import Bools, Floats
from mdg_ros.planning.budget import next_budget
from mdg_ros.scenario.model import DAY_S, Scenario

# In a dark spell a sensor senses on this share of its charge a day, which never runs out.
_DARK_SHARE_PER_DAY = 0.1
_RESERVE_SHARE = {True: 0.02, False: 0.05}  # by whether the forecast is exact
_NIGHT_S = 16 * 3600.0


@dataclass(frozen=True, eq=False)
class Allotment:
    budget_j: Floats
    relative_energy: float
    """The network's budget in this period over its mean in the periods ahead, for (19)."""
    below_neutral: Bools
    """Sensors whose battery is not expected to regain the neutral level."""


def forecast_is_exact(scenario: Scenario) -> bool:
    solar = scenario.settings.solar
    return solar.forecast == "perfect" and solar.forecast_error == 0


def night_j(scenario: Scenario) -> float:
    """What a sensor needs to sleep through a long night."""
    sensor = scenario.settings.sensor
    return min(sensor.idle_w * _NIGHT_S, sensor.battery_j / 4)


def default_reserve_j(scenario: Scenario) -> float:
    """What a mission keeps unbudgeted, against batches that do not divide and wrong forecasts."""
    sensor, exact = scenario.settings.sensor, forecast_is_exact(scenario)
    reserve_j = _RESERVE_SHARE[exact] * sensor.battery_j + (0 if exact else night_j(scenario))
    return min(reserve_j, sensor.neutral_j, sensor.initial_j)


def horizon(scenario: Scenario, period: int) -> int:
    """How many periods, from this one on, the budgets look ahead."""
    settings = scenario.settings
    left = math.inf if scenario.periods is None else scenario.periods - period
    if settings.solar.forecast == "learned" or settings.mission.periods is None:
        left = min(left, math.ceil(settings.mission.horizon_s / settings.mission.period_s))
    return int(left)


def allot(scenario: Scenario, battery_j: Floats, forecast_j: Floats) -> Allotment:
    """Budgets for the first period of `forecast_j`, sleep included."""
    sensor, period_s = scenario.settings.sensor, scenario.settings.mission.period_s
    reserve_j, idle_j = sensor.reserve_j or 0.0, sensor.idle_w * period_s

    def ending_at(end_j: float) -> Floats:
        return next_budget(
            forecast_j, battery_j, capacity_j=sensor.battery_j, end_j=end_j, floor_j=reserve_j
        )

    budget_j = ending_at(sensor.neutral_j)
    spare_j = battery_j + forecast_j.sum(axis=0) - sensor.neutral_j
    below_neutral = spare_j < idle_j * len(forecast_j) - 1e-9 * sensor.battery_j
    trickle_j = idle_j + _DARK_SHARE_PER_DAY * battery_j * min(period_s / DAY_S, 1.0)
    # On a forecast that may be wrong, the neutral level is not worth silencing a sensor for.
    keeps_sensing = below_neutral | (not forecast_is_exact(scenario))
    least_j = np.where(keeps_sensing, np.minimum(trickle_j, ending_at(reserve_j)), 0.0)
    budget_j = np.maximum(budget_j, least_j)

    ahead_j = np.maximum(spare_j, budget_j).sum() / len(forecast_j)
    relative_energy = float(budget_j.sum() / ahead_j) if ahead_j > 0 else 1.0
    return Allotment(budget_j, relative_energy, below_neutral)
