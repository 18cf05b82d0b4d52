"""How a given amount of work is shared among runs: many fresh ones, then the best again."""

from __future__ import annotations

from collections.abc import Sequence

from mdg_ros.planning.tours.search.field import Draft
from mdg_ros.planning.tours.search.schedule import FRESH, POLISH, REFINE, RESCUE, TRIM, WILD, Cooler
from mdg_ros.planning.tours.search.starts import scattered, stay_home, touching

_FINALISTS = 3
_RUNS_AT_TOP = 3  # once nothing but length is left to gain
_NEARLY_ALL = 0.85


def full_work(sensors: int) -> float:
    """The work of a search from nothing."""
    return min(3e6 * sensors**0.9, 30 * _run_work(sensors))


def explore(cooler: Cooler, known: Sequence[Draft], work: float) -> Draft:
    """Search the whole field. The result fits, and is no worse than a known route that does."""
    field = cooler.field
    longer = max(work / full_work(field.size), 1.0) ** 0.5
    runs = max(int(0.55 * work / (longer * _run_work(field.size))), 1)
    run_work = 0.55 * work / runs
    drafts = _ranked(cooler, known)
    for run in range(runs):
        if drafts[0].utility >= field.top and run >= _RUNS_AT_TOP and not cooler.by_clock:
            work = run * run_work
            break
        recipe = (FRESH, WILD, FRESH, RESCUE if drafts[0].starved else WILD)[run % 4]
        start = scattered(field, cooler.bound_m, cooler.rng)
        drafts = _ranked(cooler, [*drafts, cooler.cool(start, recipe, run_work)])
    if drafts[0].starved and runs < 4:
        drafts = _ranked(cooler, [*drafts, cooler.cool(drafts[0], RESCUE, 0.1 * work)])

    finalists = drafts[: min(runs, _FINALISTS)]
    refined = [cooler.cool(draft, REFINE, 0.3 * work / len(finalists)) for draft in finalists]
    best = _shortened(cooler, _ranked(cooler, refined)[0], work)
    return _finished(cooler, best, 0.1 * work)


def adapt(cooler: Cooler, start: Draft, work: float) -> Draft:
    """Search near a route that was good for other budgets or another bound."""
    # A large route that is only a little too long is better eased in than melted.
    drafts = [cooler.cool(start, POLISH, 0.25 * work), cooler.cool(start, REFINE, 0.5 * work)]
    return _finished(cooler, _ranked(cooler, drafts)[0], 0.25 * work)


def _finished(cooler: Cooler, draft: Draft, work: float) -> Draft:
    return cooler.cool(cooler.cool(draft, POLISH, 0.7 * work), TRIM, 0.3 * work)


def _run_work(sensors: int) -> float:
    return 5e4 * sensors + 300 * sensors**2


def _ranked(cooler: Cooler, drafts: Sequence[Draft]) -> list[Draft]:
    """Those that fit, best first; never none."""
    fitting = [draft for draft in drafts if draft.route.length_m <= cooler.bound_m]
    return sorted(fitting or [stay_home(cooler.field)], key=lambda draft: draft.rank, reverse=True)


def _shortened(cooler: Cooler, best: Draft, work: float) -> Draft:
    """Ask the close-enough solver for a shorter way by the same sensors, or a way by all."""
    field, landscape = cooler.field, cooler.field.landscape
    heard, audible = (
        landscape.heard(best.route.points) & field.active,
        landscape.audible & field.active,
    )
    targets = [heard]
    if best.utility < field.top and _NEARLY_ALL * audible.sum() <= heard.sum() < audible.sum():
        targets.append(audible)
    effort, seed = 0.3 * min(work / full_work(field.size), 1.0), int(cooler.rng.integers(2**31))
    tours = [touching(field, sensors, best.route, effort, seed) for sensors in targets]
    if len(tours) > 1 and tours[1].route.length_m < 1.15 * cooler.bound_m:
        tours.append(cooler.cool(tours[1], REFINE, 0.05 * work))
    return _ranked(cooler, [best, *tours])[0]
