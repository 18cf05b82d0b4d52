from dataclasses import replace

import numpy as np
import pytest
import shapely
from tour_cases import COSTS, assert_valid, field, merit, scattered_field

from mdg_ros.planning.methods import tour_planner
from mdg_ros.planning.rates.central import optimum
from mdg_ros.planning.rates.problem import RateProblem
from mdg_ros.planning.route import Route
from mdg_ros.planning.tours.search import schedule
from mdg_ros.planning.tours.search.field import Field, Landscape
from mdg_ros.planning.tours.search.halts import place_halts
from mdg_ros.planning.windows import Window


def best(site, budget_j, bound_m, seed=0):
    tour = tour_planner("best", site, seed).plan(np.array(budget_j, float), bound_m)
    assert_valid(site, tour, bound_m)
    return tour


@pytest.mark.parametrize(
    ("costs", "within"),
    [
        ({}, 0.002),
        ({"sense_j_per_kbit": 2e-4}, 0.01),
        ({"max_rate_kbps": 0.6}, 0.01),
        ({"radio_kbps": 15.0}, 0.01),
        ({"max_upload_kbit": 4000.0}, 0.04),  # it passes nothing on from a full buffer
    ],
    ids=str,
)
def test_the_estimate_is_close_to_p3(costs, within):
    site, budget_j = scattered_field(1, count=40, costs=replace(COSTS, **costs))
    landscape = Landscape(site)
    points = np.array([(0, 0), (35, 25), (-35, 25), (0, -35), (0, 0)], float)
    draft = Field(landscape, budget_j).draft(landscape.rows(points))
    heard = Window(0, 0, 3600, np.flatnonzero(landscape.heard(points)), is_stop=True)
    rate_kbps = optimum(RateProblem(site, budget_j, [heard])).rate_kbps
    energy_kbps = budget_j / 3600 / (site.costs.sense_j_per_kbit + site.costs.tx_j_per_kbit)
    assert draft.utility / 40 == pytest.approx(np.log(rate_kbps / energy_kbps).mean(), abs=within)


def test_it_beats_the_paper_on_a_short_tour():
    site, budget_j = scattered_field(1)
    paper = tour_planner("mdg-eh", site, 0).plan(budget_j, 150.0)
    served, share = merit(site, budget_j, best(site, budget_j, 150.0))
    assert (served, share - 0.02) > merit(site, budget_j, paper)


def test_it_serves_a_remote_sensor_at_any_cost_to_the_rest():
    chain = [(25 * k, 0) for k in range(1, 9)]
    site = field([*chain, (-150, 0)], costs=replace(COSTS, sense_j_per_kbit=1e-5, radio_kbps=1e4))
    assert merit(site, np.full(9, 5.0), best(site, [5] * 9, 241.0))[0] == 9


def test_of_two_clusters_it_serves_the_larger():
    site = field([(150, 0), (160, 0), (-150, 0), (-175, 0), (-200, 0)])
    assert merit(site, np.array([9, 9, 1, 1, 1.0]), best(site, [9, 9, 1, 1, 1], 260.0))[0] == 3


@pytest.mark.parametrize("extra", [[], [(0, -900)]], ids=["all served", "one too far"])
def test_with_travel_to_spare_it_takes_the_shortest_way_round_a_wall(extra):
    site = field([(110, 40), *extra], obstacles=(shapely.box(30, -90, 50, 40),))
    tour = best(site, [5] * len(site.xy), 1000.0)
    assert tour.route.length_m == pytest.approx(2 * (50 + 50), abs=0.1)


def test_it_does_not_drive_for_sensors_that_can_relay_at_full_rate():
    site = field([(25, 0), (50, 0), (75, 0)], costs=replace(COSTS, max_rate_kbps=0.1))
    assert best(site, [9, 9, 9], 1000.0).route.length_m == 0


def test_a_short_flight_is_spent_on_uploads_rather_than_on_reaching_everyone():
    site = field([(10, 0), (35, 0), (60, 0), (85, 0), (110, 0)], tour_limit_s=50.0)
    budget_j = np.full(5, 9.0)
    sink_kbps = 250 * 50 / 3600
    share = merit(site, budget_j, best(site, budget_j, 1000.0))[1]
    assert share == pytest.approx(sink_kbps / site.direct_kbps(budget_j).sum(), rel=0.01)


def test_it_stops_only_for_what_passing_cannot_carry():
    site, route = field([(50, 0), (130, 0)]), Route([(0, 0), (100, 0), (0, 0)])
    assert place_halts(site, route, np.array([2500.0, 0.0])) == ((), 0.0)
    (halt,), waiting_s = place_halts(site, route, np.array([2500.0, 2500.0]))
    assert (halt.at_m, halt.allowance_s, waiting_s) == pytest.approx((100, 3400, 10))


def test_one_stop_serves_all_that_it_hears():
    site, route = field([(120, 20), (120, -20)]), Route([(0, 0), (100, 0), (0, 0)])
    halts, waiting_s = place_halts(site, route, np.array([5000.0, 5000.0]))
    assert len(halts) == 1
    assert waiting_s == pytest.approx(40 - 2 * (500**0.5 - 20))


def test_a_seed_gives_one_tour():
    site, budget_j = scattered_field(2, count=12)
    first, second = (best(site, budget_j, 120.0, seed=7).route.points for _ in range(2))
    assert np.array_equal(first, second)


def test_it_keeps_its_tour_until_something_changes():
    site, budget_j = scattered_field(3, count=15)
    planner = tour_planner("best", site, 0)
    first = planner.plan(budget_j, 200.0)
    assert planner.plan(budget_j, 201.0) is first
    assert np.array_equal(planner.plan(budget_j * 0.5, 200.0).route.points, first.route.points)

    for alive, bound_m in [(15, 120.0), (5, 200.0), (0, 200.0), (15, 200.0)]:
        now_j = budget_j * (np.arange(15) < alive)
        tour = planner.plan(now_j, bound_m)
        assert_valid(site, tour, bound_m)
        served, share = merit(site, now_j, tour)
        assert (served, share + 0.005) >= merit(site, now_j, best(site, now_j, bound_m))


def test_seconds_are_counted_by_the_clock(monkeypatch):
    class Clock:
        now_s = 0.0

        def monotonic(self):
            self.now_s += 1e-3
            return self.now_s

    site, budget_j = scattered_field(1)
    planner, clock = tour_planner("best", site, 0, seconds=0.2), Clock()
    monkeypatch.setattr(schedule, "time", clock)
    assert_valid(site, planner.plan(budget_j, 150.0), 150.0)
    assert 0.1 < clock.now_s <= 0.2
