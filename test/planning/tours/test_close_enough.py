import itertools
import math
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from mdg_ros.planning.tours.close_enough import shortest_tour, solve
from mdg_ros.planning.tours.close_enough.geometry import touch_point


def tour_of(disks, **options):
    disks = np.array(disks, dtype=float)
    return shortest_tour(disks[:, :2], disks[:, 2], **options)


def misses_m(route, disks):
    disks = np.array(disks, dtype=float)
    return shapely.distance(shapely.LineString(route), shapely.points(disks[:, :2])) - disks[:, 2]


def field_at(count, seed=0, largest_m=9.0):
    disks = np.random.default_rng(seed).uniform([0, 0, 1], [100, 100, largest_m], (count, 3))
    disks[0, 2] = 0
    return disks


@pytest.mark.parametrize(
    ("disks", "length_m", "points"),
    [
        pytest.param([(1, 2, 0)], 0, 2, id="only the depot"),
        pytest.param([(0, 0, 0), (3, 4, 5), (1, 0, 9), (0, 0, 0)], 0, 2, id="all reach the depot"),
        pytest.param([(0, 0, 0), (10, 0, 2)], 16, 3, id="to the rim and back"),
        pytest.param([(0, 0, 3), (10, 0, 2)], 10, 3, id="a depot with a radius"),
        pytest.param([(0, 0, 0), *[(10, 0, 2)] * 5], 16, 3, id="coincident"),
        pytest.param([(0, 0, 0), (10, 0, 2), (10, 1, 1e12), (5, 1, 2)], 16, 3, id="on the way"),
        pytest.param([(0, 0, 0), (2, 0, 0), (4, 0, 0), (1, 0, 0)], 8, 3, id="points in line"),
        pytest.param([(0, 0, 0), (1, 1, 0), (1, 0, 0), (0, 1, 0)], 4, 5, id="a square"),
        # The rims cross at (10 - 4, 0), by a 3-4-5 triangle.
        pytest.param([(0, 0, 0), (10, 3, 5), (10, -3, 5)], 12, 3, id="one corner for two"),
    ],
)
def test_tours_that_can_be_checked_by_hand(disks, length_m, points):
    tour = tour_of(disks, effort=0.1)
    assert tour.length_m == pytest.approx(length_m, abs=1e-5)
    assert len(tour.route) == points
    assert misses_m(tour.route, disks).max() <= 0


# A coarse grid makes disks coincide, nest, line up and touch.
on_grid = st.tuples(st.integers(0, 8), st.integers(0, 8), st.sampled_from([0, 0.5, 1, 2, 5]))


@settings(max_examples=100)
@given(st.lists(on_grid, min_size=1, max_size=30), st.sampled_from([1e-3, 1, 1e4]), st.booleans())
def test_every_disk_is_touched(rows, scale, in_utm):
    disks = np.array(rows) * scale + np.array([500_000.1, 9_000_000.3, 0]) * in_utm
    tour = tour_of(disks, effort=0.05)
    # A leg can pass through a disk of no size only to within the rounding of this check.
    rounding_m = np.where(disks[:, 2] == 0, 4 * np.spacing(disks.max()), 0)
    assert (misses_m(tour.route, disks) <= rounding_m).all()
    assert tuple(tour.route[0]) == tuple(tour.route[-1])
    assert math.dist(tour.route[0], disks[0, :2]) <= disks[0, 2]
    assert tour.length_m == pytest.approx(shapely.LineString(tour.route).length)


@pytest.mark.parametrize("seed", range(3))
def test_no_order_of_visits_is_shorter(seed):
    disks = field_at(7, seed, largest_m=25)
    rim = np.exp(2j * np.pi * np.arange(48) / 48)
    choices = [x + 1j * y + radius * rim for x, y, radius in disks]
    legs = [[np.abs(a[:, None] - b) for b in choices] for a in choices]

    def length_m(order):
        so_far = np.zeros(len(rim))
        for a, b in itertools.pairwise((0, *order, 0)):
            so_far = (so_far[:, None] + legs[a][b]).min(axis=0)
        return so_far.min()

    assert tour_of(disks).length_m <= min(map(length_m, itertools.permutations(range(1, 7))))


def test_a_lattice_of_points_is_toured_in_unit_steps():
    assert tour_of([(x, y, 0) for x in range(8) for y in range(8)]).length_m == pytest.approx(64)


@pytest.mark.parametrize("largest_m", [3, 12, 40])
def test_every_corner_is_needed(largest_m):
    disks = field_at(120, largest_m=largest_m)
    route = tour_of(disks, effort=0.1).route
    for corner in range(1, len(route) - 1):
        assert misses_m(np.delete(route, corner, axis=0), disks).max() > 0


def test_the_seed_fixes_the_result():
    first, again, other = (tour_of(field_at(200), seed=seed, effort=0.02) for seed in (1, 1, 2))
    assert np.array_equal(first.route, again.route)
    assert first.length_m != other.length_m


def test_a_warm_start_is_not_lost():
    disks = field_at(150)
    good = tour_of(disks, effort=0.5)
    assert tour_of(disks, effort=0).length_m > 1.02 * good.length_m
    backwards_from_elsewhere = np.roll(good.route[:-1], 5, axis=0)[::-1]
    for start, effort in (good.route, 0), (good.route, 0.01), (backwards_from_elsewhere, 0):
        assert tour_of(disks, start=start, effort=effort).length_m <= good.length_m + 1e-4


@pytest.mark.parametrize("start", [[], [(500, 500)], [(0, 0), (90, 90), (0, 90), (0, 0)]])
def test_a_start_that_misses_disks_is_completed(start):
    disks = field_at(40)
    assert misses_m(tour_of(disks, start=np.array(start), effort=0).route, disks).max() <= 0


def test_the_clock_ends_the_search(monkeypatch):
    ticks, shares = itertools.count(), []
    monkeypatch.setattr(solve, "time", SimpleNamespace(monotonic=lambda: next(ticks)))
    monkeypatch.setattr(solve, "core_count", lambda: 1)
    tour_of(field_at(30), seconds=20, effort=1e9, on_progress=shares.append)
    assert next(ticks) == 21
    assert shares == sorted(shares)
    assert 0.9 < shares[-1] <= 1


@pytest.mark.parametrize("disk", [(math.nan, 0, 1), (math.inf, 0, 1), (0, 0, -1), (0, 0, math.nan)])
def test_impossible_disks_are_refused(disk):
    with pytest.raises(ValueError, match="must be"):
        tour_of([(0, 0, 0), disk])


def test_touch_points_are_close_to_the_best():
    rim = np.exp(2j * np.pi * np.arange(3600) / 3600)
    for a, b in np.random.default_rng(0).normal(0, 4, (200, 2, 2)) @ [1, 1j]:
        point = touch_point(a, b, 0j, 1.0)
        assert abs(point) <= 1 + 1e-12
        assert abs(a - point) + abs(b - point) <= (abs(a - rim) + abs(b - rim)).min() + 0.01


@pytest.mark.parametrize("name", ["bubbles2", "team1_100", "rat195_or30"])
def test_proven_optima_are_reached(outside_data, name):
    folder = outside_data / "cetsp"
    known = dict(np.loadtxt(folder / "best_known.csv", str, delimiter=",", usecols=(0, 2)))
    disks = np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    assert tour_of(disks).length_m == pytest.approx(float(known[name]), rel=1e-4)


def test_the_record_tours_are_valid_and_beat_the_best_known(outside_data):
    script = Path(__file__).parents[3] / "benchmarks/records/verify.py"
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert done.returncode == 0 and "team4_400" in done.stdout, done.stdout + done.stderr
