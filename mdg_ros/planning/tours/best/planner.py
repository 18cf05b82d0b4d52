"""The `best` method, period after period: search hard once, then remember and adapt."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.radio import Radio
from mdg_ros.planning.tours.best.annealer import POLISH, WORK_PER_S, Annealer
from mdg_ros.planning.tours.best.evaluate import WORTH_SAVING, EvaluatedRoute
from mdg_ros.planning.tours.best.instance import Candidate, PeriodInstance, SearchGeometry, by_rank
from mdg_ros.planning.tours.best.kernel import STARVED
from mdg_ros.planning.tours.best.search import adapt, explore, full_work, stay_home, touching
from mdg_ros.planning.tours.paper.planner import PaperPlanner
from mdg_ros.planning.tours.tour import Tour

_CACHE_SIZE = 24
_MOST_DRIVING = 0.99  # of the time limit: a sensor at the edge of range needs a stop
_SAME, _NEAR = 0.03, 0.15  # thresholds on `_CachedRoute.distance`: reuse it, or adapt it
# Shares of the first search's work: kept for later ones, added each period, and spent at once.
_LATER_WORK, _WORK_PER_PERIOD, _ADAPTING, _EXPLORING = 0.4, 0.02, 0.03, 0.25
# While the radio is being learned, each change gets this share, and every so many a fresh search.
_LEARNING, _AFRESH_EVERY = 0.1, 4
# The last route is kept unless another gains this share of the fair rate, or of the tour's time.
_WORTH_A_CHANGE = 2e-4
_WORTH_A_CHANGE_OF_TIME = 0.005
_SURROGATE_ERROR = 0.1  # a safe bound on its error, as a share of the utility that a route loses
_SURROGATE_ERROR_IF_STARVED = 0.02
_SAFE_LEAD = 50.0  # in the sum of log(rate)
_MORE_STRETCH = 1.005
_DEEPER = (0.9, 0.8, 0.65, 0.5, 0.3)  # of each range, what is used
_SHORTER, _PATIENCE = 0.88, 3  # each try at a shorter route, and how many may fail in a row


@dataclass(frozen=True, eq=False)
class _CachedRoute:
    """A route, and the period that it was searched for."""

    candidate: Candidate
    bound_m: float
    energy_kbps: Floats
    is_optimal: bool
    """No longer route could have done better."""
    radio: Radio

    def distance(self, instance: PeriodInstance, bound_m: float) -> float:
        """The relative change in the bound, the budgets or who is alive, whichever counts most."""
        now, then, length_m = instance.energy_kbps, self.energy_kbps, self.candidate.route.length_m
        changes = [_SAME * (instance.field.radio is not self.radio)]
        if flips := ((now > 0) != (then > 0)).sum():
            changes.append(_SAME + flips / instance.size)
        both = (now > 0) & (then > 0)
        if both.any() and (instance.is_capped or not self.is_optimal):
            # If only energy limits rates, the best route does not depend on how bright the day is.
            ratio = np.log(now[both] / then[both])
            changes.append(ratio.std() / 5 + instance.is_capped * abs(ratio.mean()) / 10)
        scale_m = length_m + instance.field.radio.sink_range_m
        if bound_m < length_m:
            changes.append(_SAME + (length_m - bound_m) / scale_m)
        elif not self.is_optimal:
            changes.append((bound_m - self.bound_m) / scale_m)
        return float(max(changes))


class BestPlanner:
    def __init__(self, field: FieldModel, seed: int, seconds: float | None = None) -> None:
        self._field, self._geometry = field, SearchGeometry(field)
        self._paper = PaperPlanner(field, in_passing=True)
        self._rng = np.random.default_rng(seed)
        self._by_clock = seconds is not None
        self._work = full_work(len(field.xy))
        self._work_per_period = _WORK_PER_PERIOD * self._work
        if seconds is not None:
            self._work = max(seconds * WORK_PER_S / (1 + _LATER_WORK), 1.0)
            self._work_per_period = min(self._work_per_period, _WORK_PER_PERIOD * self._work)
            self._load_compiled_code()
        self._work_left = (1 + _LATER_WORK) * self._work
        self._cache: deque[_CachedRoute] = deque(maxlen=_CACHE_SIZE)
        self._stretch = 1.0  # how much longer small obstacles have made a searched route
        self._radios = 0  # how often the belief has changed
        self._last: EvaluatedRoute | None = None
        self._paper_route: EvaluatedRoute | None = None

    def follow(self, radio: Radio) -> None:
        if radio is not self._field.radio:
            self._field = replace(self._field, radio=radio)
            self._geometry, self._radios = SearchGeometry(self._field), self._radios + 1

    def plan(self, budget_j: Floats, max_length_m: float) -> Tour:
        instance = PeriodInstance(self._geometry, budget_j, max_length_m)
        while (tour := self._plan(instance)).route.length_m > max_length_m + 1e-6:
            self._stretch *= _MORE_STRETCH * tour.route.length_m / max_length_m
        return tour

    def _plan(self, instance: PeriodInstance) -> Tour:
        field, budget_j, max_length_m = self._field, instance.budget_j, instance.most_m
        bound_m = float(min(max_length_m, _MOST_DRIVING * field.longest_route_m)) / self._stretch
        if not instance.size or bound_m <= 0:
            return EvaluatedRoute(instance, stay_home(instance)).tour
        if self._work_left < _LATER_WORK * self._work:
            self._work_left += self._work_per_period

        chosen = self._best_cached(instance, bound_m)
        distance = min((m.distance(instance, bound_m) for m in self._cache), default=np.inf)
        if distance < _SAME and self._is_far_ahead_of_paper(chosen):
            self._last = chosen
            return chosen.tour
        paper = self._paper.plan(budget_j, max_length_m / self._stretch).route
        self._paper_route = paper_route = self._evaluated(instance, instance.through(paper.points))
        if distance >= _SAME:
            known = [chosen.candidate, paper_route.candidate]
            found = self._search(instance, bound_m, known, distance)
            optimal = found.candidate.utility >= instance.max_utility
            self._cache.append(
                _CachedRoute(found.candidate, bound_m, instance.energy_kbps, optimal, field.radio)
            )
            chosen = found if _beats(found, chosen, _WORTH_A_CHANGE) else chosen
        self._last = paper_route if _beats(paper_route, chosen, 0.0) else chosen
        return self._last.tour

    def _is_far_ahead_of_paper(self, route: EvaluatedRoute) -> bool:
        """By more than another ranking could make up. On a large field the paper's tour is slow."""
        if self._paper_route is None or route.needs_p3:
            return False
        ours, paper = route.candidate, route.instance.candidate(self._paper_route.candidate.rows)
        lead = ours.utility - paper.utility + STARVED * (ours.starved - paper.starved)
        return not ours.starved and lead > _SAFE_LEAD

    def _best_cached(self, instance: PeriodInstance, bound_m: float) -> EvaluatedRoute:
        """The last route, unless it is too long or an older one is clearly better now."""
        fitting = (m.candidate for m in self._cache if m.candidate.route.length_m <= bound_m)
        candidates = [instance.candidate(candidate.rows) for candidate in fitting]
        best = self._evaluated(instance, max([stay_home(instance), *candidates], key=by_rank))
        if self._last is None or self._last.candidate.route.length_m > bound_m:
            return best
        last = self._evaluated(instance, instance.candidate(self._last.candidate.rows))
        return best if _beats(best, last, _WORTH_A_CHANGE) else last

    def _evaluated(self, instance: PeriodInstance, candidate: Candidate) -> EvaluatedRoute:
        """Reuses the last period's evaluation if the route and the budgets are the same."""
        for old in filter(None, (self._last, self._paper_route)):
            is_same = np.allclose(old.instance.budget_j, instance.budget_j, rtol=1e-4, atol=0)
            is_same &= old.instance.geometry is instance.geometry
            is_same &= old.route.length_m <= instance.most_m + 1e-6
            if is_same and np.array_equal(old.candidate.rows, candidate.rows):
                return old
        return EvaluatedRoute(instance, candidate)

    def _search(
        self, instance: PeriodInstance, bound_m: float, known: list[Candidate], distance: float
    ) -> EvaluatedRoute:
        annealer = Annealer(instance, bound_m, self._rng, self._by_clock)
        if not self._cache:
            work = self._spend(1.0)
        elif self._cache[-1].radio is not self._field.radio:
            start = max([known[0], instance.candidate(self._cache[-1].candidate.rows)], key=by_rank)
            is_settled = start.utility >= self._cache[-1].candidate.utility - 1e-3 * instance.size
            known.append(
                adapt(annealer, start, (_ADAPTING if is_settled else _LEARNING) * self._work)
            )
            is_new = (
                known[-1].starved
                or self._radios <= _AFRESH_EVERY
                or not self._radios % _AFRESH_EVERY
            )
            work = (
                _EXPLORING * self._work * bool(is_new and known[-1].utility < instance.max_utility)
            )
        else:
            nearest = min(self._cache, key=lambda cached: cached.distance(instance, bound_m))
            start = instance.candidate(nearest.candidate.rows)
            known.append(adapt(annealer, start, self._spend(_ADAPTING)))
            is_new = distance >= _NEAR or known[-1].starved > nearest.candidate.starved
            work = self._spend(_EXPLORING) if is_new else 0.0
        found = EvaluatedRoute(instance, explore(annealer, known, work) if work else known[-1])
        work = max(0.05 * work, self._work_per_period)
        routes = (_shorten_for_upload_time(annealer, found, work), *_deeper(annealer, found))
        return max(routes, key=lambda route: route.exact_score) if len(routes) > 1 else routes[0]

    def _spend(self, share: float) -> float:
        """The work for one search. It shrinks if the mission needs a new search very often."""
        work = share * self._work
        if self._cache:
            work = max(min(work, self._work_left / 2), self._work_per_period / 2)
        self._work_left = max(self._work_left - work, 0.0)
        return work

    def _load_compiled_code(self) -> None:
        """Use the compiled functions once, so that this is over before the clock starts."""
        instance = PeriodInstance(self._geometry, np.full(len(self._field.xy), 1e9))
        if instance.size:
            home = Annealer(instance, 0.0, self._rng, False).run(stay_home(instance), POLISH, 1.0)
            touching(instance, np.zeros_like(instance.active), home.route, 0.0, 0)


def _shorten_for_upload_time(
    annealer: Annealer, found: EvaluatedRoute, work: float
) -> EvaluatedRoute:
    """Where time is short, a metre less of driving may be worth more as time to upload."""
    best, failures = found, 0
    while found.is_short_of_time and found.route.length_m > 0 and failures < _PATIENCE:
        length_m = found.candidate.route.length_m
        bound_m = _SHORTER * length_m - found.instance.field.radio.sink_range_m / 10
        shorter = adapt(replace(annealer, bound_m=max(bound_m, 0.0)), found.candidate, work)
        found, failures = EvaluatedRoute(found.instance, shorter), failures + 1
        if found.exact_score > best.exact_score:
            best, failures = found, 0
    return best


def _deeper(annealer: Annealer, found: EvaluatedRoute) -> Iterator[EvaluatedRoute]:
    """Where stops are dear, routes that pass closer to the sensors, which then need none."""
    instance, route = found.instance, found.route
    if found.is_short_of_time and found.delay_share >= WORTH_SAVING:
        heard = instance.field.radio.heard_along(route.points) & instance.active
        for share in _DEEPER:
            seed = int(annealer.rng.integers(2**31))
            candidate = touching(instance, heard, route, 0.1, seed, share)
            if (route := candidate.route).length_m > annealer.bound_m:
                break
            yield EvaluatedRoute(instance, candidate)


def _beats(new: EvaluatedRoute, old: EvaluatedRoute, margin: float) -> bool:
    """Whether `new` gains over `margin` of the fair rate, or loses nothing and saves time."""
    instance = new.instance
    if np.array_equal(new.candidate.rows, old.candidate.rows):
        return False
    if new.is_too_slow != old.is_too_slow:
        return old.is_too_slow
    if new.candidate.starved != old.candidate.starved:
        return new.candidate.starved < old.candidate.starved
    gain = (new.candidate.utility - old.candidate.utility) / instance.size
    lost = (instance.max_utility - new.candidate.utility) / instance.size
    error = _SURROGATE_ERROR_IF_STARVED if new.candidate.starved else _SURROGATE_ERROR * lost
    if gain < -error and not old.needs_p3:
        return False
    if old.needs_p3 or new.needs_p3 or (margin == 0 and 0 < abs(gain) <= error):
        if new.exact_score[0] != old.exact_score[0]:
            return new.exact_score[0] > old.exact_score[0]
        gain = new.exact_score[1] - old.exact_score[1]
    if not -1e-7 <= gain <= margin + 1e-7:
        return gain > 0
    saved = 1 - new.seconds / max(old.seconds, 1e-9)
    if abs(saved) < 1e-4:  # as when uploads fill both tours
        saved = 1 - new.route.length_m / max(old.route.length_m, 1e-9)
    return saved > (_WORTH_A_CHANGE_OF_TIME if margin else 1e-6)
