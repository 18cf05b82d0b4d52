"""Moves sensors between sorties and vehicles, where the line-up would otherwise be late."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdg_ros.arrays import Bools, Floats, Ints
from mdg_ros.planning.sorties.relief import Duties, Relief
from mdg_ros.planning.sorties.search import reach_of
from mdg_ros.planning.sorties.sortie import Departure, Fleet, Sortie

_MOST_CHANGES = 3  # to one line-up: the rest can wait until its first sorties have left
_LEAST_GAIN_S = 10.0


class _Outcome(NamedTuple):
    duties: Duties
    line_up: list[Departure]
    late_s: Floats
    """For each sensor, how long after its last moment it is visited."""
    retried_s: float
    """When the last sortie to a sensor that is wanted at once leaves."""

    @property
    def cost_s(self) -> float:
        """Every sensor's lateness counts, and the worst counts twice."""
        return float(self.late_s.max() + self.late_s.sum())

    @property
    def length_m(self) -> float:
        return sum(sortie.route.length_m for sortie in self.duties)

    @property
    def is_whole(self) -> bool:
        return len(self.line_up) == len(self.duties)


@dataclass(frozen=True, eq=False)
class CatchUp:
    relief: Relief
    fleet: Fleet
    """The vehicles that may take on more."""
    ready_s: Mapping[str, float]
    last_s: Floats
    """For each sensor, the last moment at which a visit is on time."""
    at_once: Bools
    """The sensors to visit as soon as can be, other things being equal."""
    lined_up: Callable[[Duties], list[Departure]]

    def least_late(self, duties: Duties, most_m: float) -> list[Departure]:
        """The line-up, after changes that add travel only up to `most_m` in all."""
        best = self._judged(duties)
        most_m = max(most_m, best.length_m)
        for _ in range(_MOST_CHANGES):
            if (better := self._improved(best, most_m)) is None:
                break
            best = better
        return best.line_up

    def _improved(self, now: _Outcome, most_m: float) -> _Outcome | None:
        """The best change for the first late sortie that can be helped."""
        under_s = max(now.cost_s - _LEAST_GAIN_S, 1e-9)
        for late in (each for each in now.line_up if now.late_s[now.duties[each.sortie]].any()):
            trials = (
                trial
                for trial in map(self._judged, self._changes(now, late))
                if trial.is_whole and trial.cost_s < under_s and trial.length_m <= most_m
            )
            if best := min(trials, key=lambda t: (t.cost_s, t.retried_s, t.length_m), default=None):
                return best
        return None

    def _changes(self, now: _Outcome, late: Departure) -> Iterator[Duties]:
        duties = now.duties
        # A sortie that passes some of another's sensors anyway can answer for them.
        for other in (sortie for sortie in duties if sortie is not late.sortie):
            for giver, taker in ((late.sortie, other), (other, late.sortie)):
                if len(moved := np.intersect1d(duties[giver], taker.sensors)):
                    yield _without(duties, moved) | {taker: np.union1d(duties[taker], moved)}
        # A vehicle that is free by then flies to them, alone or with its own next sensors.
        for vehicle, field in self.fleet.items():
            if self.ready_s[vehicle] > late.leaves_s:
                continue
            own = [sortie for sortie, _ in now.line_up if sortie.vehicle == vehicle][:1]
            for also in dict.fromkeys([late.sortie, *own]):
                whole = np.union1d(duties[late.sortie], duties[also])
                whole = whole[reach_of(field).within[whole]]
                pressing = whole[self.last_s[whole] < late.leaves_s + late.sortie.out_s]
                for moved in (whole, pressing):
                    yield _without(duties, moved) | self.relief.duties(moved, {vehicle: field})

    def _judged(self, duties: Duties) -> _Outcome:
        line_up, late_s, retried_s = self.lined_up(duties), np.zeros(len(self.last_s)), -math.inf
        for sortie, leaves_s in line_up:
            sensors = duties[sortie]
            late_s[sensors] = leaves_s + _visit_s(sortie, sensors) - self.last_s[sensors]
            retried_s = leaves_s if self.at_once[sensors].any() else retried_s
        return _Outcome(duties, line_up, late_s.clip(0), retried_s)


def _without(duties: Duties, sensors: Ints) -> Duties:
    kept = {sortie: np.setdiff1d(its, sensors) for sortie, its in duties.items()}
    return {sortie: its for sortie, its in kept.items() if len(its)}


def _visit_s(sortie: Sortie, sensors: Ints) -> Floats:
    return sortie.visit_s[np.searchsorted(sortie.sensors, sensors)]
