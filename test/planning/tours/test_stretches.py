import numpy as np
import pytest
import shapely
from tour_cases import scattered_field

from mdg_ros.planning.tours.best.annealer import FRESH, TRIM, Annealer
from mdg_ros.planning.tours.best.instance import PeriodInstance, SearchGeometry
from mdg_ros.planning.tours.best.kernel import KernelParams
from mdg_ros.planning.tours.best.search import scattered
from mdg_ros.planning.tours.best.stretches import Stretches

BOUND_M = 12_000.0
SHEDS = tuple(shapely.box(x, y, x + 60, y + 90) for x in (-300, 100) for y in (-250, 150))


def annealer_and_start(**changes):
    field, budget_j = scattered_field(1, 2600, 1100.0, costs={"radio_kbps": 1e5}, **changes)
    instance, rng = PeriodInstance(SearchGeometry(field), budget_j), np.random.default_rng(0)
    return Annealer(instance, BOUND_M, rng, False), scattered(instance, BOUND_M, rng)


def is_cut(instance, start):
    stretches = Stretches(instance, instance.data(1, None), 1, trims=False)
    params = KernelParams(1.0, 1.0, 1.0, BOUND_M, BOUND_M, 1.0, 0, 1)
    return any(stretches.anneal(start.rows, params, 0.0, s, False) is not None for s in range(3))


@pytest.mark.parametrize("obstacles", [(), SHEDS], ids=["open", "sheds"])
def test_stretches_make_one_better_route_that_fits(obstacles):
    annealer, start = annealer_and_start(obstacles=obstacles)
    assert is_cut(annealer.instance, start)
    found = annealer.run(start, FRESH, 5e7)
    assert found.starved <= start.starved
    assert found.utility > start.utility
    assert found.route.length_m <= BOUND_M
    assert not found.route.points[[0, -1]].any()
    assert not shapely.intersects(shapely.LineString(found.route.points), list(obstacles)).any()


def test_trimming_shortens_the_route_and_loses_nothing():
    annealer, start = annealer_and_start()
    found = annealer.run(start, TRIM, 2e7)
    assert is_cut(annealer.instance, start)
    assert found.utility >= start.utility - 1e-7
    assert found.route.length_m < start.route.length_m


def test_a_route_with_few_bends_is_not_cut():
    annealer, _ = annealer_and_start()
    assert not is_cut(annealer.instance, scattered(annealer.instance, 2000.0, annealer.rng))
