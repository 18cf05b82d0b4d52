"""Compares harvest forecasts on measured sun, by what a sensor gets to spend.

    MDG_DATA=FOLDER python benchmarks/forecast.py

Budgets are planned again each hour over 48 hours, as in a mission. The score is the geometric mean
of what is left for data, as a share of the steadiest budgets that knowing the weather allows.
"""

from __future__ import annotations

import os
from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.graph.vehicles import with_mission_margins
from mdg_ros.planning.energy.budget import (
    horizon,
    period_budget,
    steadiest_budgets,
)
from mdg_ros.planning.energy.forecast import Forecast, make_forecast
from mdg_ros.scenario.load import scenario_from_dict
from mdg_ros.scenario.model import Scenario

SLOTS = 24
PERIODS = 26 * SLOTS
SEASONS = [f"2017-{month:02d}-04" for month in (1, 4, 7, 10)]
MONTHS = {
    "midc_bms_2023-01_1min.txt": ["2023-01-04"],
    "midc_bms_2023-06_1min.txt": ["2023-06-04"],
    "723170TYA.CSV": SEASONS,
    "test_read_psm3.csv": SEASONS,
    "tmy_45.000_8.000_2005_2023.csv": SEASONS,
}
SETUPS = {"108 J": (108, True), "40 J": (40, True), "108 J, no past": (108, False)}
# A period with nothing to spend counts as this share of the steadiest budget.
STARVED_SHARE = 0.01


class Daily:
    """What the three published predictors share: the last days, and the last few hours."""

    def __init__(self, scenario: Scenario, days: int) -> None:
        self.hours: deque[Floats] = deque(maxlen=(days + 1) * SLOTS)
        self.dark = np.zeros(len(scenario.ids))
        for period in range(-scenario.sun.past_periods, 0):
            self.observe(period, scenario.harvest_j(period, 1)[0])

    def observe(self, period: int, harvest_j: Floats) -> None:
        self.hours.append(harvest_j)

    def days(self) -> Floats:
        """Days x slots x sensors, each day starting at this hour; the last has just ended."""
        hours = [self.dark] * (SLOTS - len(self.hours)) + list(self.hours)
        return np.array(hours[len(hours) % SLOTS :]).reshape(-1, SLOTS, len(self.dark))


class Ewma(Daily):
    """Kansal et al. 2007: each hour of the day is a weighted mean of that hour on earlier days."""

    def __init__(self, scenario: Scenario, kept: float) -> None:
        super().__init__(scenario, days=30)
        self.kept = kept

    def predict(self, first: int, count: int) -> Floats:
        days = self.days()
        usual = np.average(days, axis=0, weights=self.kept ** np.arange(len(days))[::-1])
        return usual[np.arange(count) % SLOTS]


class Wcma(Daily):
    """Recas Piorno et al. 2009: the mean of D days, times how the last K hours compared with it.

    It predicts one slot. Here its factor fades over `fade_h`, so that it reaches 48 hours.
    """

    def __init__(self, scenario: Scenario, days: int, fade_h: float) -> None:
        super().__init__(scenario, days)
        self.fade_h = fade_h

    def predict(self, first: int, count: int) -> Floats:
        days, k, last_weight = self.days(), 3, 0.3
        usual, before = days.mean(axis=0), days[: max(len(days) - 1, 1)].mean(axis=0)
        lit = before[-k:] > 0.05 * before.max(axis=0)
        ratios = np.divide(days[-1, -k:], before[-k:], out=np.ones(lit.shape), where=lit)
        gap = np.average(ratios, axis=0, weights=np.arange(1, k + 1))
        ahead = np.arange(count)
        predicted = usual[ahead % SLOTS] * (1 + (gap - 1) * np.exp(-ahead / self.fade_h)[:, None])
        predicted[0] += last_weight * (days[-1, -1] - predicted[0])
        return predicted


class ProEnergy(Daily):
    """Cammarano et al. 2012: what followed the P stored days most like the last K hours."""

    def __init__(self, scenario: Scenario, days: int, profiles: int) -> None:
        super().__init__(scenario, days)
        self.profiles = profiles

    def predict(self, first: int, count: int) -> Floats:
        days, k, last_weight, reach = self.days(), 5, 0.5, 3
        profile = days[0]
        if len(days) > 1:
            distance = np.abs(days[:-1, -k:] - days[-1, -k:]).mean(axis=(1, 2))
            alike = len(distance) - 1 - np.argsort(distance[::-1], kind="stable")[: self.profiles]
            weights = 1 + 1e-9 - distance[alike] / (distance[alike].sum() + 1e-12)
            profile = np.average(days[alike + 1], axis=0, weights=weights)
        ahead = np.arange(count)
        weight = (last_weight * np.maximum(1 - ahead / reach, 0))[:, None]
        return weight * days[-1, -1] + (1 - weight) * profile[ahead % SLOTS]


def knowing(scenario: Scenario) -> Forecast:
    document = scenario.settings.model_dump()
    document["solar"]["forecast"] = "perfect"
    return make_forecast(scenario_from_dict(document))


FORECASTS: dict[str, Callable[[Scenario], Forecast]] = {
    "The true next 48 hours": knowing,
    "EWMA, keeps 0.5 a day": partial(Ewma, kept=0.5),
    "EWMA, keeps 0.9 a day": partial(Ewma, kept=0.9),
    "WCMA, 4 days": partial(Wcma, days=4, fade_h=6),
    "WCMA, 20 days": partial(Wcma, days=20, fade_h=6),
    "Pro-Energy, best of 14 days": partial(ProEnergy, days=14, profiles=1),
    "Pro-Energy, best 9 of 20 days": partial(ProEnergy, days=20, profiles=9),
    "`learned`": make_forecast,
}


def months(folder: Path) -> Iterator[dict]:
    for file, starts in MONTHS.items():
        for start in starts:
            solar = {"file": file, "start": start, "forecast": "learned"}
            document = {
                "sensors": [{"id": n, "x": 0, "y": 0, "shade": n * 0.3} for n in range(3)],
                "depot": [0, 0],
                "mission": {"periods": PERIODS, "period_s": 3600, "travel_budget_m": 0},
                "vehicle": {"speed_mps": 1},
                "radio": {"range_m": 1, "rate_kbps": 1, "tx_j_per_kbit": 1, "rx_j_per_kbit": 1},
                "sensor": {
                    "sense_j_per_kbit": 1,
                    "battery_j": 1,
                    "panel_m2": 1e-4,
                    "efficiency": 0.1,
                },
                "solar": solar,
            }
            yield scenario_from_dict(document, folder).settings.model_dump()


def set_up(month: dict, battery_j: float, with_past: bool) -> Scenario:
    sensor = {"battery_j": battery_j, "initial_j": None, "neutral_j": None, "idle_w": 3e-5}
    solar = month["solar"] | ({} if with_past else {"past_w_m2": None})
    scenario = scenario_from_dict(month | {"sensor": month["sensor"] | sensor, "solar": solar})
    return with_mission_margins(scenario)


def trial(scenario: Scenario, forecast: Forecast) -> tuple[float, float, float]:
    """The share of the best spending, and the relative errors of the next hour and the next day."""
    sensor, harvest_j = scenario.settings.sensor, scenario.harvest_j(0, PERIODS)
    battery_j = np.full(len(scenario.ids), sensor.initial_j)
    best_j = steadiest_budgets(
        harvest_j, battery_j, capacity_j=sensor.battery_j, end_j=sensor.neutral_j
    )
    spent_j, hour_error_j, day_error_j = np.zeros_like(harvest_j), 0.0, 0.0
    for period, sun_j in enumerate(harvest_j):
        predicted_j = forecast.predict(period, horizon(scenario, period))
        miss_j = predicted_j[:SLOTS] - harvest_j[period : period + SLOTS]
        hour_error_j += np.abs(miss_j[0]).sum()
        day_error_j += np.abs(miss_j.sum(axis=0)).sum() / SLOTS
        budget_j = period_budget(scenario, battery_j, predicted_j).budget_j
        spent_j[period] = np.minimum(budget_j, battery_j + sun_j)
        battery_j = np.minimum(battery_j + sun_j - spent_j[period], sensor.battery_j)
        forecast.observe(period, sun_j)
    idle_j = sensor.idle_w * 3600
    shares = np.maximum((spent_j - idle_j) / (best_j - idle_j), STARVED_SHARE)
    total_j = harvest_j.sum()
    return float(np.exp(np.log(shares).mean())), hour_error_j / total_j, day_error_j / total_j


def main() -> None:
    if not os.environ.get("MDG_DATA"):
        print("Skipped: MDG_DATA does not name the folder of public data files.")
        return
    loaded = list(months(Path(os.environ["MDG_DATA"], "solar")))
    setups = [[set_up(month, *setup) for month in loaded] for setup in SETUPS.values()]
    header = ["Forecast", *SETUPS, "Worst month", "Error, next hour", "Error, next day"]
    print("| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for name, make in FORECASTS.items():
        results = np.array([[trial(month, make(month)) for month in setup] for setup in setups])
        shares = [
            f"{share:.3f}" for share in (*results[..., 0].mean(axis=1), results[..., 0].min())
        ]
        errors = [f"{error:.0%}" for error in results[0, :, 1:].mean(axis=0)]
        print("| " + " | ".join([name, *shares, *errors]) + " |", flush=True)


if __name__ == "__main__":
    main()
