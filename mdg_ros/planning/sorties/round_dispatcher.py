"""The timetable of a round: sorties leave by the age of their data, and others take over misses."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from mdg_ros.arrays import Bools, Floats, Ints
from mdg_ros.planning.energy.budget import horizon, period_budget, steadiest_budgets
from mdg_ros.planning.energy.forecast import make_forecast
from mdg_ros.planning.field import DUTY_WINDOW_S
from mdg_ros.planning.sorties.catch_up import CatchUp
from mdg_ros.planning.sorties.dispatcher import Dispatcher, Load, Outing
from mdg_ros.planning.sorties.holdings import Collected
from mdg_ros.planning.sorties.planner import RoundPlan, RoundPlanner
from mdg_ros.planning.sorties.relief import Duties, Relief
from mdg_ros.planning.sorties.rota import Job, Rota, Situation
from mdg_ros.planning.sorties.search import within_reach
from mdg_ros.planning.sorties.sizing import why_late
from mdg_ros.planning.sorties.sortie import Departure, Fleet, Round, Sortie, loaded, within_limit
from mdg_ros.planning.timetable import Timetable
from mdg_ros.planning.tours.contacts import Window
from mdg_ros.scenario.model import Scenario
from mdg_ros.wording import abbreviate

_MOST_RETRIES = 2
_BEHIND_SHARE = 0.25  # of the interval: data left from longer ago gets a sortie of its own


class RoundDispatcher(Dispatcher):
    def __init__(
        self, scenario: Scenario, timetable: Timetable, seconds: float | None = None
    ) -> None:
        super().__init__(scenario, timetable)
        self._rota = Rota(scenario, timetable)
        self._planner = RoundPlanner(scenario, timetable, self._rota, seconds)
        self.plan = self._planner.first(_peak_budget_j(scenario))
        self._names = self._serving = list(timetable.fleet)
        self._relief = Relief(timetable, scenario.settings.seed, self._due_kbit)

    @property
    def fleet(self) -> Fleet:
        """The vehicles that are in service."""
        return {name: self._timetable.fleet[name] for name in self._serving}

    @property
    def has_stranded_data(self) -> bool:
        """Whether some waits at a sensor that was missed, or is believed to be out of reach."""
        holdings, within = self.books.holdings, within_reach(self._timetable.fleet)
        return bool((holdings.has_data & ((holdings.misses > 0) | ~within)).any())

    def resume(self, plan: RoundPlan) -> None:
        """Carry on with the round that an earlier process made."""
        self.plan, limits_s = plan, dict(zip(self._names, plan.limits_s.tolist(), strict=False))
        self._serving = [name for name in self._names if limits_s.get(name, 1.0)]

    def replan(self, now_s: float, budget_j: Floats) -> Round:
        holdings = self.books.holdings
        since_s = np.where(holdings.has_data, self._counted_from_s, now_s)
        ready_s = {name: max(at_s, now_s) for name, at_s in self._ready_s.items()}
        situation = Situation(now_s, since_s, ready_s, self.books.travelled_m)
        self.plan = self._planner.plan(self.plan, budget_j, self.fleet, situation)
        return self.plan.round

    def windows(self) -> list[Window]:
        """Sensors that only an absent vehicle can reach go on sensing, for when it is back."""
        field, round_ = self._timetable.field(0), self.plan.round
        served = field.radio.connected(
            within_reach(self.fleet), field.power_w(self.plan.budget_j) > 0
        )
        waiting = np.flatnonzero(within_reach(self._timetable.fleet) & ~served)
        later = [Window(0.0, 0.0, field.period_s, waiting, is_stop=True)] if len(waiting) else []
        return round_.windows(self._timetable.fleet) + later

    def set_fleet(self, now_s: float, endurance_s: Mapping[str, float]) -> None:
        before = dict(self.fleet)
        super().set_fleet(now_s, endurance_s)
        # With no vehicle in service, the timetable stays, for whichever comes back.
        self._serving = [name for name in self._names if name in endurance_s] or self._serving
        if self.fleet != before and len(self.plan.limits_s):
            self.replan(now_s, self.plan.budget_j)

    def line_up(self, now_s: float) -> list[Departure]:
        if now_s > max(self._timetable.end_s, self.books.flown_s) + self._timetable.patience_s:
            return []
        # Departures are on whole seconds, and a real clock is always a little past one.
        ready_s = {name: max(at_s, math.floor(now_s)) for name, at_s in self._ready_s.items()}
        out = [Departure(outing.sortie, outing.leaves_s) for outing in self.books.out]
        for sortie, _ in out:  # one that is slower than planned is not back yet
            field = self._timetable.fleet[sortie.vehicle]
            ready_s[sortie.vehicle] = max(ready_s[sortie.vehicle], now_s + 1 + field.recharge_s)
        since_s, round_ = self._counted_from_s, self.plan.round
        # A second try may fail too, so it goes at once. A third waits, in case a fade passes.
        at_once = self._missed & (self.books.holdings.misses == 1)

        def lined_up(duties: Duties) -> list[Departure]:
            jobs = []
            for sortie, its in duties.items():
                its_s = np.where(np.isin(sortie.sensors, its), since_s[sortie.sensors], math.inf)
                job = self._rested(self._rota.job(sortie, its_s, round_.interval_s))
                jobs.append(job._replace(wanted_s=0.0) if at_once[its].all() else job)
            return self._rota.line_up(self._affordable(jobs, now_s), ready_s, out)

        refusing = (self.books.refusals > 0) & (self.books.ready_s > now_s)
        willing = {v: f for v, f in self.fleet.items() if not refusing[self._names.index(v)]}
        last_s = since_s + self._longest_wait_s
        catch_up = CatchUp(self._relief, willing, ready_s, last_s, at_once, lined_up)
        return catch_up.least_late(self._duties(now_s, willing), self._line_up_m(now_s))

    def _duties(self, now_s: float, willing: Fleet) -> Duties:
        """The round's sorties, and relief for the rest, by `willing` vehicles where they reach."""
        end_s, round_, holdings = self._timetable.end_s, self.plan.round, self.books.holdings
        due = holdings.has_data & (self._counted_from_s < end_s)
        missed = due & self._missed
        apart = missed | (due & ~round_.visited(self._count))
        duties = {}
        for sortie in round_.sorties:
            its_due = (due & ~missed)[sortie.sensors]
            if sortie.vehicle not in self._serving or (now_s >= end_s and not its_due.all()):
                apart[sortie.sensors] |= its_due
            elif its_due.any():
                duties[sortie] = sortie.sensors[its_due]
        for fleet in filter(None, (willing, self.fleet)):
            duties |= self._relief.duties(np.flatnonzero(apart), fleet)
            apart = apart & ~within_reach(fleet)
        return duties

    @property
    def _longest_wait_s(self) -> float:
        """What counts as on time. A round that is late by plan is held only to its own pace."""
        age_s = self._scenario.settings.mission.max_age_s or math.inf
        return max((age_s + self._timetable.aim_s) / 2, self.plan.round.span_s)

    def _line_up_m(self, now_s: float) -> float:
        """The travel that the next sorties may take, without making later rounds late."""
        left_m, round_ = self._timetable.travel_left_m(self.books.travelled_m), self.plan.round
        if left_m == math.inf:
            return left_m if round_.interval_s <= self._timetable.aim_s else 0.0
        rest_s = max(self._timetable.end_s - now_s, 0.0)
        return left_m - rest_s // self._longest_wait_s * round_.length_m

    def _due_kbit(self) -> Floats:
        return self.books.holdings.expected_kbit(self._counted_from_s + self._timetable.aim_s)

    def _rested(self, job: Job) -> Job:
        if not len(self.books.rested_s):
            return job
        rested_s = (self.books.rested_s[job.sortie.sensors] - job.sortie.visit_s).max(initial=0)
        return job._replace(earliest_s=max(job.earliest_s, math.ceil(rested_s)))

    def _load(self, sortie: Sortie, now_s: float) -> Load:
        """All that its sensors will hold by the time that it comes."""
        field, visit_s = self._timetable.fleet[sortie.vehicle], np.zeros(self._count)
        visit_s[sortie.sensors] = now_s + sortie.visit_s
        kbit = self.books.holdings.expected_kbit(visit_s) * (visit_s > 0)
        whole = loaded(field, sortie.vehicle, sortie.route, np.flatnonzero(kbit), kbit)
        return Load(*within_limit(field, *whole), np.zeros(self._count), kbit, math.inf)

    def _spare_m(self, length_m: float, now_s: float) -> float:
        left_m = self._timetable.travel_left_m(self.books.travelled_m)
        return (
            min(left_m, length_m) if left_m == math.inf else (left_m - self.plan.round.length_m) / 4
        )

    def _is_clear(self, sortie: Sortie, now_s: float) -> bool:
        """A loaded sortie's stops can be longer than those that were lined up."""
        out = [Departure(outing.sortie, outing.leaves_s) for outing in self.books.out]
        leaves_s = self._rota.separation.clear_s(sortie, now_s, out, later=True)
        index = self._names.index(sortie.vehicle)
        self.books.ready_s[index] = max(self.books.ready_s[index], leaves_s)
        return leaves_s <= now_s

    def returned(
        self, tour_id: int, back_s: float, travel_m: float | None, collected: Sequence[Collected]
    ) -> None:
        books = self.books
        outing = next((outing for outing in books.out if outing.tour_id == tour_id), None)
        super().returned(tour_id, back_s, travel_m, collected)
        if outing is not None:
            books.holdings.misses[outing.sortie.sensors] += travel_m is not None
        books.holdings.collect(collected)  # also from a sortie that was given up
        if outing is None:
            return
        self._note_misses(outing, back_s)
        self._relief.forget()
        index = self._names.index(outing.sortie.vehicle)
        if travel_m is None:
            books.refusals[index] += 1
            pause_s = self._period_s * min(2.0 ** min(books.refusals[index] - 1, 4) / 12, 1.0)
        else:
            books.refusals[index], books.flown_s = 0, back_s
            pause_s = self._timetable.fleet[outing.sortie.vehicle].recharge_s
        books.ready_s[index] = back_s + pause_s

    def give_up(self, now_s: float, lost: Iterable[str] = ()) -> list[Outing]:
        gone = set(lost)
        outings = super().give_up(now_s)
        outings += self._take_out(o for o in self.books.out if o.sortie.vehicle in gone)
        for outing in outings:
            self.books.holdings.tried_s[outing.sortie.sensors] = 0.0
            if outing.sortie.vehicle in gone:  # it was never seen to leave
                self.books.travelled_m -= outing.sortie.route.length_m
        return outings

    def is_done(self, now_s: float, line_up: Sequence[Departure]) -> bool:
        if self._rated is None and now_s < self.books.flown_s + self._period_s:
            return False  # a restarted base has yet to hear the plan
        return now_s >= self._timetable.end_s and not line_up and not self.books.out

    def late(self, now_s: float, line_up: Sequence[Departure]) -> Ints:
        holdings, age_s = self.books.holdings, self._scenario.settings.mission.max_age_s
        if age_s is None:
            return super().late(now_s, line_up)
        visit_s = np.full(self._count, math.inf)
        for sortie, leaves_s in (*line_up, *((o.sortie, o.leaves_s) for o in self.books.out)):
            first_s = np.minimum(visit_s[sortie.sensors], leaves_s + sortie.visit_s)
            visit_s[sortie.sensors] = first_s
        # The timetable keeps time in hand, so the vehicles are likely to be ahead of it.
        sure = 1 - max(field.time_margin for field in self.fleet.values())
        waits_s = now_s + (visit_s - now_s) * sure - holdings.since_s
        return np.flatnonzero(holdings.has_data & (waits_s > age_s))

    def problems(self) -> dict[str, str]:
        field, ids, round_ = self._timetable.field(0), self._scenario.ids, self.plan.round
        powered = field.power_w(self.plan.budget_j) > 0
        reached = field.radio.connected(within_reach(self.fleet), powered)
        served = field.radio.connected(round_.visited(self._count), powered)
        who = (
            "every vehicle that is in service"
            if self.fleet != self._timetable.fleet
            else "every vehicle"
        )
        lists = {
            "out_of_reach": (f"Beyond the reach of {who}, with no relay", powered & ~reached),
            "out_of_travel": ("Left out, for want of travel", reached & ~served),
        }
        found = {
            kind: f"{what}: {abbreviate([ids[i] for i in np.flatnonzero(sensors)])}."
            for kind, (what, sensors) in lists.items()
            if sensors.any()
        }
        why = why_late(self._scenario, self._timetable, self._rota, round_, self.fleet)
        return found | ({"age_not_kept": why} if why else {})

    @property
    def _counted_from_s(self) -> Floats:
        return np.maximum(self.books.holdings.since_s, self.books.holdings.tried_s)

    @property
    def _missed(self) -> Bools:
        holdings = self.books.holdings
        return (holdings.misses > 0) & (holdings.tried_s <= holdings.since_s)

    @property
    def _ready_s(self) -> dict[str, float]:
        return dict(zip(self._names, self.books.ready_s.tolist(), strict=True))

    def _note_leaving(self, load: Load, now_s: float) -> float:
        sortie, field = load.sortie, self._timetable.fleet[load.sortie.vehicle]
        self.books.holdings.tried_s[sortie.sensors] = now_s + sortie.visit_s
        if (is_busy := load.waiting_kbit[sortie.sensors] > field.costs.max_visit_kbit / 2).any():
            self.books.rested_s = np.resize(self.books.rested_s, self._count)
            visit_s = now_s + sortie.visit_s[is_busy]
            self.books.rested_s[sortie.sensors[is_busy]] = visit_s + DUTY_WINDOW_S
        self.books.ready_s[self._names.index(sortie.vehicle)] = now_s + self._rota.busy_s(sortie)
        longest_s = min(2 * self._rota.back_s(sortie), field.tour_limit_s / (1 - field.time_margin))
        return now_s + longest_s + 2 * self._timetable.grace_s

    def _note_misses(self, outing: Outing, back_s: float) -> None:
        """A sensor that is left far behind gets a relief sortie, but not for ever."""
        holdings, sensors = self.books.holdings, outing.sortie.sensors
        behind_s = outing.leaves_s - _BEHIND_SHARE * self._timetable.aim_s
        misses = np.maximum(holdings.misses[sensors], holdings.since_s[sensors] < behind_s)
        holdings.misses[sensors] = misses
        holdings.tried_s[sensors] = np.where(misses > _MOST_RETRIES, back_s, 0.0)

    def _affordable(self, jobs: Sequence[Job], now_s: float) -> list[Job]:
        """Travel is kept for one last round, so a sortie that would eat into that waits for it."""
        left_m, end_s = self._timetable.travel_left_m(self.books.travelled_m), self._timetable.end_s
        spare_m = left_m - (now_s < end_s) * self.plan.round.length_m
        return [
            job
            if job.sortie.route.length_m <= spare_m
            else job._replace(earliest_s=max(end_s, job.earliest_s))
            for job in jobs
            if job.sortie.route.length_m <= left_m
        ]


def _peak_budget_j(scenario: Scenario) -> Floats:
    """The highest budgets that the first forecast leads one to expect."""
    sensor, count = scenario.hardware, min(horizon(scenario, 0), 1000)
    harvest_j = make_forecast(scenario).predict(0, count)
    levels = {
        "capacity_j": sensor.battery_j,
        "end_j": sensor.neutral_j,
        "floor_j": sensor.reserve_j,
    }
    ahead_j = steadiest_budgets(harvest_j, sensor.initial_j, **levels).max(axis=0)
    return np.maximum(ahead_j, period_budget(scenario, sensor.initial_j, harvest_j).budget_j)
