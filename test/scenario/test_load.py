import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from scenario_files import COOK, document, make, written

from mdg_ros.errors import InputError
from mdg_ros.graph.vehicles import with_mission_margins
from mdg_ros.scenario.load import dump_scenario, load_scenario, parse_scenario

ROOT = Path(__file__).parents[2]
PAPER = ROOT / "config/paper.yaml"
SQUARE = [[-5, -5], [5, -5], [5, 5], [-5, 5]]


def test_the_paper_scenario_loads_with_its_defaults():
    scenario = load_scenario(PAPER)
    assert (len(scenario.ids), scenario.periods) == (49, 12)
    assert scenario.settings.sensor.initial_j == scenario.settings.sensor.neutral_j == 54
    # 157.2 W/m² x 1 cm² x 10% x (1 - 0.31) x 1 h
    assert scenario.harvest_j(2, 1)[0, 0] == pytest.approx(157.2e-5 * 0.69 * 3600)


def test_overrides_are_yaml_and_come_before_derived_defaults():
    overrides = ["sensor.battery_j=1e1", "seed=3", "mission.hours=[8, 18]", "origin.lat=1"]
    settings = load_scenario(PAPER, [*overrides, "origin.lon=2"]).settings
    assert (settings.sensor.initial_j, settings.seed, settings.mission.hours) == (5, 3, (8, 18))
    assert settings.origin.lon == 2


@pytest.mark.parametrize("override", ["seed", "=1", "depot.x=1", "mission.periods=[1"])
def test_a_malformed_override_is_named(override):
    with pytest.raises(InputError, match="--set"):
        load_scenario(PAPER, [override])


def test_version_1_is_still_read():
    scenario = load_scenario(Path(__file__).with_name("version_1.yaml"))
    assert (scenario.ids, scenario.periods, scenario.sun.start_hour) == (("007",), None, 6.5)
    assert scenario.sun.past_periods == 4
    assert scenario.sun.mean_w_m2(-5, 12).tolist() == [
        0,
        10,
        10,
        20,
        20,
        100,
        100,
        300,
        300,
        0,
        0,
        100,
    ]
    assert (scenario.obstacles[0].area, scenario.boundary.area) == (96, 10_000)
    assert parse_scenario(dump_scenario(scenario)).settings == scenario.settings


@given(
    st.lists(
        st.sampled_from(
            ["007", "1e5", "1.10", "null", "no", "~", "06:00", " a", "a: b", "#", "a\xa0b"]
        )
        | st.text(st.characters(categories=["L", "N", "P", "S", "Zs"]), min_size=1),
        min_size=1,
        unique=True,
    ),
    st.floats(-1e5, 1e5),
)
def test_a_dump_reads_back_exactly(ids, x):
    scenario = make(sensors=[{"id": name, "x": x, "y": 1 / 3} for name in ids])
    again = parse_scenario(dump_scenario(scenario))
    assert again.ids == tuple(ids)
    assert np.array_equal(again.xy, scenario.xy)
    assert again.settings == scenario.settings


def test_a_dump_keeps_what_was_filled_in_and_plain_keys():
    parts = [SQUARE, [[x + 20, y] for x, y in SQUARE]]
    scenario = with_mission_margins(make(depot=COOK, boundary=parts))
    text = dump_scenario(scenario)
    stored = yaml.safe_load(text)
    assert (stored["depot"], stored["origin"], stored["seed"]) == ([0, 0], COOK, 0)
    assert stored["vehicle"]["position_error_m"] == 0.5
    assert parse_scenario(text).boundary.area == 200


def test_a_stored_scenario_may_not_name_files():
    with pytest.raises(InputError, match="stands alone"):
        parse_scenario(PAPER.read_text(), "bag")


def test_loading_an_inline_scenario_imports_nothing_heavy():
    code = (
        "import sys; from mdg_ros.scenario.load import parse_scenario;"
        "parse_scenario(sys.stdin.read());"
        "print({'pandas', 'pvlib', 'pyproj', 'shapely', 'scipy'} & set(sys.modules))"
    )
    text = dump_scenario(make(depot=COOK))
    run = subprocess.run(
        [sys.executable, "-c", code], input=text, text=True, capture_output=True, cwd=ROOT
    )
    assert run.stdout.strip() == "set()", run.stderr


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"radio": {"rang_m": 3}}, r"unknown key radio.rang_m. Did you mean range_m\?"),
        ({"speed_mps": 3}, r"Did you mean vehicle.speed_mps\?"),
        ({"radio": {"range_m": -1}}, "radio.range_m should be greater than 0, not -1"),
        ({"radio": {"range_m": float("nan")}}, "radio.range_m should be"),
        ({"radio": {"range_m": "far"}}, "radio.range_m should be a number, not 'far'"),
        ({"radio": {"range_m": True}}, "radio.range_m should be a number, not true"),
        ({"mission": {"periods": True}}, "mission.periods should be a number"),
        ({"mission": {"periods": 10**7}}, "mission.periods should be less than"),
        ({"mission": {"periods": 3}}, "covers 2 periods, and the mission has 3"),
        ({"mission": {"periods": None}}, "needs mission.travel_per_day_m"),
        ({"mission": {"travel_per_day_m": 1}}, "exactly one of mission.travel_budget_m"),
        ({"mission": {"hours": [8, 8]}}, "mission.hours leaves no time"),
        ({"sensor": {"initial_j": 101}}, "sensor.initial_j .* more than sensor.battery_j"),
        ({"sensor": {"reserve_j": 100}}, "sensor.reserve_j"),
        ({"vehicle": {"altitude_m": 25}}, "vehicle.altitude_m .* radio.range_m"),
        ({"solar": {}}, "exactly one of irradiance_w_m2"),
        ({"solar": {"irradiance_w_m2": [1, -1]}}, r"solar.irradiance_w_m2\[1\] should be greater"),
        (
            {"solar": {"irradiance_w_m2": [1, 1], "column": "a"}},
            "solar.column goes with solar.file",
        ),
        ({"solar": {"irradiance_w_m2": [1, 1], "start": "soon"}}, "solar.start: 'soon'"),
        ({"version": 2, "novelty": 1}, "version 2 is newer"),
        ({"sensors": []}, "sensors is empty"),
        ({"sensors": "nowhere.csv"}, "nowhere.csv: no such file"),
        ({"sensors": [{"id": "a", "x": 0, "y": 0}] * 2}, "duplicate id 'a'"),
        ({"sensors": [{"id": "a\n", "x": 0, "y": 0}]}, r"sensors\[0\].id should be one line"),
        ({"sensors": [{"id": "a", "x": 5e5, "y": 5e6}]}, "sensor_columns.crs"),
        ({"depot": "here"}, r"depot should be \[x, y\] or"),
        ({"obstacles": SQUARE}, r"obstacles should be .* a list of rings"),
        ({"obstacles": [SQUARE]}, r"depot is inside obstacles\[0\]"),
        ({"obstacles": [SQUARE], "depot": [6, 0], "vehicle": {"clearance_m": 2}}, "clearance_m"),
        ({"obstacles": [[[1, 1], [2, 2], [2, 1], [1, 2]]]}, "not a simple area"),
        ({"boundary": SQUARE, "depot": [8, 0]}, "depot is 3.0 m outside the boundary"),
    ],
)
def test_bad_settings_name_their_cause(changes, message):
    with pytest.raises(InputError, match=message):
        make(**changes)


def test_too_many_links_are_refused_without_listing_them():
    with pytest.raises(InputError, match=r"Lower radio\.range_m"):
        make(sensors=[{"id": n, "x": n / 1000, "y": 0} for n in range(3200)])


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 1\nseed: 2", "line 2: the key 'seed' is given twice"),
        ("radio:\n\trange_m: 1", "line 2: not valid YAML"),
        ("a: " + "[" * 100, "nested deeper than the limit"),
        (BOMB, "more values than the limit"),
        ("a: &a [*a]", "no finished anchor"),
        ("a: 1\n---\nb: 1", "2 YAML documents"),
        ("id,x,y\na,1,2", "mdg init"),
        (
            yaml.dump(document()).replace("range_m: 25", "range_m: yes"),
            "range_m should be a number",
        ),
    ],
    ids=range(8),
)
def test_bad_yaml_names_the_file_and_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"field.yaml.*{message}"):
        load_scenario(written(tmp_path, text, "field.yaml"))


def test_yaml_means_what_it_seems_to(tmp_path):
    text = yaml.dump(document()).replace("0.0001", "1e-4").replace("id: a", "id: 007")
    text = text.replace("id: b", "id: no").replace("solar:", "solar:\n  start: 6:30")
    scenario = load_scenario(written(tmp_path, text.replace("\n", "\r\n").encode("utf-16")))
    assert scenario.ids == ("007", "no")
    assert (scenario.settings.sensor.panel_m2, scenario.sun.start_hour) == (1e-4, 6.5)
