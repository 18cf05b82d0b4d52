import math

import networkx as nx
import numpy as np
import pytest
import shapely
from tour_cases import cluttered_field, field_at

from mdg_ros.errors import InputError
from mdg_ros.planning.geometry.free_space import free_path, free_space_of, walled_off
from mdg_ros.planning.geometry.route import Route

WALL = shapely.box(30, -40, 50, 40)


def test_a_path_bends_at_the_corners_of_a_wall():
    path = free_path(field_at([(0, 0)], obstacles=(WALL,)), (0, 0), (80, 0))
    assert Route(path).length_m == pytest.approx(50 + 20 + 50, abs=0.01)


def test_a_path_keeps_the_clearance_and_the_position_error():
    field = field_at([(0, 0)], obstacles=(WALL,), clearance_m=2.0, position_error_m=1.0)
    path = shapely.LineString(free_path(field, (0, 0), (80, 0)))
    assert 3.0 <= path.distance(WALL) < 3.01


def test_no_path_slips_between_obstacles_that_touch():
    touching = (shapely.box(20, 0, 40, 20), shapely.box(40, -20, 60, 0))
    path = free_path(field_at([(0, 0)], obstacles=touching), (30, -10), (50, 10))
    assert Route(path).length_m > 60


def test_a_vehicle_that_strayed_into_a_margin_finds_its_way_home():
    field = field_at([(0, 0)], obstacles=(WALL,), clearance_m=2.0)
    path = free_path(field, (51, 0), field.depot)
    assert path[[0, -1]].tolist() == [[51, 0], [0, 0]]
    assert shapely.LineString(path[1:]).distance(WALL) >= 2.0


@pytest.mark.parametrize("clearance_m", [0.0, 2.0])
def test_the_position_error_gives_way_at_a_depot_beside_a_wall(clearance_m):
    depot = (30 - clearance_m, 0)
    field = field_at(
        [(0, 0)], depot, obstacles=(WALL,), clearance_m=clearance_m, position_error_m=1.0
    )
    path = free_path(field, depot, (80, 0))
    assert shapely.LineString(path).distance(WALL) >= clearance_m - 1e-6
    assert Route(path).length_m < 125


@pytest.mark.parametrize(
    ("depot", "changes", "words"),
    [
        ((40, 0), {"obstacles": (WALL,)}, "inside an obstacle"),
        ((29, 0), {"obstacles": (WALL,), "clearance_m": 2.0}, "vehicle.clearance_m"),
        ((0, 0), {"boundary": WALL}, "outside the boundary"),
    ],
)
def test_a_misplaced_depot_is_an_error(depot, changes, words):
    with pytest.raises(InputError, match=words):
        free_space_of(field_at([(0, 0)], depot, **changes))


def test_only_sensors_beyond_both_range_and_relays_are_walled_off():
    yard = shapely.box(100, -100, 300, 100) - shapely.box(105, -95, 295, 95)
    field = field_at([(102, 0), (125, 0), (150, 0), (200, 0)], obstacles=(yard,))
    assert walled_off(field).tolist() == [False, False, False, True]


@pytest.mark.parametrize("seed", range(5))
def test_paths_are_as_short_as_in_the_full_visibility_graph(seed):
    field = cluttered_field(seed)[0]
    free_space = free_space_of(field)
    ends = free_space.nearest(field.xy[:4])
    nodes = np.vstack([field.depot, ends, shapely.get_coordinates(free_space.area)])
    pairs = np.column_stack(np.triu_indices(len(nodes), 1))
    room = free_space.area.buffer(1e-6)
    shapely.prepare(room)
    free = pairs[shapely.covers(room, shapely.linestrings(nodes[pairs]))]
    graph = nx.Graph((a, b, {"weight": math.dist(nodes[a], nodes[b])}) for a, b in free.tolist())
    expected_m = [nx.dijkstra_path_length(graph, 0, k + 1) for k in range(len(ends))]
    assert free_space.distances_m(field.depot[None], ends)[0] == pytest.approx(expected_m)
    assert [Route(free_space.path(field.depot, end)).length_m for end in ends] == pytest.approx(
        expected_m
    )
