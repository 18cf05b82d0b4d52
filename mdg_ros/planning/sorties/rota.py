"""When each sortie leaves: as late as the age of its data allows, the most overdue first."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.planning.sorties.separation import Separation
from mdg_ros.planning.sorties.sortie import Departure, Round, Sortie
from mdg_ros.planning.timetable import Timetable
from mdg_ros.scenario.model import DAY_S, Scenario

_REHEARSED_SORTIES, _LEAST_ROUNDS = 160, 4
_MOST_SEPARATED = 12  # a rehearsal of more sorties ignores separation, whose cost is their square


class Job(NamedTuple):
    sortie: Sortie
    deadline_s: float
    """The last moment to leave and still keep the age."""
    wanted_s: float
    """There is no point in leaving later than this."""
    earliest_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Situation:
    """Where a mission stands when a round is planned."""

    now_s: float
    since_s: Floats
    """For each sensor, when its oldest waiting data was sensed."""
    ready_s: Mapping[str, float]
    travelled_m: float


class Rehearsal(NamedTuple):
    travel_share: float
    """Of the travel that the mission has left."""
    span_s: float
    """The longest wait of any data, once the first round has caught up."""


class Rota:
    def __init__(self, scenario: Scenario, timetable: Timetable) -> None:
        self._mission, self._timetable = scenario.settings.mission, timetable
        self.separation = Separation(scenario)

    def job(self, sortie: Sortie, since_s: Floats, interval_s: float) -> Job:
        """`since_s` has a time for each of the sortie's sensors, or infinity if it has no data."""
        end_s, period_s = self._timetable.end_s, self._mission.period_s
        if self._mission.max_age_s is None:
            ended_s = math.floor(float(since_s.min()) / period_s) * period_s + min(interval_s, 1e9)
            return Job(
                sortie, math.inf, min(math.ceil(ended_s / period_s - 1e-9) * period_s, end_s)
            )
        last_s = since_s - sortie.visit_s / self._sure(sortie)
        return Job(sortie, float(last_s.min()) + interval_s, end_s)

    def back_s(self, sortie: Sortie) -> float:
        """How long a sortie may take, with the vehicle's time margin."""
        return sortie.out_s / self._sure(sortie)

    def busy_s(self, sortie: Sortie) -> float:
        return self.back_s(sortie) + self._timetable.fleet[sortie.vehicle].recharge_s

    def cycle_s(self, round_: Round) -> float:
        """How long the round keeps its busiest vehicle."""
        busy_s = dict.fromkeys(self._timetable.fleet, 0.0)
        for sortie in round_.sorties:
            busy_s[sortie.vehicle] += self.busy_s(sortie)
        return max(busy_s.values())

    def line_up(
        self, jobs: Iterable[Job], ready_s: Mapping[str, float], out: Iterable[Departure] | None
    ) -> list[Departure]:
        """A departure for each job, in order. `out` are under way; None ignores separation."""
        booked, found = list(out or ()), []
        ordered = sorted(jobs, key=lambda job: (job.deadline_s, job.wanted_s))
        for vehicle, free_s in ready_s.items():
            # Working backwards, each sortie leaves early enough for those that follow it.
            latest, next_s = [], math.inf
            for sortie, deadline_s, wanted_s, earliest_s in reversed(ordered):
                if sortie.vehicle == vehicle:
                    next_s = min(deadline_s, next_s - self.busy_s(sortie))
                    next_s = self._allowed_s(sortie, next_s, booked, later=False)
                    latest.append((sortie, max(min(next_s, wanted_s), earliest_s)))
            for sortie, leaves_s in reversed(latest):
                if leaves_s < math.inf:
                    leaves_s = self._allowed_s(sortie, max(leaves_s, free_s), booked, later=True)
                    found.append(Departure(sortie, leaves_s))
                    booked += found[-1:] if out is not None else []
                    free_s = leaves_s + self.busy_s(sortie)
        return sorted(found, key=lambda departure: departure.leaves_s)

    def paced(self, round_: Round, shortest_s: float, now: Situation) -> Round:
        """The round at the shortest interval, from `shortest_s` up, that the travel pays for."""

        def rehearsed(interval_s: float) -> Rehearsal:
            return self.rehearse(replace(round_, interval_s=interval_s), now)

        low_s = high_s = shortest_s
        longest_s = min(self._timetable.end_s + DAY_S, 1e9)
        while (found := rehearsed(high_s)).travel_share > 1 and high_s < longest_s:
            low_s, high_s = high_s, high_s * max(found.travel_share, 1.2)
        while high_s > 1.005 * low_s and found.travel_share <= 1:
            trial = rehearsed(middle_s := (low_s + high_s) / 2)
            if trial.travel_share > 1:
                low_s = middle_s
            else:
                high_s, found = middle_s, trial
        return replace(round_, interval_s=high_s, span_s=found.span_s)

    def rehearse(self, round_: Round, situation: Situation) -> Rehearsal:
        """Fly the round on paper, to the mission's end or for long enough to see its pace."""
        end_s, ready_s = self._timetable.end_s, dict(situation.ready_s)
        since_s = {sortie: situation.since_s[sortie.sensors] for sortie in round_.sorties}
        jobs = {s: self.job(s, since_s[s], round_.interval_s) for s in round_.sorties}
        flown: dict[Sortie, list[float]] = {sortie: [] for sortie in jobs}
        out: dict[str, Departure] = {}
        span_s, began_s = 0.0, situation.now_s
        least_s = 3 * DAY_S if self._mission.hours else 0.0
        most = min(max(_REHEARSED_SORTIES, _LEAST_ROUNDS * len(jobs)), 16 * len(jobs))
        for count in range(200 * len(jobs)):
            if not jobs:
                break
            sortie, leaves_s = departure = self.line_up(
                jobs.values(), ready_s, out.values() if len(flown) <= _MOST_SEPARATED else None
            )[0]
            is_enough = count >= most and leaves_s > began_s + least_s
            if is_enough and leaves_s < end_s:
                break
            visit_s = leaves_s + sortie.visit_s
            if flown[sortie] or (self._mission.max_age_s and not began_s):
                span_s = max(span_s, float((visit_s - since_s[sortie]).max()))
            # A vehicle is likely to be a little ahead of a timetable that has time to spare.
            visit_s = leaves_s + sortie.visit_s * self._sure(sortie)
            since_s[sortie], out[sortie.vehicle] = visit_s, departure
            ready_s[sortie.vehicle] = leaves_s + self.busy_s(sortie)
            flown[sortie].append(leaves_s)
            jobs[sortie] = self.job(sortie, visit_s, round_.interval_s)
            if visit_s.min() >= end_s:
                del jobs[sortie]
        share = self._travel_share(flown, set(jobs), round_, situation)
        # Near the end, data has waited for a whole round even if little of it is left to sense.
        whole_s = max(round_.interval_s, self.cycle_s(round_))
        return Rehearsal(share, max(span_s, min(whole_s, end_s)))

    def _travel_share(
        self, flown: dict[Sortie, list[float]], more: set[Sortie], round_: Round, now: Situation
    ) -> float:
        end_s, per_day_m = self._timetable.end_s, self._mission.travel_per_day_m
        travel_m = 0.0
        for sortie, times_s in flown.items():
            gap_s = float(np.diff(times_s).mean()) if len(times_s) > 1 else round_.interval_s
            if per_day_m is not None:
                count = DAY_S / (gap_s if sortie in more else max(gap_s, round_.interval_s))
            else:
                rest_s = end_s - (times_s or [now.now_s])[-1]
                count = len(times_s) + (sortie in more) * math.ceil(rest_s / gap_s)
            travel_m += count * sortie.route.length_m
        left_m = self._timetable.travel_left_m(now.travelled_m) if per_day_m is None else per_day_m
        return travel_m / max(left_m, 1e-9)

    def _allowed_s(
        self, sortie: Sortie, leaves_s: float, booked: list[Departure], *, later: bool
    ) -> float:
        """The nearest whole second within working hours at which the way is clear."""
        tried_s = None
        while leaves_s != tried_s and math.isfinite(leaves_s):
            tried_s = leaves_s
            leaves_s = self._timetable.in_hours_s(leaves_s, self.back_s(sortie), later=later)
            leaves_s = self.separation.clear_s(sortie, leaves_s, booked, later=later)
            leaves_s = float(math.ceil(leaves_s - 1e-6) if later else math.floor(leaves_s))
        return leaves_s

    def _sure(self, sortie: Sortie) -> float:
        return 1 - self._timetable.fleet[sortie.vehicle].time_margin
