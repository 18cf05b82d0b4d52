"""Multi-start annealing: many runs from random routes, then more on the best of them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy.spatial import cKDTree

from mdg_ros.arrays import Bools, Floats
from mdg_ros.planning.cores import in_parallel
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.tours.best.annealer import FRESH, POLISH, REFINE, RESCUE, TRIM, WILD, Annealer
from mdg_ros.planning.tours.best.instance import Candidate, PeriodInstance, by_rank, within_m
from mdg_ros.planning.tours.best.stretches import MOST_UNCUT
from mdg_ros.planning.tours.close_enough import shortest_tour
from mdg_ros.planning.tours.tsp import visiting_order

_FINALISTS = 4
_WORK_IN_STRETCHES = 1e9  # moves are then so much cheaper that a larger field needs no more
_NEARLY_ALL = 0.85


def full_work(sensors: int) -> float:
    """The work of a search from nothing."""
    if sensors > MOST_UNCUT:
        return _WORK_IN_STRETCHES
    return min(3e6 * sensors**0.9, 30 * _run_work(sensors))


def explore(annealer: Annealer, known: Sequence[Candidate], work: float) -> Candidate:
    """Search the whole field. The result fits, and is no worse than a known route that does."""
    instance = annealer.instance
    longer = max(work / full_work(instance.size), 1.0) ** 0.5
    runs = max(int(0.55 * work / (longer * _run_work(instance.size))), 1)
    run_work = 0.55 * work / runs
    candidates = _ranked(annealer, known)
    # Runs go in fours whatever the number of cores, so that the result does not depend on it.
    for run in range(0, runs, 4):
        if run and candidates[0].utility >= instance.max_utility and not annealer.by_clock:
            work = run * run_work  # nothing but length is left to gain
            break
        schedules = (FRESH, WILD, FRESH, RESCUE if candidates[0].starved else WILD)[: runs - run]
        starts = [(scattered(instance, annealer.bound_m, annealer.rng), s) for s in schedules]
        candidates = _ranked(annealer, [*candidates, *annealer.run_each(starts, run_work)])
    if candidates[0].starved and runs < 4:
        rescued = annealer.run(candidates[0], RESCUE, 0.1 * work)
        candidates = _ranked(annealer, [*candidates, rescued])

    finalists = candidates[: min(runs, _FINALISTS)]
    refined = annealer.run_each([(c, REFINE) for c in finalists], 0.3 * work / len(finalists))
    best = _shortened(annealer, _ranked(annealer, refined)[0], work)
    return _finished(annealer, best, 0.1 * work)


def adapt(annealer: Annealer, start: Candidate, work: float) -> Candidate:
    """Search near a route that was good for other budgets or another bound."""
    # A large route that is only a little too long is better polished than annealed again.
    candidates = [annealer.run(start, POLISH, 0.25 * work), annealer.run(start, REFINE, 0.5 * work)]
    return _finished(annealer, _ranked(annealer, candidates)[0], 0.25 * work)


def _finished(annealer: Annealer, candidate: Candidate, work: float) -> Candidate:
    return annealer.run(annealer.run(candidate, POLISH, 0.7 * work), TRIM, 0.3 * work)


def _run_work(sensors: int) -> float:
    return 5e4 * sensors + 300 * sensors**2


def _ranked(annealer: Annealer, candidates: Sequence[Candidate]) -> list[Candidate]:
    """The candidates within the length bound, best first. Staying at the depot always is."""
    fitting = [c for c in candidates if c.route.length_m <= annealer.bound_m]
    return sorted(fitting or [stay_home(annealer.instance)], key=by_rank, reverse=True)


def _shortened(annealer: Annealer, best: Candidate, work: float) -> Candidate:
    """Try the close-enough solver on the sensors that `best` hears and, if nearly all, on all."""
    instance = annealer.instance
    heard = instance.field.radio.heard_along(best.route.points) & instance.active
    reachable = instance.geometry.reachable & instance.active
    targets = [heard]
    is_nearly_all = _NEARLY_ALL * reachable.sum() <= heard.sum() < reachable.sum()
    if best.utility < instance.max_utility and is_nearly_all:
        targets.append(reachable)
    effort = 0.3 * min(work / full_work(instance.size), 1.0)
    seed = int(annealer.rng.integers(2**31))
    tours = in_parallel(
        [partial(touching, instance, who, best.route, effort, seed) for who in targets]
    )
    if len(tours) > 1 and tours[1].route.length_m < 1.15 * annealer.bound_m:
        tours.append(annealer.run(tours[1], REFINE, 0.05 * work))
    return _ranked(annealer, [best, *tours])[0]


def stay_home(instance: PeriodInstance) -> Candidate:
    return instance.through(np.array([instance.field.depot] * 2))


def scattered(instance: PeriodInstance, bound_m: float, rng: np.random.Generator) -> Candidate:
    """A tour by places spread at random over the field, as many as fit."""
    geometry, depot = instance.geometry, instance.field.depot
    free_space = geometry.free_space
    xy = geometry.closest_reachable_xy[instance.active & geometry.reachable]
    xy = xy[2 * np.linalg.norm(xy - depot, axis=1) <= bound_m]
    gap_m = np.linalg.norm(xy - depot, axis=1)
    places, points = depot[None], np.array([depot, depot])
    while gap_m.any():
        for _ in range(1 + len(places) // 4):
            places = np.vstack([places, xy[(gap_m * rng.random(len(xy)) ** 2).argmax()]])
            gap_m = np.minimum(gap_m, np.linalg.norm(xy - places[-1], axis=1))
        # The furthest places lie on the field's rim, and stretches are slow to draw a route off it.
        by = free_space.nearest(_centred(places, xy)) if instance.size > MOST_UNCUT else places
        by[0] = depot
        longer, _ = free_space.through(by[visiting_order(free_space.distances_m(by, by))])
        if Route(longer).length_m > bound_m:
            break
        points = longer
    return instance.through(points)


def _centred(places: Floats, xy: Floats) -> Floats:
    """Lloyd's method: all but the first move to the middle of the points nearest to them."""
    places = places.copy()
    for _ in range(3):
        nearest, totals = cKDTree(places).query(xy)[1], np.zeros_like(places)
        np.add.at(totals, nearest, xy)
        moved = np.unique(nearest[nearest > 0])
        places[moved] = totals[moved] / np.bincount(nearest)[moved, None]
    return places


def touching(
    instance: PeriodInstance,
    sensors: Bools,
    start: Route,
    effort: float,
    seed: int,
    share: float = 1.0,
) -> Candidate:
    """The shortest tour found that hears these sensors on open ground, then led round obstacles.

    It comes within this `share` of each range.
    """
    geometry, field = instance.geometry, instance.field
    disks = field.radio.nearest_disks(start)
    disks = disks.only(sensors[disks.sensor])
    centres = np.vstack([field.depot, disks.xy])
    radii_m = np.r_[0.0, share * within_m(disks.radius_m)]
    points = shortest_tour(centres, radii_m, seed=seed, effort=effort, start=start.points).route
    places = np.vstack([field.depot, geometry.free_space.nearest(points[1:-1]), field.depot])
    return instance.through(geometry.free_space.through(places)[0])
