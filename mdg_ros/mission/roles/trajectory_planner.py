"""Budgets in; the period's routes out at once, and each sortie's path when it is due to leave."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mdg_ros.mission.clock import StateBarrier, reply_timeout_s
from mdg_ros.mission.codec import from_plain, to_plain
from mdg_ros.mission.fleet_watch import FleetWatch
from mdg_ros.mission.legs import timed_path
from mdg_ros.mission.messages import (
    ERROR,
    INFO,
    Budgets,
    Itinerary,
    MissionState,
    Notice,
    Path,
    PlannedSortie,
    RatePlan,
    Schedule,
    SensorState,
    TourMessage,
    TourReport,
    VehicleState,
)
from mdg_ros.mission.role import Handlers, Port, Role
from mdg_ros.planning.learning.belief import RadioBelief
from mdg_ros.planning.period import PeriodPlanner
from mdg_ros.planning.radio import tries_of
from mdg_ros.planning.sorties.dispatcher import Books, Load, Outing
from mdg_ros.planning.sorties.sortie import Departure, timed
from mdg_ros.scenario.model import Scenario, period_at
from mdg_ros.wording import abbreviate, counted, duration, tour_name

_REVIEWS_PER_PERIOD = 12
# Idle vehicles report as often. A review falls between two reports, so that none can overtake it.
_REVIEW_PHASE = 0.41
_SILENT_REVIEWS = 3


class TrajectoryPlanner(Role):
    sends = (TourMessage, Itinerary, Path, Schedule, Notice)

    def __init__(self, port: Port, scenario: Scenario, seconds: float | None = None) -> None:
        super().__init__(port)
        self._scenario = scenario
        self._period_s = scenario.settings.mission.period_s
        self._review_s = self._period_s / _REVIEWS_PER_PERIOD
        self._planner = PeriodPlanner(scenario, seconds)
        self._dispatcher = self._planner.dispatcher
        self._belief = RadioBelief(scenario) if scenario.settings.radio.learns else None
        self._learned_s: dict[str, float] = {}  # by vehicle, its last report that was learned from
        self._barrier = StateBarrier(scenario)
        self._budgets: Budgets | None = None
        self._tours: dict[int, TourMessage] = {}
        self._rate_plans: dict[int, RatePlan] = {}
        self._paths: dict[str, Path] = {}
        self._boundary = 1  # the next period at whose start sensors say what they hold
        self._next_review_s, self._leaves_s = 0.0, math.inf
        self._schedule: Schedule | None = None
        self._problems: dict[str, str] = {}
        self._told_late: set[int] = set()
        self._is_ended = False

    def handlers(self) -> Handlers:
        return {
            Budgets: self._on_budgets,
            RatePlan: self._on_rate_plan,
            MissionState: self._on_mission_state,
            SensorState: self._on_state,
            TourReport: self._on_tour_report,
            VehicleState: lambda state: self._watch.hear(state),
        }

    def start(self) -> None:
        names, self._started_s = self._scenario.vehicles, self.now_s or -1.0
        self._watch = FleetWatch(names, self.now_s, _SILENT_REVIEWS * self._review_s)
        self._tours = {tour.period: tour for tour in self.republish(TourMessage)}
        sent = [itinerary for name in names for itinerary in self.republish(Itinerary, name)]
        self._paths = {name: path for name in names for path in self.republish(Path, name)}
        if kept := self.load("books"):
            self._boundary, self._dispatcher.books = kept[0], from_plain(Books, kept[1])
            self._dispatcher.follow_paces()
        elif kept := self.load("progress"):
            self._take_over(sent, *kept)
        if self._belief and (kept := self.load("belief")):
            self._belief.restore(kept[0])
            self._learned_s = kept[1]
            self._planner.learn(max(self._tours, default=0), self._belief)
        if (rounds := self._planner.rounds) and (kept := self.load("round")):
            rounds.resume(from_plain(type(rounds.plan), kept))
        self._next_review_s = self._review_after_s()
        if self.now_s:  # a restarted process has yet to receive the latched rates and reports
            self._leaves_s = self.now_s + reply_timeout_s(self._scenario) / 2
            self._dispatcher.restarted(self.now_s)
        self._carry_on(dispatch=False)

    def wake(self) -> None:
        boundary = period_at(self.now_s, self._period_s)
        if boundary >= self._boundary and self._barrier.closes_s == math.inf:
            self._barrier.open(boundary, self.now_s)
        if self.now_s >= self._next_review_s:
            self._next_review_s = self._review_after_s()
            self._review()
        self._carry_on(dispatch=True)

    def _on_budgets(self, budgets: Budgets) -> None:
        if budgets.period > max(self._tours, default=-1):
            self._budgets = budgets
            self._carry_on(dispatch=False)

    def _on_rate_plan(self, plan: RatePlan) -> None:
        self._rate_plans = _newest({**self._rate_plans, plan.period: plan})
        if tour := self._tours.get(plan.period):
            is_news = plan.time_s > self._started_s
            # By contact, the base cannot tell when a sensor gets its new next hops.
            if self._planner.rounds and is_news and not self._scenario.settings.radio.by_contact:
                earlier_s, links = (plan.period - 2) * self._period_s, (plan.tail, plan.head)
                self._dispatcher.books.holdings.relay(plan.upload_kbit <= 0, *links, earlier_s)
            self._dispatcher.adopt(plan.period, tour.route, plan.contacts, tour.uploads_in_passing)
            self._carry_on(dispatch=is_news)

    def _on_mission_state(self, state: MissionState) -> None:
        if state.ended_early:
            self._is_ended = True
            self._carry_on(dispatch=True)

    def _on_state(self, state: SensorState) -> None:
        self._barrier.hear(state)
        if self._belief:
            self._belief.hear_links(state)
        self._carry_on(dispatch=False)

    def _on_tour_report(self, report: TourReport) -> None:
        if self._belief and report.time_s > self._learned_s.get(report.vehicle, -1.0):
            self._learned_s[report.vehicle] = report.time_s
            places = np.column_stack([report.attempt_x_m, report.attempt_y_m])
            counts = (report.attempt_tries, report.attempt_acks, report.vehicle)
            self._belief.hear_attempts(report.time_s, report.attempt_sensor, places, *counts)
            if self.port.checkpoint is not None:
                self.save("belief", [self._belief.kept(), self._learned_s])
        travel_m = report.travel_m if report.left_s else None
        if not report.completed:
            self._dispatcher.spoilt(report.tour_id, self.now_s)
        self._dispatcher.time(report.tour_id, report.moving_s)
        self._dispatcher.returned(report.tour_id, report.time_s, travel_m, report.collected)
        rounds, is_news = self._planner.rounds, report.time_s > self._started_s
        if rounds and self._belief and is_news and rounds.has_stranded_data:
            # A relief must not try the place that has just failed.
            self._planner.learn(max(self._tours, default=0), self._belief)
            rounds.replan(self.now_s, rounds.plan.budget_j)
        self._save()
        self._carry_on(dispatch=is_news)

    def _carry_on(self, *, dispatch: bool) -> None:
        if self._barrier.close(self.now_s):
            self._observe()
            dispatch = True
        if dispatch and self._barrier.closes_s == math.inf:
            self._dispatch()
        # A vehicle is sent off first: it must not wait for the next search.
        if self._budgets is not None and self._budgets.period < self._boundary:
            self._plan(self._budgets)
            self._budgets = None
        due_s = self._barrier.closes_s
        if due_s == math.inf:
            due_s = min(self._boundary * self._period_s, self._leaves_s)
        self.wake_s = min(self._next_review_s, due_s)

    def _observe(self) -> None:
        period, kbit = self._barrier.period, np.full(len(self._scenario.ids), np.nan)
        for i, state in self._barrier.present.items():
            kbit[i] = state.buffered_kbit if state.alive else 0.0
        self._boundary = period + 1
        self._dispatcher.books.holdings.observe(period * self._period_s, kbit)
        if not self._rate_plans and self.now_s > self._started_s + self._review_s:
            self.notify(
                "no_plan", f"No tour leaves after period {period - 1}: it has no plan.", ERROR
            )

    def _plan(self, budgets: Budgets) -> None:
        if self._belief:
            self._planner.learn(budgets.period, self._belief)
        offer = self._planner.offer(budgets.period, budgets.budget_j, budgets.relative_energy)
        radio = self._planner.timetable.field(0).radio
        known: dict[str, Any] = {}
        if radio.known_disks or radio.known_links:
            known = {
                "upload_delivery": 1 / tries_of(offer.delivery, len(radio.xy)),
                "link_low": radio.links[:, 0],
                "link_high": radio.links[:, 1],
                "link_delivery": radio.link_delivery,
            }
        message = TourMessage(
            self.now_s,
            budgets.period,
            offer.route.points[:, 0],
            offer.route.points[:, 1],
            uploads_in_passing=offer.uploads_in_passing,
            stops=tuple(window for window in offer.windows if window.is_stop),
            passes=tuple(window for window in offer.windows if not window.is_stop),
            aggregation_nodes=np.array(offer.aggregation_nodes, np.int64),
            span_s=offer.span_s,
            **known,
        )
        self._tours = _newest({**self._tours, budgets.period: message})
        self._save()
        self.publish_durable(message, budgets.period)

    def _review(self) -> None:
        """Plan without the vehicles that are lost or grounded, until they are back."""
        now_s, dispatcher, watch = self.now_s, self._dispatcher, self._watch
        for outing in dispatcher.give_up(now_s, watch.silent(now_s)):
            text = f"{tour_name(outing.tour_id, outing.sortie.vehicle)} was never reported."
            self.notify("no_tour_report", text, ERROR)
            dispatcher.spoilt(outing.tour_id, now_s)
        absent = watch.out_of_service(now_s, {o.sortie.vehicle for o in dispatcher.books.out})
        serving = {v: watch.endurance_s(v) for v in self._scenario.vehicles if v not in absent}
        dispatcher.set_fleet(now_s, serving)
        problems = dispatcher.problems()
        if self._planner.rounds:
            problems |= {
                f"out_of_service/{name}": f"{name or 'The vehicle'} is out of service: {why}."
                for name, why in absent.items()
            }
        for kind in sorted(problems.keys() ^ self._problems.keys()):
            if kind in problems:
                self.notify(kind, problems[kind])
            else:
                self.notify(kind, f"No longer so: {self._problems[kind]}", INFO)
        self._problems = problems
        for path in self._paths.values():
            if now_s < path.at_s[-1]:
                self.send(path)  # for a bag that is played from the middle

    def _dispatch(self) -> None:
        now_s, dispatcher = self.now_s, self._dispatcher
        line_up = [] if self._is_ended else dispatcher.line_up(now_s)
        while line_up and line_up[0].leaves_s <= now_s:
            if sent := dispatcher.send_off(line_up[0], now_s):
                self._send_off(*sent)
            line_up = dispatcher.line_up(now_s)
        self._leaves_s = line_up[0].leaves_s if line_up else math.inf
        self._save()
        self._announce(line_up)

    def _send_off(self, outing: Outing, load: Load) -> None:
        sortie, name = outing.sortie, outing.sortie.vehicle
        field = self._planner.timetable.fleet[name]
        # The vehicle has its measured position, so it needs no margin for straying.
        disks = field.radio.along(sortie.route).known_disks
        itinerary = Itinerary(
            self.now_s,
            period_at(self.now_s, self._period_s) - 1,
            sortie.route_x_m,
            sortie.route_y_m,
            load.uploads_in_passing,
            load.contacts,
            load.backlog_kbit,
            load.waiting_kbit,
            outing.tour_id,
            name,
            self.now_s + sortie.out_s,
            self._dispatcher.detour_m(sortie, self.now_s),
            *(disks.shrunk(-field.position_error_m) if disks else ()),
        )
        self._paths[name] = timed_path(sortie.route, load.contacts, self.now_s, field.pace, name)
        self.publish_durable(itinerary, outing.tour_id)
        self.publish_durable(self._paths[name])
        self._save()

    def _announce(self, line_up: list[Departure]) -> None:
        """Publish the timetable if it has changed, and name sensors that are newly late."""
        late = set(self._dispatcher.late(self.now_s, line_up).tolist())
        if late and self._rate_plans:
            rates = self._rate_plans[max(self._rate_plans)]
            while behind := set(rates.tail[np.isin(rates.head, list(late))].tolist()) - late:
                late |= behind
        age = duration(self._scenario.settings.mission.max_age_s or 0.0)
        # In a long delay, the operator hears of more sensors only once their number has grown.
        if len(new := sorted(late - self._told_late)) > len(self._told_late) / 10:
            names = abbreviate([self._scenario.ids[i] for i in new])
            who = f"{counted(len(late), 'sensor')}, newly at {names}"
            self.notify("late", f"Data will wait longer than {age} at {who}.")
            self._told_late |= late
        elif self._told_late and not late:
            self.notify("late", "No sensor is late any more.", INFO)
            self._told_late = set()

        sorties = tuple(
            PlannedSortie(s.vehicle, leaves_s, leaves_s + s.out_s, s.route_x_m, s.route_y_m)
            for s, leaves_s in line_up
        )
        is_done = self._dispatcher.is_done(self.now_s, line_up)
        is_done |= self._is_ended and not self._dispatcher.books.out
        schedule = Schedule(self.now_s, sorties, np.array(sorted(late), np.int64), is_done)
        last = self._schedule and to_plain(replace(self._schedule, time_s=self.now_s))
        if last != to_plain(schedule):
            self._schedule = schedule
            self.send(schedule)

    def _review_after_s(self) -> float:
        passed = period_at(self.now_s - _REVIEW_PHASE * self._review_s + 1e-3, self._review_s)
        return round((passed + 1 + _REVIEW_PHASE) * self._review_s, 3)

    def _save(self) -> None:
        if self.port.checkpoint is not None:
            self.save("books", [self._boundary, to_plain(self._dispatcher.books)])
            if self._planner.rounds:
                self.save("round", to_plain(self._planner.rounds.plan))

    def _take_over(
        self,
        sent: list[Itinerary],
        boundary: int,
        travelled_m: float,
        unreported: list[list[float]],
    ) -> None:
        """From the checkpoint of release 0.1, which had one vehicle."""
        books, field = self._dispatcher.books, self._planner.timetable.field(0)
        self._boundary, books.next_period, books.travelled_m = boundary, boundary - 1, travelled_m
        books.next_tour_id = 1 + max((itinerary.tour_id for itinerary in sent), default=-1)
        books.out = tuple(
            Outing(
                i.tour_id, timed(field, "", i.route, ()), i.time_s, i.time_s + 2 * self._period_s
            )
            for i in sent
            if i.tour_id in [tour_id for tour_id, _ in unreported]
        )


def _newest(numbered: dict) -> dict:
    return {number: numbered[number] for number in sorted(numbered)[-3:]}
