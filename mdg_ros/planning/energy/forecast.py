"""What each sensor is expected to harvest. docs/design/forecast.md compares the alternatives."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.scenario.model import DAY_S, LONG_NIGHT_S, Scenario

_MOST_SLOTS = 96
_KEPT_PER_DAY = 0.9
_DULL_DAY_W_M2 = 60.0
"""Assumed for the times of day that a sensor has never reported, once a night could be over."""
_RECENT_S = 3 * 3600.0
_PERSISTS_S = 12 * 3600.0
_BRIGHTEST_RATIO = 3.0


class Forecast(Protocol):
    def observe(self, period: int, harvest_j: Floats) -> None:
        """Learn what each sensor harvested in a finished period; NaN where it did not report."""

    def predict(self, first: int, count: int) -> Floats:
        """Joules, periods x sensors, where `first` is the period about to begin."""


def make_forecast(scenario: Scenario) -> Forecast:
    """The forecast that `solar.forecast` names. A learned one has already seen the past."""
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
    """Each sensor's usual day, an EWMA, scaled by how the last hours compared with it.

    The day is cut into equal slots, and a period counts towards each by the time that they share.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._period_s = scenario.settings.mission.period_s
        self._bias = 1 + scenario.settings.solar.forecast_error
        self._unseen_w = _DULL_DAY_W_M2 * scenario.panel_gain_m2
        slots = min(max(round(DAY_S / self._period_s), 1), _MOST_SLOTS)
        self._slot_s = DAY_S / slots
        self._seen_j = np.zeros((slots, len(scenario.ids)))
        self._seen_s = np.zeros_like(self._seen_j)
        self._recent_j = np.zeros(len(scenario.ids))
        self._recent_usual_j = np.zeros_like(self._recent_j)
        self._now = -scenario.sun.past_periods

    def observe(self, period: int, harvest_j: Floats) -> None:
        reported = np.isfinite(harvest_j)
        harvest_j = np.where(reported, np.maximum(harvest_j, 0.0), 0.0)
        shared_s = self._shared_s(period, 1).T * reported
        compared = reported & ((self._seen_s > 0) | (shared_s == 0)).all(axis=0)
        fading = self._fading(period + 1)
        self._recent_j = fading * self._recent_j + compared * harvest_j
        usual_j = (shared_s * self._usual_w()).sum(axis=0)
        self._recent_usual_j = fading * self._recent_usual_j + compared * usual_j
        self._now = max(self._now, period + 1)

        kept = _KEPT_PER_DAY ** (shared_s / self._slot_s)
        self._seen_j = kept * self._seen_j + shared_s * harvest_j / self._period_s
        self._seen_s = kept * self._seen_s + shared_s

    def predict(self, first: int, count: int) -> Floats:
        usual_w, fading = self._usual_w(), self._fading(first)
        # At night both sums are tiny. Adding an hour's mean harvest to each keeps the ratio near 1.
        anchor_j = usual_w.mean(axis=0) * 3600 + np.finfo(float).tiny
        weather = (fading * self._recent_j + anchor_j) / (fading * self._recent_usual_j + anchor_j)
        ahead_s = (np.arange(count)[:, None] + 0.5) * self._period_s
        scale = 1 + (np.minimum(weather, _BRIGHTEST_RATIO) - 1) * np.exp(-ahead_s / _PERSISTS_S)
        shared_s = self._shared_s(first, count)
        guessed_j = shared_s @ (self._seen_s == 0) * self._unseen_w * (ahead_s > LONG_NIGHT_S)
        return (shared_s @ usual_w * scale + guessed_j) * self._bias

    def _usual_w(self) -> Floats:
        return self._seen_j / np.where(self._seen_s > 0, self._seen_s, 1.0)

    def _fading(self, period: int) -> float:
        return float(np.exp(-max(period - self._now, 0) * self._period_s / _RECENT_S))

    def _shared_s(self, first: int, count: int) -> Floats:
        """The seconds that each period spends in each slot."""
        days, into_s = np.divmod((first + np.arange(count + 1))[:, None] * self._period_s, DAY_S)
        in_slot_s = np.clip(into_s - np.arange(len(self._seen_j)) * self._slot_s, 0, self._slot_s)
        shared_s = np.diff(days * self._slot_s + in_slot_s, axis=0)
        return np.where(shared_s > 1e-6 * self._period_s / len(self._seen_j), shared_s, 0.0)
