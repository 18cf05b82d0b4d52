"""What each sensor is expected to harvest."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.scenario.model import DAY_S, Scenario


class Forecast(Protocol):
    def observe(self, period: int, harvest_j: Floats) -> None:
        """Learn what each sensor harvested in a finished period; NaN where it did not report."""

    def predict(self, first: int, count: int) -> Floats:
        """Joules, periods x sensors, where `first` is the period about to begin."""


def make_forecast(scenario: Scenario) -> Forecast:
    if scenario.settings.solar.forecast == "perfect":
        return _Perfect(scenario)
    forecast = _Learned(scenario)
    for period in range(-scenario.sun.past_periods, 0):
        forecast.observe(period, scenario.harvest_j(period, 1)[0])
    return forecast


class _Perfect:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario

    def observe(self, period: int, harvest_j: Floats) -> None:
        """There is nothing to learn."""

    def predict(self, first: int, count: int) -> Floats:
        error = self._scenario.settings.solar.forecast_error
        return self._scenario.harvest_j(first, count) * (1 + error)


class _Learned:
    def __init__(self, scenario: Scenario) -> None:
        self._period_s = scenario.settings.mission.period_s
        self._scale = 1 + scenario.settings.solar.forecast_error
        self._slots = max(round(DAY_S / self._period_s), 1)
        self._usual_j = np.full((self._slots, len(scenario.ids)), np.nan)

    def observe(self, period: int, harvest_j: Floats) -> None:
        usual_j = self._usual_j[period % self._slots]
        mixed_j = np.where(np.isnan(usual_j), harvest_j, 0.7 * usual_j + 0.3 * harvest_j)
        usual_j[:] = np.where(np.isnan(harvest_j), usual_j, mixed_j)

    def predict(self, first: int, count: int) -> Floats:
        return np.nan_to_num(self._usual_j[(first + np.arange(count)) % self._slots]) * self._scale
