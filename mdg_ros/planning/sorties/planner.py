"""Chooses a round. In order: hear every sensor, keep the age, the highest rates, least travel."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from mdg_ros.arrays import Bools, Floats
from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.rates.problem import RateProblem
from mdg_ros.planning.sorties.fitting import Fit, RoundFitter
from mdg_ros.planning.sorties.rota import Rota, Situation
from mdg_ros.planning.sorties.search import reach_of, within_reach
from mdg_ros.planning.sorties.sortie import Fleet, Round
from mdg_ros.planning.timetable import Timetable
from mdg_ros.planning.tours.contacts import Window
from mdg_ros.planning.tours.tour import TourPlanner
from mdg_ros.scenario.model import DAY_S, Scenario

_HEADROOM, _HEADROOM_ONCE_OUTGROWN = 1.04, 1.25
_MOST_SHORTENINGS = 6
_WORTH_RELAYING = 0.9  # a late round leaves sensors to their relays only if it is this much sooner
_POOR = 0.8  # of the best delivery that a sensor could have
_AMPLE_S = 1e9


@dataclass(frozen=True, eq=False)
class RoundPlan:
    """A round, and what it was made for. It is kept for as long as that holds."""

    round: Round
    budget_j: Floats
    """The latest period's."""
    sized_j: Floats
    """The budgets whose data its stops have time for."""
    limits_s: Floats
    """Each vehicle's longest sortie, or 0 for one that was out of service."""
    shortest_s: float = 0.0
    """The interval that it would keep with travel to spare."""
    is_full: bool = True
    """It has time for all the data of `sized_j`. If not, higher budgets would change nothing."""
    paced_s: float = 0.0
    """When its interval was last fitted to the travel that is left."""
    searched_s: float = 0.0


class RoundPlanner:
    def __init__(
        self, scenario: Scenario, timetable: Timetable, rota: Rota, seconds: float | None = None
    ) -> None:
        self._timetable, self._rota, self._seconds = timetable, rota, seconds
        self._seed = scenario.settings.seed
        # A duty cycle limits what one visit can take, as a buffer does.
        self._buffer_kbit = np.minimum(
            scenario.hardware.buffer_kbit, self._field.costs.max_visit_kbit
        )
        self._one_tour = lru_cache(8)(self._one_tour_planner)

    def plan(self, last: RoundPlan, budget_j: Floats, fleet: Fleet, now: Situation) -> RoundPlan:
        field, aim_s = self._field, self._timetable.aim_s
        usable_s = {v: own.tour_limit_s / max(own.pace.slowdown, 1.0) for v, own in fleet.items()}
        limits_s = np.array([usable_s.get(v, 0.0) for v in now.ready_s])
        plan = replace(last, budget_j=budget_j, limits_s=limits_s)
        grown_kbps = field.direct_kbps(budget_j) - field.direct_kbps(last.sized_j)
        powered = field.power_w(budget_j) > 0
        servable = field.radio.connected(within_reach(fleet), powered)
        sized_kbps = field.direct_kbps(last.sized_j).sum()
        is_outgrown = last.is_full and grown_kbps[servable].clip(0).sum() > 0.01 * sized_kbps
        if is_outgrown:
            sized_j = np.maximum(last.sized_j, budget_j * _HEADROOM_ONCE_OUTGROWN)
            plan = replace(plan, sized_j=sized_j)
        if (
            is_outgrown
            or not np.array_equal(limits_s, last.limits_s)
            or self._is_outdated(last, fleet, now)
        ):
            plan = self._search(plan, plan.sized_j, fleet, now)
        elif last.paced_s + aim_s / 2 <= now.now_s < self._timetable.end_s:
            plan = self._paced(plan, now)
            was_on_time = max(last.round.interval_s, self._rota.cycle_s(last.round)) <= aim_s
            if was_on_time and plan.round.interval_s > aim_s:
                plan = self._search(plan, plan.sized_j, fleet, now)

        served = field.radio.connected(plan.round.visited(len(powered)), powered)
        was_powered = field.power_w(last.budget_j) > 0
        may_have_lost_a_link = field.radio.known_links and now.now_s >= plan.searched_s + aim_s / 2
        has_changed = may_have_lost_a_link or not np.array_equal(powered, was_powered)
        if (servable & ~served).any() and has_changed:
            sized_j = np.maximum(plan.sized_j, budget_j)  # a relay is down, or a sensor is back
            plan = self._search(replace(plan, sized_j=sized_j), sized_j * powered, fleet, now)
        return plan

    @property
    def _field(self) -> FieldModel:
        return self._timetable.field(0)

    def _is_outdated(self, plan: RoundPlan, fleet: Fleet, now: Situation) -> bool:
        """Whether what was learned of the radio calls for other routes."""
        if self._field.radio.known_disks is None or not plan.round.sorties:
            return False
        count, round_ = len(plan.budget_j), plan.round
        best = np.max([reach_of(field).delivery for field in fleet.values()], axis=0)
        is_poor = round_.delivery(self._timetable.fleet, count) < _POOR * best
        # One that has gone out of reach is left to its relays. With none, it is still tried.
        powered, within = self._field.power_w(plan.budget_j) > 0, within_reach(fleet)
        is_poor |= ~within & self._field.radio.connected(within, powered)
        is_tight = not plan.is_full or round_.interval_s > self._timetable.aim_s
        wanted = round_.visited(count) & powered
        return bool((is_poor & wanted).any()) or (is_tight and now.now_s >= plan.searched_s + DAY_S)

    def first(self, peak_j: Floats) -> RoundPlan:
        """What `plan` starts from, given the highest budgets that are expected."""
        return RoundPlan(Round(), peak_j, peak_j * _HEADROOM, np.zeros(0))

    def _search(self, plan: RoundPlan, sized_j: Floats, fleet: Fleet, now: Situation) -> RoundPlan:
        plan = replace(plan, searched_s=now.now_s)
        rng = np.random.default_rng(self._seed)
        seconds = self._seconds if not plan.round.sorties else None
        fitter = RoundFitter(
            self._timetable, self._rota, fleet, now, self._buffer_kbit, rng, seconds
        )
        powered = self._field.power_w(sized_j) > 0
        everyone = within_reach(fleet) & powered
        if not everyone.any():
            return replace(plan, round=Round(), is_full=True)
        tried = [fitter.fullest(everyone, self._uploads_kbps(everyone, sized_j), plan.round)]
        best = tried[0] if tried[0].fits else None
        for heard in self._with_relays(tried, fleet, sized_j):
            fit = fitter.fullest(heard, self._uploads_kbps(heard, sized_j), plan.round)
            tried.append(fit)
            if fit.fits and best and self._utility(fit, sized_j) <= self._utility(best, sized_j):
                break
            best = fit if fit.fits else best
        plan = replace(plan, is_full=best is not None and best.share >= 1)
        if best:
            best = fitter.polished(best, plan.round)
        else:
            least = min(tried, key=lambda fit: fit.load)
            late = least if least.load < _WORTH_RELAYING * tried[0].load else tried[0]
            best = fitter.late(late)
        return self._paced(replace(plan, round=best.round, shortest_s=fitter.shortest_s(best)), now)

    def _with_relays(self, tried: list[Fit], fleet: Fleet, sized_j: Floats) -> Iterator[Bools]:
        """Ever fewer sensors to visit, with the rest relaying, until `tried` has all its data in.

        One tour from the best placed depot, searched under a shrinking length, says which matter.
        """
        radio, everyone = self._field.radio, tried[0].heard
        powered = self._field.power_w(sized_j) > 0
        cluster = radio.clusters(powered)
        has_choice = len(set(cluster[everyone])) < _WORTH_RELAYING * everyone.sum()
        field = max(fleet.values(), key=lambda field: reach_of(field).within.sum())
        alone_s = np.min([reach_of(field).alone_s for field in fleet.values()], axis=0)
        nearest_first = np.flatnonzero(everyone)[np.argsort(alone_s[everyone], kind="stable")]
        bound_m = tried[0].round.length_m
        for step in range(_MOST_SHORTENINGS if has_choice else 0, -1, -1):
            if tried[-1].fits and tried[-1].share >= 1:
                return
            bound_m *= min(0.99 / tried[-1].load, 0.95) if not tried[-1].fits else 0.8
            heard = np.zeros_like(everyone)
            if step:
                route = self._one_tour(field).plan(sized_j, bound_m).route
                heard = radio.heard_along(route.points) & everyone
                bound_m = min(bound_m, route.length_m)
            left = nearest_first[~radio.connected(heard, powered)[nearest_first]]
            heard[left[np.unique(cluster[left], return_index=True)[1]]] = True
            if not any(np.array_equal(heard, fit.heard) for fit in tried):
                yield heard

    def _one_tour_planner(self, field: FieldModel) -> TourPlanner:
        from mdg_ros.planning.tours.best.planner import BestPlanner

        return BestPlanner(replace(self._without_buffers(field), tour_limit_s=_AMPLE_S), self._seed)

    def _uploads_kbps(self, heard: Bools, budget_j: Floats) -> Floats:
        """What each visited sensor gathers, its own data and that of others, with time to spare."""
        field = self._without_buffers(self._field)
        powered = field.power_w(budget_j) > 0
        if not (field.radio.connected(heard, powered) & ~heard).any():
            air_kbps = field.costs.airtime_share * field.costs.radio_kbps
            return np.minimum(field.direct_kbps(budget_j), air_kbps) * heard
        from mdg_ros.planning.rates.central import solve_central

        anywhere = Window(0.0, 0.0, field.period_s * heard.sum(), np.flatnonzero(heard), True)
        flows = solve_central(RateProblem(field, budget_j, [anywhere]))
        return np.bincount(flows.upload_sensor, flows.upload_kbit, len(heard)) / field.period_s

    def _utility(self, fit: Fit, budget_j: Floats) -> float:
        from mdg_ros.planning.rates.central import optimal_kbps

        round_ = replace(fit.round, span_s=self._timetable.aim_s)
        field = self._timetable.field(0, round_.span_s)
        windows = round_.windows(self._timetable.fleet)
        return float(np.log(optimal_kbps(RateProblem(field, budget_j, windows)) + 1e-9).sum())

    def _paced(self, plan: RoundPlan, now: Situation) -> RoundPlan:
        return replace(
            plan, round=self._rota.paced(plan.round, plan.shortest_s, now), paced_s=now.now_s
        )

    @staticmethod
    def _without_buffers(field: FieldModel) -> FieldModel:
        no_limit = np.full(len(field.xy), math.inf)
        return replace(field, costs=replace(field.costs, max_upload_kbit=no_limit))
