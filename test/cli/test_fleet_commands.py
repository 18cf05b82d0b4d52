import csv
import json
import re
import shutil
import sqlite3
from contextlib import closing

import pytest
import yaml
from recordings import mdg
from wide_fields import TWO, scattered, wide_document

from mdg_ros.planning.planner import make_plan
from mdg_ros.scenario.load import load_scenario

FORMULA = [TWO[0] | {"name": "=west"}, TWO[1] | {"speed_mps": 12}]


def written(folder, **changes):
    (folder / "field.yaml").write_text(yaml.safe_dump(wide_document(**changes)))
    return folder / "field.yaml"


def rows_of(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet")
    scenario = written(
        folder, fleet=FORMULA, origin={"lat": 47.0, "lon": 8.0}, mission={"periods": 4}
    )
    assert mdg("simulate", scenario, "--out", folder / "run") == 0
    return folder / "run"


def test_inspect_names_an_age_that_serves_those_whom_one_tour_starves(tmp_path, capsys):
    scenario = written(tmp_path, mission={"max_age_s": None, "travel_budget_m": 30_000})
    assert mdg("inspect", scenario) == 0
    [age_s] = re.findall(
        r"would starve sensors. mission.max_age_s: (\d+) serves them all\n", capsys.readouterr().out
    )
    assert (
        mdg("simulate", scenario, "--set", f"mission.max_age_s={age_s}", "--out", tmp_path / "run")
        == 0
    )
    summary = json.loads((tmp_path / "run/summary.json").read_text())
    assert (summary["silent"], summary["warnings"]) == ([], []) and summary["oldest_s"] > 0.7 * int(
        age_s
    )


def test_inspect_says_how_many_vehicles_an_age_takes(tmp_path, capsys):
    assert mdg("inspect", written(tmp_path, mission={"max_age_s": 720})) == 0
    said = capsys.readouterr().out
    assert "max_age_s of 12 min takes 2 vehicles" in said and "Limit     time." in said
    assert mdg("inspect", tmp_path / "field.yaml", "--json") == 0
    one, two = json.loads(capsys.readouterr().out)["sizing"]["options"]
    assert (one["vehicles"], two["vehicles"]) == (1, 2) and one["max_age_s"] > 720 >= two[
        "max_age_s"
    ]


def test_init_gives_a_wide_field_rounds_that_serve_everyone(tmp_path):
    sensors, out = tmp_path / "sensors.csv", tmp_path / "scenario.yaml"
    sensors.write_text(
        "id,x,y\n" + "".join("{id},{x},{y}\n".format(**s) for s in scattered(30, 7000, 0))
    )
    limits = [
        "--set",
        "vehicle.endurance_s=1500",
        "--set",
        "vehicle.recharge_s=1800",
        "--set",
        "radio.range_m=150",
    ]
    assert mdg("init", sensors, "--out", out, *limits) == 0
    scenario = load_scenario(out)
    plan = make_plan(scenario)
    assert (plan.silent, plan.warnings) == ([], [])
    assert plan.oldest_s <= scenario.settings.mission.max_age_s and plan.fair_share > 0.95


def test_each_sortie_is_exported_as_its_own_vehicle_flies_it(run, tmp_path):
    sorties = json.loads((run / "plan.json").read_text())["sorties"]
    for number, sortie in enumerate(sorties):
        assert (
            mdg("export", run / "plan.json", "--sortie", number, "--out", tmp_path / "a.plan") == 0
        )
        mission = json.loads((tmp_path / "a.plan").read_text())["mission"]
        expected = (12, 30) if sortie["vehicle"] == "east" else (10, 20)
        assert (
            mission["hoverSpeed"],
            max(i.get("Altitude", 0) for i in mission["items"]),
        ) == expected
    assert mdg("export", run / "plan.json", "--out", tmp_path / "all.csv") == 0
    rows = rows_of(tmp_path / "all.csv")
    assert {int(row["sortie"]) for row in rows} == set(range(len(sorties)))
    assert {row["vehicle"] for row in rows} == {"'=west", "east"}
    assert mdg("export", run / "plan.json", "--out", tmp_path / "all.geojson") == 0
    kinds = [
        f["properties"]["kind"]
        for f in json.loads((tmp_path / "all.geojson").read_text())["features"]
    ]
    assert (kinds.count("depot"), kinds.count("route")) == (2, len(sorties))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--sortie", 99], "has no sortie 99"),
        (["--period", 1], "give --sortie"),
        (["--period", 1, "--sortie", 1], "give one"),
    ],
)
def test_a_sortie_that_is_not_there_is_explained(run, tmp_path, capsys, flags, cause):
    assert mdg("export", run / "plan.json", *flags, "--out", tmp_path / "a.plan") == 2
    assert cause in capsys.readouterr().err


def test_data_includes_once_what_vehicles_never_handed_over(run, tmp_path):
    assert mdg("data", run, "--out", tmp_path / "whole.csv") == 0
    with closing(sqlite3.connect(run / "data.sqlite")) as db, db:
        assert db.execute("DELETE FROM batches WHERE seq > 50").rowcount > 100
    assert mdg("data", run, "--out", tmp_path / "merged.csv") == 0
    assert rows_of(tmp_path / "merged.csv") == rows_of(tmp_path / "whole.csv")
    assert len(rows_of(tmp_path / "whole.csv")) == 4 * 4 * 30


def test_data_reads_a_vehicles_own_run_folder_and_replaces_none_of_its_stores(run, tmp_path):
    stores = shutil.copytree(run / "vehicles", tmp_path / "on board/vehicles")
    out = tmp_path / "data.csv"
    assert mdg("data", run, "--out", out) == 0
    whole = rows_of(out)
    assert mdg("data", stores.parent, "--out", out, "--overwrite") == 0
    assert rows_of(out) == whole
    for store in stores.glob("*.sqlite"):
        assert mdg("data", stores.parent, "--out", store, "--overwrite") == 2
