"""The `best` method, period after period: search hard once, then remember and adapt."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.planning.site import Site
from mdg_ros.planning.tour import Tour
from mdg_ros.planning.tours.ranked import RankedPlanner
from mdg_ros.planning.tours.search.explore import adapt, explore, full_work
from mdg_ros.planning.tours.search.field import Draft, Field, Landscape
from mdg_ros.planning.tours.search.schedule import POLISH, WORK_PER_S, Cooler
from mdg_ros.planning.tours.search.starts import stay_home, touching
from mdg_ros.planning.tours.search.timing import Timed

_REMEMBERED = 24
_MOST_DRIVING = 0.99  # of the time limit: a sensor at the edge of range needs a stop
_SAME, _NEAR = 0.03, 0.15  # how far apart two periods are, see `_Memory.distance`
# Shares of the first search's work: kept for later ones, added each period, and spent at once.
_SAVINGS, _INCOME, _ADAPTING, _EXPLORING = 0.4, 0.02, 0.03, 0.25
_WORTH_A_CHANGE = 2e-4  # of the fair rate
_WORTH_A_CHANGE_OF_TIME = 0.005
_DOUBT = 0.1  # of the utility that a route loses: the estimate is well within this
_DOUBT_IF_STARVED = 0.02
_SHORTER, _PATIENCE = 0.88, 3  # each try at a shorter route, and how many may fail in a row


@dataclass(frozen=True, eq=False)
class _Memory:
    """A route, and the period that it was searched for."""

    draft: Draft
    bound_m: float
    energy_kbps: Floats
    is_top: bool
    """No longer route could have done better."""

    def distance(self, field: Field, bound_m: float) -> float:
        """The relative change in the bound, the budgets or who is alive, whichever counts most."""
        now, then, length_m = field.energy_kbps, self.energy_kbps, self.draft.route.length_m
        changes = [0.0]
        if flips := ((now > 0) != (then > 0)).sum():
            changes.append(_SAME + flips / field.size)
        both = (now > 0) & (then > 0)
        if both.any() and (field.is_capped or not self.is_top):
            # If only energy limits rates, the best route does not depend on how bright the day is.
            ratio = np.log(now[both] / then[both])
            changes.append(ratio.std() / 5 + field.is_capped * abs(ratio.mean()) / 10)
        scale_m = length_m + field.site.sink_range_m
        if bound_m < length_m:
            changes.append(_SAME + (length_m - bound_m) / scale_m)
        elif not self.is_top:
            changes.append((bound_m - self.bound_m) / scale_m)
        return float(max(changes))


class BestPlanner:
    def __init__(self, site: Site, seed: int, seconds: float | None = None) -> None:
        self._site, self._landscape = site, Landscape(site)
        self._paper = RankedPlanner(site, in_passing=True)
        self._rng = np.random.default_rng(seed)
        self._by_clock = seconds is not None
        self._work = full_work(len(site.xy))
        self._income = _INCOME * self._work
        if seconds is not None:
            self._work = max(seconds * WORK_PER_S / (1 + _SAVINGS), 1.0)
            self._income = min(self._income, _INCOME * self._work)
            self._load_compiled_code()
        self._savings = (1 + _SAVINGS) * self._work
        self._memories: deque[_Memory] = deque(maxlen=_REMEMBERED)
        self._last: Timed | None = None
        self._rival: Timed | None = None

    def plan(self, budget_j: Floats, max_length_m: float) -> Tour:
        site, field = self._site, Field(self._landscape, budget_j)
        bound_m = float(min(max_length_m, _MOST_DRIVING * site.tour_limit_s * site.speed_mps))
        if not field.size or bound_m <= 0:
            return Timed(field, stay_home(field)).tour
        if self._savings < _SAVINGS * self._work:
            self._savings += self._income

        paper = self._paper.plan(budget_j, max_length_m).route
        self._rival = rival = self._timed(field, field.draft(self._landscape.rows(paper.points)))
        chosen = self._recall(field, bound_m)
        distance = min((m.distance(field, bound_m) for m in self._memories), default=np.inf)
        if distance >= _SAME:
            found = self._search(field, bound_m, [chosen.draft, rival.draft], distance)
            is_top = found.draft.utility >= field.top
            self._memories.append(_Memory(found.draft, bound_m, field.energy_kbps, is_top))
            chosen = found if _beats(found, chosen, _WORTH_A_CHANGE) else chosen
        self._last = rival if _beats(rival, chosen, 0.0) else chosen
        return self._last.tour

    def _recall(self, field: Field, bound_m: float) -> Timed:
        """The last route, unless it is too long or an older one is clearly better now."""
        fitting = (m.draft for m in self._memories if m.draft.route.length_m <= bound_m)
        drafts = [field.draft(draft.rows) for draft in fitting]
        best = self._timed(field, max([stay_home(field), *drafts], key=lambda draft: draft.rank))
        if self._last is None or self._last.route.length_m > bound_m:
            return best
        last = self._timed(field, field.draft(self._last.draft.rows))
        return best if _beats(best, last, _WORTH_A_CHANGE) else last

    def _timed(self, field: Field, draft: Draft) -> Timed:
        """What was worked out in the last period holds if nothing has changed."""
        for old in filter(None, (self._last, self._rival)):
            is_same = np.allclose(old.field.budget_j, field.budget_j, rtol=1e-4, atol=0)
            if is_same and np.array_equal(old.draft.rows, draft.rows):
                return old
        return Timed(field, draft)

    def _search(self, field: Field, bound_m: float, known: list[Draft], distance: float) -> Timed:
        cooler = Cooler(field, bound_m, self._rng, self._by_clock)
        if not self._memories:
            work = self._spend(1.0)
        else:
            nearest = min(self._memories, key=lambda memory: memory.distance(field, bound_m))
            known.append(adapt(cooler, field.draft(nearest.draft.rows), self._spend(_ADAPTING)))
            is_new = distance >= _NEAR or known[-1].starved > nearest.draft.starved
            work = self._spend(_EXPLORING) if is_new else 0.0
        found = Timed(field, explore(cooler, known, work) if work else known[-1])
        return _unhurried(cooler, found, max(0.05 * work, self._income))

    def _spend(self, share: float) -> float:
        """Work for one search. A mission in which all keeps changing gets quicker ones."""
        work = share * self._work
        if self._memories:
            work = max(min(work, self._savings / 2), self._income / 2)
        self._savings = max(self._savings - work, 0.0)
        return work

    def _load_compiled_code(self) -> None:
        """Use the compiled functions once, so that this is over before the clock starts."""
        field = Field(self._landscape, np.full(len(self._site.xy), 1e9))
        if field.size:
            home = Cooler(field, 0.0, self._rng, False).cool(stay_home(field), POLISH, 1.0)
            touching(field, np.zeros_like(field.active), home.route, 0.0, 0)


def _unhurried(cooler: Cooler, found: Timed, work: float) -> Timed:
    """Where time is short, a metre less of driving may be worth more as time to upload."""
    best, failures = found, 0
    while found.is_rushed and found.route.length_m > 0 and failures < _PATIENCE:
        bound_m = max(_SHORTER * found.route.length_m - found.field.site.sink_range_m / 10, 0.0)
        found = Timed(found.field, adapt(replace(cooler, bound_m=bound_m), found.draft, work))
        best, failures = (found, 0) if found.merit > best.merit else (best, failures + 1)
    return best


def _beats(new: Timed, old: Timed, margin: float) -> bool:
    """Whether `new` gains over `margin` of the fair rate, or loses nothing and saves time."""
    field = new.field
    if np.array_equal(new.draft.rows, old.draft.rows):
        return False
    if new.draft.starved != old.draft.starved:
        return new.draft.starved < old.draft.starved
    gain = (new.draft.utility - old.draft.utility) / field.size
    lost = (field.top - new.draft.utility) / field.size
    doubt = _DOUBT_IF_STARVED if new.draft.starved else _DOUBT * lost
    if gain < -doubt and not old.needs_p3:
        return False
    if old.needs_p3 or new.needs_p3 or (margin == 0 and 0 < abs(gain) <= doubt):
        if new.merit[0] != old.merit[0]:
            return new.merit[0] > old.merit[0]
        gain = new.merit[1] - old.merit[1]
    if not -1e-7 <= gain <= margin + 1e-7:
        return gain > 0
    saved = 1 - new.seconds / max(old.seconds, 1e-9)
    if abs(saved) < 1e-4:  # as when uploads fill both tours
        saved = 1 - new.route.length_m / max(old.route.length_m, 1e-9)
    return saved > (_WORTH_A_CHANGE_OF_TIME if margin else 1e-6)
