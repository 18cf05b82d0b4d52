import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from tour_cases import field_at, merit, scattered_field

from mdg_ros.planning.geometry.free_space import free_space_of
from mdg_ros.planning.period import METHODS
from mdg_ros.planning.tours.paper.centres import Centres
from mdg_ros.planning.tours.paper.shorten import Lens
from mdg_ros.planning.tours.tsp import visiting_order


@pytest.mark.parametrize(
    ("sensors", "expected"),
    [
        pytest.param([(0, 80)], 50j, id="one disk: the tangent point"),
        pytest.param([(0, 80), (0, 70)], 50j, id="two disks: a tangent point in both"),
        pytest.param([(-24, 80), (24, 80)], 62j, id="two disks: where their rims cross"),
        pytest.param([(10, 5)], 10, id="the straight way is in range"),
    ],
)
def test_the_cases_of_figure_4(sensors, expected):
    place = Lens(np.array(sensors, float), 30.0).options(-100 + 0j, 100 + 0j)[0]
    assert place == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("seed", range(10))
def test_a_centre_moves_to_where_a_general_solver_puts_it(seed):
    rng = np.random.default_rng(seed)
    sensors, ends = rng.uniform(-20, 20, (1 + seed, 2)), rng.uniform(-90, 90, (2, 2))
    within = {"type": "ineq", "fun": lambda p: 30 - cdist([p], sensors)[0]}
    least = minimize(lambda p: cdist([p], ends).sum(), [0, 0], constraints=within)
    place = Lens(sensors, 30.0).options(complex(*ends[0]), complex(*ends[1]))[0]
    assert cdist([(place.real, place.imag)], ends).sum() == pytest.approx(least.fun, abs=1e-3)


def test_the_centre_that_hears_most_is_taken_first():
    field = field_at([(100, 0), (155, 0), (128, 20), (0, 200), (5, 0)])
    _, groups = Centres(field, free_space_of(field)).cover(np.arange(5))
    assert [sorted(group) for group in groups] == [[4], [0, 1, 2], [3]]


def test_places_on_a_circle_are_visited_round_it():
    turn = np.r_[0, np.random.default_rng(0).permutation(np.arange(1, 30))]
    places = np.column_stack([np.cos(turn * np.pi / 15), np.sin(turn * np.pi / 15)])
    order = visiting_order(cdist(places, places), start=np.r_[np.arange(30), 0])
    assert set(np.diff(turn[order]) % 30) in ({1}, {29})


def test_the_richest_are_visited_and_share_the_spare_time_by_budget():
    field = field_at([(100, 0), (-100, 0), (0, 100)])
    tour = METHODS["mdg-eh"].tour_planner(field, 0).plan(np.array([6.0, 3.0, 1.0]), 300.0)
    assert tour.aggregation_nodes == (0, 1)
    assert tour.route.length_m == pytest.approx(280)
    allowance_s = {stop.sensors: stop.allowance_s for stop in tour.stops}
    assert allowance_s == pytest.approx({(0,): 3320 * 2 / 3, (1,): 3320 / 3})


def test_wang_drives_to_the_sensor_and_hears_nobody_on_the_way():
    tour = (
        METHODS["wang"]
        .tour_planner(field_at([(100, 0), (50, 80)]), 0)
        .plan(np.array([6.0, 3.0]), 210.0)
    )
    assert tour.route.points.tolist() == [[0, 0], [100, 0], [0, 0]]
    assert not tour.uploads_in_passing


@pytest.mark.parametrize("method", ["mdg-eh", "wang"])
@pytest.mark.parametrize("away_m", [145, 5000])
def test_one_remote_rich_sensor_does_not_starve_the_rest(method, away_m):
    field = field_at([(-away_m, 0), (60, 0), (80, 0), (80, 20)])
    budget_j = np.array([9.0, 5.0, 5.0, 5.0])
    assert (
        merit(field, budget_j, METHODS[method].tour_planner(field, 0).plan(budget_j, 291.0))[0] >= 3
    )


@pytest.mark.parametrize(("method", "least"), [("mdg-eh", 0.9), ("wang", 0.3)])
def test_driving_leaves_time_for_the_uploads(method, least):
    field, budget_j = scattered_field(0, tour_limit_s=400.0)
    tour = METHODS[method].tour_planner(field, 0).plan(budget_j, 1e6)
    assert 100 < tour.route.length_m <= 0.85 * 400
    assert merit(field, budget_j, tour)[1] > least


def test_wang_is_not_drawn_away_by_energy_that_piles_up_at_a_far_end():
    field = field_at([(20, 0), (40, 0), (40, 20), (20, 20), (-25, 0), (-50, 0)])
    planner = METHODS["wang"].tour_planner(field, 0)
    assert planner.plan(np.array([9, 8, 7, 6, 5, 4.0]), 120).aggregation_nodes == (0, 1, 2, 3)
    assert planner.plan(np.array([9, 8, 7, 6, 5, 12.0]), 120).aggregation_nodes == (0, 1, 2, 3)
    assert planner.plan(np.array([9, 8, 7, 0, 5, 12.0]), 120).aggregation_nodes == (0, 1, 2)
