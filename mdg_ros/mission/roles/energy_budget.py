"""Sensor states and the forecast in, budgets out."""

from __future__ import annotations

import math

import numpy as np

from mdg_ros.arrays import Bools
from mdg_ros.mission.clock import StateBarrier
from mdg_ros.mission.messages import INFO, WARNING, Budgets, Notice, SensorState
from mdg_ros.mission.role import Handlers, Port, Role
from mdg_ros.planning.energy.budget import horizon, period_budget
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
        self._forecast = make_forecast(scenario)
        self._barrier = StateBarrier(scenario)
        self._next_period = 0
        self._slots = math.ceil(_REMEMBERED_DAYS * DAY_S / self._field.period_s)
        self._told: dict[str, list[str]] = {}

    def handlers(self) -> Handlers:
        return {SensorState: self._on_state}

    def start(self) -> None:
        done = [budgets.period for budgets in self.republish(Budgets)]
        if done:
            self._next_period = done[-1] + 1
            for period in range(max(done[-1] - self._slots, 0), done[-1]):
                seen = self.load(f"harvest/{period % self._slots}")
                if seen and seen[0] == period:
                    self._forecast.observe(period, np.array(seen[1], float))
        self._schedule()

    def wake(self) -> None:
        if self._barrier.closes_s == math.inf:
            period = period_at(self.now_s, self._field.period_s)
            self._next_period = period + 1
            if period < (self._scenario.periods or math.inf):
                self._barrier.open(period, self.now_s)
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
            self._plan(self._barrier.period)
        self._schedule()

    def _plan(self, period: int) -> None:
        scenario, count = self._scenario, len(self._scenario.ids)
        battery_j = scenario.hardware.initial_j.copy()
        harvested_j = np.full(count, np.nan)
        alive, silent = np.ones(count, bool), np.ones(count, bool)
        for i, state in self._barrier.latest.items():
            owed_j = state.buffered_kbit * self._field.costs.tx_j_per_kbit
            battery_j[i], alive[i] = max(state.battery_j - owed_j, 0.0), state.alive
            if i in self._barrier.present:
                silent[i] = False
                harvested_j[i] = state.harvested_j if state.alive else np.nan
        if period > 0:
            self._forecast.observe(period - 1, harvested_j)
            slot = (period - 1) % self._slots
            self.save(f"harvest/{slot}", [period - 1, harvested_j.tolist()])

        forecast_j = self._forecast.predict(period, horizon(scenario, period))
        budget = period_budget(scenario, battery_j, forecast_j)
        budget_j = budget.budget_j * alive
        figures = (budget_j, forecast_j[0], budget.relative_energy)
        self.publish_durable(Budgets(self.now_s, period, scenario.ids, *figures), period)
        self._tell("sensors_down", "Down, and routed round", ~alive)
        self._tell("sensors_silent", "Sent no state, and planned for from their last", silent)
        # Warn only of batteries that are well below the neutral level.
        short = budget.below_neutral & alive & (battery_j < scenario.hardware.neutral_j / 2)
        self._tell("low_energy", "Too little sun to regain the neutral level", short)

    def _tell(self, kind: str, what: str, who: Bools) -> None:
        names = [self._scenario.ids[i] for i in np.flatnonzero(who)]
        if set(names) - set(self._told.get(kind, [])):
            self.notify(kind, f"{what}: {abbreviate(names)}.", WARNING)
        elif not names and self._told.get(kind):
            self.notify(kind, f"{what}: none any more.", INFO)
        self._told[kind] = names
