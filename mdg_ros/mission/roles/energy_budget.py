"""Sensor states and the forecast in, budgets out."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from mdg_ros.arrays import Bools, Floats
from mdg_ros.mission.clock import StateBarrier
from mdg_ros.mission.messages import INFO, WARNING, Budgets, Notice, SensorState
from mdg_ros.mission.role import Handlers, Port, Role
from mdg_ros.mission.sensor_bounds import believed, bounds_of
from mdg_ros.planning.energy.budget import horizon, later_budgets_j, period_budget
from mdg_ros.planning.energy.forecast import make_forecast
from mdg_ros.planning.field import FieldModel
from mdg_ros.scenario.model import DAY_S, Scenario, period_at
from mdg_ros.wording import abbreviate

_REMEMBERED_DAYS = 14


class EnergyBudget(Role):
    sends = (Budgets, Notice)

    def __init__(self, port: Port, scenario: Scenario) -> None:
        super().__init__(port)
        self._scenario = scenario
        self._field = FieldModel.of(scenario)
        self._barrier = StateBarrier(scenario)
        self._next_period = 0
        self._expected_j = np.full(len(scenario.ids), np.inf)
        self._observed = np.full(len(scenario.ids), -1)  # each sensor's last known harvest
        self._slots = math.ceil(_REMEMBERED_DAYS * DAY_S / self._field.period_s)
        self._told: dict[str, list[str]] = {}

    def handlers(self) -> Handlers:
        return {SensorState: self._on_state}

    def start(self) -> None:
        self._forecast = make_forecast(self._scenario)  # only now is a real mission's date known
        done = [budgets.period for budgets in self.republish(Budgets)]
        self._next_period = done[-1] + 1 if done else 0
        kept = (self.load(f"harvest/{slot}") for slot in range(self._slots if self.now_s else 0))
        for period, seen_j in sorted(filter(None, kept)):
            self._observe(period, np.array(seen_j, float))
            self._observed[np.isfinite(seen_j)] = period
        self._schedule()

    def wake(self) -> None:
        if self._barrier.closes_s == math.inf:
            period = period_at(self.now_s, self._field.period_s)
            # Even after the end there must be some plan, for the last collection.
            if period < (self._scenario.periods or math.inf) or not self._next_period:
                self._barrier.open(period, self.now_s)
            self._next_period = period + 1
        self._plan_when_ready()

    def _on_state(self, state: SensorState) -> None:
        self._barrier.hear(state)
        self._plan_when_ready()

    def _schedule(self) -> None:
        self.wake_s = self._barrier.closes_s
        if self.wake_s == math.inf and self._next_period < (self._scenario.periods or math.inf):
            self.wake_s = self._next_period * self._field.period_s

    def _plan_when_ready(self) -> None:
        if self._barrier.close(self.now_s):
            period, periods = self._barrier.period, self._scenario.periods
            self._plan(min(period, periods - 1) if periods else period)
        self._schedule()

    def _plan(self, period: int) -> None:
        scenario, count = self._scenario, len(self._scenario.ids)
        battery_j = scenario.hardware.initial_j.copy()
        harvested_j: dict[int, Floats] = defaultdict(lambda: np.full(count, np.nan))
        alive, silent = np.ones(count, bool), np.ones(count, bool)
        for i, state in self._barrier.latest.items():
            owed_j = state.buffered_kbit * self._field.costs.tx_j_per_kbit
            battery_j[i], alive[i] = max(state.battery_j - owed_j, 0.0), state.alive
            if i in self._barrier.present:
                silent[i] = False
                for ended, harvest_j in self._new_harvests(i, state, period):
                    harvested_j[ended][i] = harvest_j
        for ended, seen_j in sorted(harvested_j.items()):
            self._observe(ended, seen_j)
            key = f"harvest/{ended % self._slots}"
            if (before := self.load(key)) and before[0] == ended:
                seen_j = np.fmax(seen_j, before[1])
            self.save(key, [ended, seen_j.tolist()])

        forecast_j = self._forecast.predict(period, horizon(scenario, period))
        if self._is_too_late_to_tell(period):
            battery_j = np.minimum(battery_j, self._expected_j)
        budget = period_budget(scenario, battery_j, forecast_j)
        self._expected_j = battery_j + forecast_j[0] - budget.budget_j
        planned_for, later_j = alive, np.zeros(0)
        if scenario.settings.radio.by_contact:
            later_j = later_budgets_j(scenario, battery_j, forecast_j, budget.budget_j).ravel()
            # Nothing tells of a sensor's return but a visit, so it gets one a day.
            planned_for = alive | (period % math.ceil(DAY_S / self._field.period_s) == 0)
        figures = (budget.budget_j * planned_for, forecast_j[0], budget.relative_energy, later_j)
        self.publish_durable(Budgets(self.now_s, period, scenario.ids, *figures), period)
        self._tell("sensors_down", "Down, and routed round", ~alive)
        self._tell("sensors_silent", "Sent no state, and planned for from their last", silent)
        # Warn only of batteries that are well below the neutral level.
        short = budget.below_neutral & alive & (battery_j < scenario.hardware.neutral_j / 2)
        self._tell("low_energy", "Too little sun to regain the neutral level", short)

    def _observe(self, period: int, harvest_j: Floats) -> None:
        """One impossible harvest would make every other period look poor, and shorten its tour."""
        most_j = [bounds.harvest_w * self._field.period_s for bounds in bounds_of(self._scenario)]
        self._forecast.observe(period, believed(harvest_j, most_j))

    def _is_too_late_to_tell(self, period: int) -> bool:
        """Near the end, a surplus would make large budgets that no sensor would hear of."""
        settings, left = self._scenario.settings, (self._scenario.periods or math.inf) - period
        lag_s = 2 * (settings.mission.max_age_s or 0.0) * settings.radio.by_contact
        return left * settings.mission.period_s < lag_s

    def _new_harvests(self, i: int, state: SensorState, period: int) -> list[tuple[int, float]]:
        """By period. By contact they come late, and several at once."""
        ended, values_j = period, [state.harvested_j] * state.alive
        if len(state.harvests_j):
            ended, values_j = (
                period_at(state.heard_at_s, self._field.period_s),
                state.harvests_j.tolist(),
            )
        found = list(enumerate(values_j, ended - len(values_j)))
        found = [(t, each_j) for t, each_j in found if self._observed[i] < t and each_j >= 0]
        self._observed[i] = found[-1][0] if found else self._observed[i]
        return found

    def _tell(self, kind: str, what: str, who: Bools) -> None:
        names = [self._scenario.ids[i] for i in np.flatnonzero(who)]
        if set(names) - set(self._told.get(kind, [])):
            self.notify(kind, f"{what}: {abbreviate(names)}.", WARNING)
        elif not names and self._told.get(kind):
            self.notify(kind, f"{what}: none any more.", INFO)
        self._told[kind] = names
