"""Budgets in; the tour out at once, and its path when it is due to leave."""

from __future__ import annotations

import math

import numpy as np

from mdg_ros.mission.clock import StateBarrier, period_at
from mdg_ros.mission.legs import timed_path
from mdg_ros.mission.messages import (
    ERROR,
    Budgets,
    Itinerary,
    Notice,
    Path,
    RatePlan,
    SensorState,
    TourMessage,
    TourReport,
)
from mdg_ros.mission.role import Handlers, Port, Role
from mdg_ros.mission.sensor_link import BATCHES_PER_PERIOD
from mdg_ros.planning.period import PeriodPlanner
from mdg_ros.planning.tours.contacts import with_backlog
from mdg_ros.scenario.model import Scenario

_REPEATS_PER_PERIOD = 12
# A vehicle drives a little further than planned, so the last tour keeps this share in hand.
_STRAY_SHARE = 0.004
# Data comes in whole batches, so a sensor may hold this much more than planned with no backlog.
_ROUNDING_SHARE = 3 / BATCHES_PER_PERIOD


class TrajectoryPlanner(Role):
    sends = (TourMessage, Itinerary, Path, Notice)

    def __init__(self, port: Port, scenario: Scenario, seconds: float | None = None) -> None:
        super().__init__(port)
        self._scenario = scenario
        self._period_s = scenario.settings.mission.period_s
        self._planner = PeriodPlanner(scenario, seconds)
        self._timetable = self._planner.timetable
        self._barrier = StateBarrier(scenario)
        self._budgets: Budgets | None = None
        self._tours: dict[int, TourMessage] = {}
        self._rate_plans: dict[int, RatePlan] = {}
        self._path: Path | None = None
        self._boundary = 1  # the next period at whose start a tour may leave
        self._travelled_m = 0.0
        self._unreported_m: dict[int, float] = {}
        """By tour id: the planned length of each tour whose real length is not known yet."""
        self._next_tour_id = 0
        self._backlog_kbit = 0.0

    def handlers(self) -> Handlers:
        return {
            Budgets: self._on_budgets,
            RatePlan: self._on_rate_plan,
            SensorState: self._on_state,
            TourReport: self._on_tour_report,
        }

    def start(self) -> None:
        self._tours = {tour.period: tour for tour in self.republish(TourMessage)}
        self._next_tour_id = 1 + max((i.tour_id for i in self.republish(Itinerary)), default=-1)
        self._path = next(iter(self.republish(Path)), None)
        if kept := self.load("progress"):
            self._boundary, self._travelled_m, unreported = kept
            self._unreported_m = dict(unreported)
        self._carry_on()

    def wake(self) -> None:
        boundary = period_at(self.now_s, self._period_s)
        if boundary >= self._boundary and self._barrier.closes_s == math.inf:
            self._barrier.open(boundary, self.now_s)
        elif self._path is not None and self.now_s < self._path.at_s[-1]:
            self.send(self._path)  # for a bag that is played from the middle
        self._carry_on()

    def _on_budgets(self, budgets: Budgets) -> None:
        if budgets.period > max(self._tours, default=-1):
            self._budgets = budgets
            self._carry_on()

    def _on_rate_plan(self, plan: RatePlan) -> None:
        self._rate_plans = _newest({**self._rate_plans, plan.period: plan})

    def _on_state(self, state: SensorState) -> None:
        self._barrier.hear(state)
        self._carry_on()

    def _on_tour_report(self, report: TourReport) -> None:
        if report.tour_id in self._unreported_m:
            self._travelled_m += report.travel_m - self._unreported_m.pop(report.tour_id)
            self._save()

    def _carry_on(self) -> None:
        if self._barrier.close(self.now_s):
            self._boundary = self._barrier.period + 1
            if self._timetable.has_tour(self._barrier.period - 1):
                self._depart(self._barrier.period - 1)
            self._save()
        # The vehicle is sent off first: it must not wait for the next tour's search.
        if self._budgets is not None and self._budgets.period < self._boundary:
            self._plan(self._budgets)
            self._budgets = None
        repeat_s = self._period_s / _REPEATS_PER_PERIOD
        due_s = self._barrier.closes_s
        if due_s == math.inf:
            due_s = self._boundary * self._period_s
        self.wake_s = min((period_at(self.now_s, repeat_s) + 1) * repeat_s, due_s)

    def _plan(self, budgets: Budgets) -> None:
        period, travelled_m = budgets.period, self._travelled_m
        if period == self._timetable.last_tour:
            travelled_m += _STRAY_SHARE * self._timetable.length_bound_m(period, travelled_m, 1)
        tour, windows = self._planner.tour(
            period, budgets.budget_j, budgets.relative_energy, travelled_m, self._backlog_kbit
        )
        message = TourMessage(
            self.now_s,
            budgets.period,
            tour.route.points[:, 0],
            tour.route.points[:, 1],
            uploads_in_passing=tour.uploads_in_passing,
            stops=tuple(window for window in windows if window.is_stop),
            passes=tuple(window for window in windows if not window.is_stop),
            aggregation_nodes=np.array(tour.aggregation_nodes, np.int64),
        )
        self._tours = _newest({**self._tours, budgets.period: message})
        self.publish_durable(message, budgets.period)

    def _depart(self, period: int) -> None:
        """Send the vehicle on the newest tour that has rates, waiting longer for any backlog."""
        if self._timetable.last_tour is not None and period > self._timetable.last_tour:
            return
        planned = [t for t in self._tours if t <= period and t in self._rate_plans]
        if not planned:
            self.notify("no_plan", f"No tour leaves after period {period}: it has no plan.", ERROR)
            return
        tour, rates = self._tours[max(planned)], self._rate_plans[max(planned)]
        waiting_kbit = rates.upload_kbit.copy()
        for i, state in self._barrier.present.items():
            waiting_kbit[i] = state.buffered_kbit if state.alive else 0.0
        backlog_kbit = waiting_kbit - rates.upload_kbit
        backlog_kbit[backlog_kbit <= _ROUNDING_SHARE * rates.upload_kbit] = 0.0
        field = self._timetable.field(tour.period)
        contacts, carried_kbit = with_backlog(field, tour.route, rates.contacts, backlog_kbit)
        self._backlog_kbit = float((backlog_kbit - carried_kbit).sum())

        self._travelled_m += tour.route.length_m
        tour_id, self._next_tour_id = self._next_tour_id, self._next_tour_id + 1
        self._unreported_m = _newest({**self._unreported_m, tour_id: tour.route.length_m})
        itinerary = Itinerary(
            self.now_s,
            period,
            tour.route_x_m,
            tour.route_y_m,
            tour.uploads_in_passing,
            contacts,
            carried_kbit,
            waiting_kbit,
            tour_id,
        )
        vehicle = self._scenario.settings.vehicle
        self._path = timed_path(tour.route, contacts, self.now_s, vehicle)
        self.publish_durable(itinerary, tour_id)
        self.publish_durable(self._path)

    def _save(self) -> None:
        self.save("progress", [self._boundary, self._travelled_m, [*self._unreported_m.items()]])


def _newest(numbered: dict) -> dict:
    return {number: numbered[number] for number in sorted(numbered)[-3:]}
