import threading
from functools import partial

import numpy as np
import pytest
import shapely
from tour_cases import scattered_field

from mdg_ros.planning import cores
from mdg_ros.planning.geometry.free_space import FreeSpace
from mdg_ros.planning.period import METHODS
from mdg_ros.planning.sorties.search import shortest_trips
from mdg_ros.planning.tours.best import search
from mdg_ros.planning.tours.close_enough import shortest_tour


def test_jobs_run_at_once_and_answer_in_order(monkeypatch):
    monkeypatch.setattr(cores, "core_count", lambda: 2)
    both = threading.Barrier(2, timeout=60)
    jobs = [lambda k=k: (both.wait(), k)[1] for k in range(4)]
    assert cores.in_parallel(jobs) == [0, 1, 2, 3]


def test_a_failed_job_fails_the_caller(monkeypatch):
    monkeypatch.setattr(cores, "core_count", lambda: 2)
    with pytest.raises(ZeroDivisionError):
        cores.in_parallel([lambda: 1, lambda: 1 / 0, lambda: 2])


def test_jobs_that_share_a_free_space_get_the_answers_that_one_alone_does(monkeypatch):
    monkeypatch.setattr(cores, "core_count", lambda: 4)
    rng = np.random.default_rng(0)
    trees = shapely.buffer(shapely.points(rng.uniform(10, 90, (12, 2))), 3, quad_segs=2)
    area = shapely.box(0, 0, 100, 100) - shapely.union_all(trees)
    starts, ends = rng.uniform(0, 100, (2, 2000, 2))

    def ask(space):
        return space.allows(starts), space.sees(starts, ends)

    alone = ask(FreeSpace(area, 1.0))
    for _ in range(5):
        answers = cores.in_parallel([partial(ask, FreeSpace(area, 1.0))] * 4)
        assert np.array_equal(answers, [alone] * 4)


def small_tour():
    field, budget_j = scattered_field(2, count=20)
    return METHODS["best"].tour_planner(field, 7).plan(budget_j, 120.0).route.points


def tour_in_stretches():
    changes = {"costs": {"radio_kbps": 1e5}, "tour_limit_s": 2e4}
    field, budget_j = scattered_field(2, count=2600, side_m=1000.0, **changes)
    return METHODS["best"].tour_planner(field, 7).plan(budget_j, 9000.0).route.points


def disk_tour():
    return shortest_tour(scattered_field(2, count=40)[0].xy, np.full(40, 3.0), seed=7).route


def sorties():
    field, _ = scattered_field(2, count=20, side_m=600.0, tour_limit_s=1000.0)
    rng = np.random.default_rng(7)
    trips = shortest_trips({"": field}, np.arange(20), np.ones(20), 1e5, rng)
    return np.vstack([trip.route.points for trip in trips])


@pytest.mark.parametrize("plan", [small_tour, tour_in_stretches, disk_tour, sorties])
def test_a_seed_gives_one_plan_on_any_number_of_cores(plan, monkeypatch):
    monkeypatch.setattr(search, "_WORK_IN_STRETCHES", 5e7)
    found = []
    for count in (1, 3):
        monkeypatch.setattr(cores, "core_count", lambda count=count: count)
        found.append(plan())
    assert np.array_equal(*found)
