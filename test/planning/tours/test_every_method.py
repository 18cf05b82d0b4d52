import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from tour_cases import METHODS, assert_valid, cluttered_field, field_at, merit, rates_kbps

from mdg_ros.planning.period import METHODS as METHOD_TABLE


@given(st.integers(0, 10**6))
def test_no_tour_among_obstacles_breaks_a_constraint_and_best_is_never_worse(seed):
    field, budget_j, bound_m = cluttered_field(seed)
    tours = {
        method: METHOD_TABLE[method].tour_planner(field, seed).plan(budget_j, bound_m)
        for method in METHODS
    }
    for tour in tours.values():
        assert_valid(field, tour, bound_m)
    served, share = merit(field, budget_j, tours["best"])
    assert (served, share + 1e-3) >= merit(field, budget_j, tours["mdg-eh"])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("xy", "budget_j", "bound_m", "served"),
    [
        pytest.param([(10, 0), (35, 0), (99, 0)], [5, 5, 5], 0, [1, 1, 0], id="no travel"),
        pytest.param([(10, 0), (99, 0)], [0, 0], 500, [0, 0], id="no power"),
        pytest.param([(99, 0)], [5], 500, [1], id="one sensor"),
        pytest.param([(0, 0)], [5], 500, [1], id="at the depot"),
        pytest.param([(99, 0), (99, 0)], [5, 5], 500, [1, 1], id="two at one spot"),
        pytest.param([(999, 0)], [5], 500, [0], id="too far"),
        pytest.param([(25, 0), (50, 0)], [0, 5], 10, [0, 0], id="behind a dead relay"),
        pytest.param([(99, 0), (-99, 0)], [5, 1e-4], np.inf, [1, 1], id="no bound, one faint"),
    ],
)
def test_odd_fields_get_a_valid_tour(method, xy, budget_j, bound_m, served):
    field, budget_j = field_at(xy), np.array(budget_j, float)
    tour = METHOD_TABLE[method].tour_planner(field, 0).plan(budget_j, bound_m)
    assert_valid(field, tour, bound_m)
    assert (rates_kbps(field, budget_j, tour) > 0).tolist() == served


@pytest.mark.parametrize("method", METHODS)
def test_sensors_in_a_building_are_served_from_outside_or_by_relay(method):
    building = shapely.box(50, -60, 170, 60)
    field = field_at([(70, 0), (95, 0), (190, 0)], obstacles=(building,), clearance_m=2.0)
    budget_j = np.array([5.0, 9.0, 5.0])
    tour = METHOD_TABLE[method].tour_planner(field, 0).plan(budget_j, 900.0)
    assert_valid(field, tour, 900.0)
    assert rates_kbps(field, budget_j, tour).all()
