"""Plans over terrain, judged by the ground that the file was made from."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
import shapely
from hills import FRAME, hill, hilly, over_ground_m
from typer.testing import CliRunner

from mdg_ros.cli.main import app
from mdg_ros.planning.planner import make_plan
from mdg_ros.planning.radio import stated_links, stated_range_m
from mdg_ros.scenario.load import load_scenario

PEAK = hill(200, 0, 150, 60)
BEHIND = [(420, 0)]


def rolling(x, y):
    return 25 * np.sin(x / 70) * np.cos(y / 50) - 0.1 * y


def exported(plan, folder, name="tour.plan"):
    (folder / "plan.json").write_text(plan.to_json())
    done = CliRunner().invoke(
        app, ["export", str(folder / "plan.json"), "--out", str(folder / name)]
    )
    assert done.exit_code == 0, done.exception
    return (folder / name).read_text(), done.stderr


def waypoints_of(text):
    items = json.loads(text)["mission"]["items"]
    return np.array([item["params"][4:] for item in items if item["command"] in (16, 22)])


@pytest.mark.parametrize(
    "changes", [{}, {"method": "mdg-eh"}, {"method": "wang"}, {"mission": {"max_age_s": 2400}}]
)
def test_an_exported_mission_follows_the_ground_and_hears_everyone(tmp_path, changes):
    places = np.random.default_rng(0).uniform(-300, 300, (6, 2)).tolist()
    plan = make_plan(hilly(tmp_path, rolling, places, **changes))
    text, said = exported(plan, tmp_path)
    lat, lon, z_m = waypoints_of(text).T
    above_m = over_ground_m(rolling, np.c_[(*FRAME.to_xy(lat, lon), z_m)])
    assert 19 <= above_m.min() <= above_m.max() <= 32 and z_m.min() < 0
    assert plan.fair_share > 0.99 and "flat ground" not in said
    for sortie in plan.sorties:
        points = np.c_[sortie.route, sortie.route_z_m]
        track = np.linspace(points[:-1], points[1:], 200).reshape(-1, 3)
        for name in {n for part in (*sortie.stops, *sortie.passes) for n in part.uploads_kbit}:
            x, y = places[int(name[1:])]
            assert np.linalg.norm(track - (x, y, rolling(x, y)), axis=1).min() <= 60


def test_without_terrain_an_export_says_once_that_the_ground_is_taken_as_flat(tmp_path):
    plan = make_plan(hilly(tmp_path, PEAK, BEHIND, terrain=None, method="mdg-eh"))
    assert plan.sorties[0].route_z_m is None
    for name in ("tour.plan", "tour.waypoints", "tour.kml", "tour.geojson", "tour.csv"):
        assert exported(plan, tmp_path, name)[1].count("flat ground is assumed") == 1


def test_every_export_has_the_heights(tmp_path):
    plan = make_plan(hilly(tmp_path, PEAK, BEHIND, method="mdg-eh"))
    top = f"{max(plan.sorties[0].route_z_m):g}"
    assert float(top) > 160
    for name in ("tour.plan", "tour.waypoints", "tour.kml", "tour.geojson", "tour.csv"):
        assert top in exported(plan, tmp_path, name)[0]


@pytest.mark.parametrize(
    ("changes", "goes_round"),
    [
        ({}, True),
        ({"mission": {"max_age_s": 2400}}, True),
        ({"vehicle": {"climb_mps": 30}}, False),
        ({"mission": {"travel_budget_m": 760}}, False),
    ],
)
def test_a_route_goes_round_a_hill_if_that_is_quicker_and_allowed(tmp_path, changes, goes_round):
    plan = make_plan(hilly(tmp_path, PEAK, BEHIND, **changes))
    sortie = plan.sorties[0]
    assert plan.silent == [] and (max(sortie.route_z_m) < 80) == goes_round


def test_climbing_takes_time(tmp_path):
    sortie = make_plan(hilly(tmp_path, PEAK, BEHIND, method="mdg-eh")).sorties[0]
    waits_s = sum(stop.duration_s for stop in sortie.stops)
    assert 4 * 145 / 2 < sortie.returns_at_s - sortie.leaves_at_s - waits_s < 4 * 150 / 2 + 60


def test_a_tour_that_climbing_makes_too_long_is_not_planned(tmp_path):
    places, limits = [(-100, 0), (200, 0)], {"endurance_s": 110}
    plan = make_plan(hilly(tmp_path, PEAK, places, vehicle=limits))
    assert plan.silent == ["s1"]
    assert plan.sorties[0].returns_at_s - plan.sorties[0].leaves_at_s <= 110


def test_no_route_leads_over_missing_heights(tmp_path):
    def holed(x, y):
        return np.where((abs(x - 200) < 20) & (abs(y) < 70), np.nan, 0 * x)

    plan = make_plan(hilly(tmp_path, holed, BEHIND))
    assert plan.silent == []
    assert not shapely.LineString(plan.sorties[0].route).intersects(shapely.box(182, -68, 218, 68))


def test_a_rover_keeps_off_steep_ground(tmp_path):
    knoll, rover = hill(200, 0, 20, 40), {"altitude_m": 0, "speed_mps": 2.0, "max_slope_deg": 10}
    plan = make_plan(hilly(tmp_path, knoll, BEHIND, vehicle=rover))
    route = np.array(plan.sorties[0].route)
    x, y = np.linspace(route[:-1], route[1:], 200).reshape(-1, 2).T
    slopes = knoll(x, y) * 2 * np.hypot(x - 200, y) / 40**2
    assert plan.silent == [] and 3 < np.degrees(np.arctan(slopes.max())) <= 10


def test_range_is_measured_in_space_and_a_ridge_weakens_a_link(tmp_path):
    def ridge(x, y):
        return 3 * np.exp(-((x - 120) ** 2) / 100) + np.clip(y - 100, 0, None)

    places = [(105, 0), (135, 0), (75, 0), (-200, 200), (-200, 245), (-200, -100)]
    scenario = hilly(tmp_path, ridge, places)
    links = stated_links(scenario)
    assert links[0, 2] == 1 and 0 < links[0, 1] < 0.8 and links.get((3, 4), 0) == 0
    on_slope_m, on_level_m = stated_range_m(scenario)[[3, 5]]
    assert on_level_m == pytest.approx((60**2 - 24**2) ** 0.5, abs=0.5) and on_slope_m < 30


def test_drones_of_a_fleet_are_stacked_far_enough_apart_to_follow_the_ground(tmp_path):
    fleet = [{"name": "low"}, {"name": "high"}]
    low, high = hilly(tmp_path, rolling, BEHIND, fleet=fleet).vehicles.values()
    assert 0.95 * high.settings.vehicle.altitude_m >= 1.25 * low.settings.vehicle.altitude_m + 10


@pytest.mark.slow
def test_a_real_mountain_is_served_35_to_120_m_above_its_ground(tmp_path):
    import pyproj
    import rasterio
    from scipy.ndimage import map_coordinates

    if not (data := os.environ.get("MDG_DATA")):
        pytest.skip("MDG_DATA is not set")
    plan = make_plan(load_scenario(Path(data, "../scenarios/hills.yaml")))
    text = exported(plan, tmp_path)[0]
    points = waypoints_of(text)
    lat, lon, z_m = np.linspace(points[:-1], points[1:], 100, axis=1).reshape(-1, 3).T
    with rasterio.open(Path(data, "terrain/mongon_aster_30m.tif")) as file:
        to_file = pyproj.Transformer.from_crs(4326, file.crs, always_xy=True)
        column, row = np.array(~file.transform * to_file.transform(lon, lat)) - 0.5
        for order in (0, 1):
            ground_m = map_coordinates(file.read(1).astype(float), [row, column], order=order)
            above_m = z_m + ground_m[0] - ground_m
            assert 35 <= above_m.min() <= above_m.max() <= 120
    assert plan.starved == [] and len(json.loads(text)["mission"]["items"]) <= 500
