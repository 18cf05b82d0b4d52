"""One run of annealing: cool down, while a price on length holds the route near its bound."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mdg_ros.planning.cores import in_parallel, turns
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.tours.best.instance import Candidate, PeriodInstance, by_rank
from mdg_ros.planning.tours.best.kernel import KernelParams, anneal
from mdg_ros.planning.tours.best.stretches import Stretches

WORK_PER_S = 6e7
"""Work is counted in steps of the inner loops. This is about how many a second holds."""
_BATCH_WORK = 2e6
_FEWEST_BATCHES = 40
_STRETCH_WORK, _FEWEST_SWEEPS = 2e5, 3  # with less work, setting a stretch up would dominate
_PRICE_STEP = 0.3


@dataclass(frozen=True)
class CoolingSchedule:
    """Temperatures are in units of the utility that one more hop costs a sensor's data."""

    hot: float
    cold: float
    softness: float
    """How far the route may exceed its bound at first, as a share of it. It shrinks 25-fold."""
    starved: float
    sweeps: int = 1


FRESH = CoolingSchedule(hot=1.5, cold=0.1, softness=0.06, starved=25)
WILD = CoolingSchedule(hot=4.0, cold=0.15, softness=0.15, starved=25)
RESCUE = CoolingSchedule(hot=100.0, cold=0.3, softness=0.15, starved=300)
"""Hot enough to weigh whole clusters of starved sensors against each other."""
REFINE = CoolingSchedule(hot=0.7, cold=0.03, softness=0.03, starved=25)
POLISH = CoolingSchedule(hot=0.1, cold=0.001, softness=0.003, starved=25, sweeps=5)
TRIM = CoolingSchedule(hot=0.05, cold=1e-4, softness=0.003, starved=25, sweeps=5)
"""Looks only for a shorter route that is as good."""


@dataclass(frozen=True)
class Annealer:
    instance: PeriodInstance
    bound_m: float
    rng: np.random.Generator
    by_clock: bool

    def run_each(
        self, starts: Sequence[tuple[Candidate, CoolingSchedule]], work: float
    ) -> list[Candidate]:
        """Independent runs of this much work each, on all cores."""
        if self.by_clock:  # together they last as long as they would in turn
            work *= len(starts) / turns(len(starts))
        seeds = self.rng.integers(2**63, size=len(starts) - 1)
        own = [self, *(replace(self, rng=np.random.default_rng(seed)) for seed in seeds)]
        return in_parallel([partial(a.run, *s, work) for a, s in zip(own, starts, strict=True)])

    def run(self, start: Candidate, schedule: CoolingSchedule, work: float) -> Candidate:
        """The best route seen within the bound. If none was, the result is too long."""
        instance, range_m = self.instance, self.instance.field.radio.sink_range_m
        hop = math.log1p(max(np.median(instance.graph.relay_cost), 1e-3))
        fits = start.route.length_m <= self.bound_m
        # From a good route, nobody who is served may be given up.
        keeps = fits and schedule in (REFINE, POLISH, TRIM)
        starved = hop * (1e3 * instance.size if keeps else max(schedule.starved, instance.size / 4))
        sweeps = schedule.sweeps + (5 if instance.is_capped else 0)
        data = instance.data(sweeps, start.route if schedule is TRIM else None)
        rows, best, best_rank = start.rows, start.rows, (-math.inf, 0.0)
        is_enough = schedule is TRIM or start.utility >= instance.max_utility
        aim_m = start.route.length_m if fits and is_enough else self.bound_m
        price_per_m = hop * max(10.0, schedule.hot) / range_m

        stretches = Stretches(instance, data, sweeps, trims=schedule is TRIM)
        # A rescue trades one part of the field for another, which no stretch can do.
        count = 1 if schedule is RESCUE else stretches.most
        batches = max(round(work / _BATCH_WORK / count), _FEWEST_BATCHES)
        if count > 1:
            batches = min(batches, max(round(work / _STRETCH_WORK / count), _FEWEST_SWEEPS))
        for done in self._progress(work, batches):
            softness_m = (aim_m + range_m) * schedule.softness * 0.04**done
            params = KernelParams(
                temperature=hop * schedule.hot * (schedule.cold / schedule.hot) ** done,
                price_per_m=price_per_m,
                softness_m=softness_m,
                aim_m=aim_m,
                bound_m=self.bound_m,
                starved=starved,
                fewest_starved=start.starved if keeps else 0,
                sweeps=sweeps,
            )
            seed, batch_work = int(self.rng.integers(2**31)), work / batches
            if count > 1:
                joined = stretches.anneal(rows, params, batch_work, seed, is_last=done == 1)
                if joined is not None:  # the whole route is then only judged
                    rows, batch_work = joined, 0.0
            rows, length_m, found, utility = anneal(rows, data, params, batch_work, seed)
            found_m = Route(found[:, :2]).length_m
            if (utility, -found_m) > best_rank and found_m <= self.bound_m:
                best, best_rank = found, (utility, -found_m)
                if utility >= data.max_utility:  # only length is left to gain
                    aim_m = min(aim_m, found_m)
            over = min(max((length_m - aim_m) / softness_m, -1.0), 1.0)
            price_per_m = min(max(price_per_m * math.exp(_PRICE_STEP * over), 1e-12), 1e12)
        end = instance.candidate(best)
        return max(start, end, key=by_rank) if fits else end

    def _progress(self, work: float, batches: int) -> Iterator[float]:
        """Before each batch, the share of the run that is done. It is 1 before the last."""
        if not self.by_clock:
            yield from np.linspace(0, 1, batches).tolist()
            return
        began_s = time.monotonic()
        while (done := (time.monotonic() - began_s) * WORK_PER_S / work) < 1 - 1 / batches:
            yield done
        yield 1.0
