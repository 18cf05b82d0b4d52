"""Fields with too many corners to join each to every other."""

import numpy as np
import pytest
import shapely
from builders import small_scenario
from tour_cases import field_at

from mdg_ros.planning.geometry import free_space
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.planner import make_plan


def trees(side, seed=0):
    rng = np.random.default_rng(seed)
    centres = 11 * (np.indices((side, side)).reshape(2, -1).T - side // 2 + 0.5)
    return shapely.buffer(
        shapely.points(centres + rng.uniform(-2, 2, centres.shape)), 2.5, quad_segs=3
    )


@pytest.mark.parametrize("seed", range(3))
def test_paths_are_free_and_all_but_as_short_as_the_shortest(seed, monkeypatch):
    hedges = (shapely.box(-60, 21.5, 25, 22), shapely.box(-22.2, -60, -22, 5))
    field = field_at([(0, 0)], obstacles=(*trees(6, seed), *hedges))
    exact = free_space.free_space_of(field)
    monkeypatch.setattr(free_space, "_MOST_CORNERS", 30)
    crowded = free_space.FreeSpace(exact.area, 10.0)
    assert exact.sketch is exact and len(crowded.sketch.corners) <= 30
    assert crowded.sketch.area.covers(exact.area)
    ends = exact.nearest(np.random.default_rng(seed).uniform(-45, 45, (30, 2)))
    stretches = []
    for start, end in zip(ends, ends[1:], strict=False):
        path = crowded.path(start, end)
        assert exact.sees(path[:-1], path[1:]).all() and (path[[0, -1]] == (start, end)).all()
        stretches.append(Route(path).length_m / Route(exact.path(start, end)).length_m)
    assert np.mean(stretches) < 1.01 and max(stretches) < 1.1


@pytest.mark.parametrize(
    ("changes", "budget_m"),
    [({}, 2000), ({}, 250), ({"method": "mdg-eh"}, 2000), ({"max_age_s": 3600}, 2000)],
)
def test_a_plan_in_an_orchard_keeps_clear_and_to_its_travel(changes, budget_m):
    orchard, places = trees(14), np.random.default_rng(1).uniform(-75, 75, (12, 2)).tolist()
    scenario = small_scenario(
        method=changes.get("method", "best"),
        sensors=[{"id": f"s{i}", "x": x, "y": y} for i, (x, y) in enumerate(places)],
        obstacles=[list(tree.exterior.coords) for tree in orchard],
        vehicle={"clearance_m": 0.5},
        radio={"range_m": 15},
        mission={"periods": 1, "period_s": 3600, "travel_budget_m": budget_m}
        | {key: value for key, value in changes.items() if key != "method"},
    )
    plan = make_plan(scenario)
    routes = [shapely.LineString(sortie.route) for sortie in plan.sorties]
    assert min(shapely.distance(route, orchard).min() for route in routes) >= 0.5
    assert 200 < sum(route.length for route in routes) <= budget_m
    assert (plan.silent == []) == (budget_m == 2000)


@pytest.mark.slow
def test_an_orchard_of_two_thousand_trees_is_planned():
    orchard, places = trees(45), [(150, 40), (-120, 170), (30, -190)]
    plan = make_plan(
        small_scenario(
            method="best",
            sensors=[{"id": f"s{i}", "x": x, "y": y} for i, (x, y) in enumerate(places)],
            obstacles=[list(tree.exterior.coords) for tree in orchard],
            vehicle={"clearance_m": 0.5},
            mission={"periods": 1, "period_s": 3600, "travel_budget_m": 4000},
        )
    )
    assert plan.silent == []
    assert shapely.distance(shapely.LineString(plan.sorties[0].route), orchard).min() >= 0.5
