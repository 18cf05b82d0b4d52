"""Small inputs as users bring them, in test/cases, each with its right value."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import shapely
from typer.testing import CliRunner

from mdg_ros.cli.main import app
from mdg_ros.errors import InputError
from mdg_ros.planning.diagnosis import diagnose
from mdg_ros.planning.planner import make_plan
from mdg_ros.scenario.load import load_scenario

FOLDER = Path(__file__).parents[1] / "cases"
CASES = json.loads((FOLDER / "cases.json").read_text())


def load(name):
    return load_scenario(FOLDER / f"{name}.yaml", ["method=mdg-eh"])


def exported(scenario, tmp_path, suffix):
    (plan := tmp_path / "plan.json").write_text(make_plan(scenario).to_json())
    done = CliRunner().invoke(app, ["export", str(plan), "--out", str(tmp_path / f"out.{suffix}")])
    return json.loads((tmp_path / f"out.{suffix}").read_text()), done.stderr


@pytest.mark.parametrize("case", CASES, ids=[case["name"] for case in CASES])
def test_a_case(case):
    expect = case["expect"]
    if "refused" in expect:
        with pytest.raises(InputError) as refusal:
            load(case["name"])
        said = re.sub(r"\S*/\S*", "", str(refusal.value).lower())
        assert all(word.lower() in said for word in expect["refused"]), said
        return
    scenario = load(case["name"])
    if "sensors" in expect:
        assert scenario.ids == tuple(sensor["id"] for sensor in expect["sensors"])
        wanted = [(sensor["x"], sensor["y"]) for sensor in expect["sensors"]]
        assert np.hypot(*(scenario.xy - wanted).T).max() <= expect["tolerance_m"]
    else:
        sun_w_m2 = scenario.sun.mean_w_m2(0, scenario.periods)
        assert sun_w_m2 == pytest.approx(expect["irradiance_w_m2"], abs=expect["tolerance"])


def test_percentages_are_read_as_the_cells_show_them():
    assert load("percent").shade == pytest.approx([0.25, 0.5, 0, 0.8, 0.1])


def test_a_sliver_between_two_parcels_cuts_nobody_off():
    assert diagnose(load("parcels")).cut_off == {}


def test_a_route_keeps_its_clearance_from_a_hole_in_the_fence(tmp_path):
    scenario = load("fence")
    route = shapely.LineString(make_plan(scenario).sorties[0].route)
    assert route.distance(scenario.boundary.boundary) >= 10
    assert "geofence" not in exported(scenario, tmp_path, "plan")[1]


def test_geojson_is_cut_at_the_antimeridian(tmp_path):
    features = exported(load("antimeridian"), tmp_path, "geojson")[0]["features"]
    shapes = [shapely.geometry.shape(feature["geometry"]) for feature in features]
    assert {"MultiPolygon", "MultiLineString"} <= {shape.geom_type for shape in shapes}
    west, _, east, _ = shapely.bounds(shapely.get_parts(shapes)).T
    assert (east - west).max() < 0.01 and (west.min(), east.max()) == (-180, 180)


def test_inspect_and_plan_agree_in_the_polar_night():
    scenario = load("polar")
    assert set(diagnose(scenario).cut_off) == set(make_plan(scenario).silent) == set(scenario.ids)
