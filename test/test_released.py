"""What earlier releases wrote still opens, and what they offered is still there."""

import csv
import inspect
import json
import re
import shutil
import tarfile
from pathlib import Path
from pkgutil import resolve_name

import pytest
from graphs import MDG, ros_environment, started, wait_until
from missions import assert_balanced, query
from recordings import mdg, ros_node
from typer.main import get_command

from mdg_ros.analysis.bags.reader import Bag
from mdg_ros.cli.main import app
from mdg_ros.graph.parameters import PARAMETERS
from mdg_ros.mission.topics import PLANS, TOPICS
from mdg_ros.scenario.load import dump_scenario, load_scenario

ROOT = Path(__file__).parents[1]
RELEASED = Path(__file__).parent / "released"
SURFACE = json.loads((RELEASED / "0.1-surface.json").read_text())


@pytest.fixture
def run(tmp_path):
    """A finished run of release 0.1: three tours past eight sensors."""
    return shutil.copytree(RELEASED / "0.1", tmp_path / "run")


def test_its_bag_gives_its_summary_and_the_figures_added_since(run, tmp_path):
    assert mdg("report", run, "--out", tmp_path / "again") == 0
    then, now = (json.loads((f / "summary.json").read_text()) for f in (run, tmp_path / "again"))
    for key, value in then.items():
        assert now[key] == pytest.approx(value), key
    [(oldest_s,)] = query(
        run / "data.sqlite", "SELECT max(collected_at_s - sensed_at_s) FROM batches"
    )
    assert (now["silent"], now["oldest_s"]) == ([], pytest.approx(oldest_s))
    page = re.search('id="data">(.*?)</script>', (tmp_path / "again/report.html").read_text())
    assert max(json.loads(page[1])["charts"]["oldest_age_s"]) == pytest.approx(oldest_s, rel=1e-3)
    assert now["fair_share"] == pytest.approx(1, abs=1e-3)


def test_its_tours_get_ids(run):
    bag = Bag(run)
    log = bag.log("/mdg/", bag.scenario("/mdg/"))
    tours = {n: tour for period in log.periods.values() for n, tour in period.tours.items()}
    assert sorted(tours) == [0, 1, 2] and not bag.notes
    assert all(tour.itinerary and tour.report for tour in tours.values())
    assert {state.tour_id for state in log.tracks[""]} == {-1, 0, 1, 2}


def test_its_store_is_written_out_whole(run, tmp_path):
    assert mdg("data", run, "--out", tmp_path / "data.csv") == 0
    with (tmp_path / "data.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert (len(rows), sum(int(row["bits"]) for row in rows)) == (8 * 90, 13_921_856)


@pytest.mark.parametrize("format_", ["qgc", "waypoints", "geojson", "kml", "csv"])
def test_its_plan_is_exported(run, tmp_path, format_):
    out = tmp_path / f"tour.{format_}"
    assert mdg("export", run / "plan.json", "--format", format_, "--period", 2, "--out", out) == 0
    assert "39.74" in out.read_text()


def test_its_scenario_is_stored_as_it_was(run):
    text = (run / "scenario.yaml").read_text()
    assert dump_scenario(load_scenario(run / "scenario.yaml")) == text


def test_its_bag_is_planned_again(run, capsys):
    assert mdg("replay", run, "--replan", "--method", "wang") == 0
    assert "100.0% as recorded" in capsys.readouterr().out


@pytest.mark.ros
def test_its_bag_is_replayed_in_todays_messages(run, tmp_path):
    from mdg_ros.msg import TourReport
    from mdg_ros.nodes.endpoints import profile

    with ros_environment() as environment, ros_node(environment) as (node, spin):
        heard = []
        node.create_subscription(TourReport, "/mdg/tour_reports", heard.append, profile(PLANS))
        with started([*MDG, "replay", run, "--rate", 500], environment, tmp_path / "log") as replay:
            wait_until(lambda: spin() or len(heard) == 3, "every tour is reported")
            assert replay.wait(60) == 0
    assert [(report.tour_id, report.completed) for report in heard] == [(n, True) for n in range(3)]


@pytest.mark.ros
@pytest.mark.slow
def test_a_run_that_was_killed_in_mid_tour_is_resumed_with_nothing_lost_or_doubled(tmp_path):
    with tarfile.open(RELEASED / "0.1-killed.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    run, every_row = tmp_path / "run", "SELECT * FROM batches"
    before = set(query(run / "data.sqlite", every_row))
    command = [*MDG, "run", "--resume", "--out", run]
    with ros_environment() as environment, started(command, environment, tmp_path / "log") as graph:
        assert graph.wait(120) == 0
    summary = json.loads((run / "summary.json").read_text())
    assert_balanced(summary)
    assert summary["delivered_kbit"] == summary["sensed_kbit"]
    after = set(query(run / "data.sqlite", every_row))
    assert before < after and len(after) == 4 * 90
    assert mdg("report", run, "--out", tmp_path / "again") == 0
    assert json.loads((tmp_path / "again/summary.json").read_text()) == summary


@pytest.mark.parametrize("name", SURFACE["python"])
def test_each_public_function_still_takes_its_arguments(name):
    found = resolve_name(f"mdg_ros.{name}")
    assert (
        name.rpartition(".")[2].rpartition(":")[2] in next(ROOT.glob("docs/**/api.md")).read_text()
    )
    if (then := SURFACE["python"][name]) is not None:
        parameters = inspect.signature(found).parameters.values()
        now = {str(p.replace(annotation=p.empty)): p.kind for p in parameters}
        in_order = [text for text in then if now[text] != inspect.Parameter.KEYWORD_ONLY]
        assert list(now)[: len(in_order)] == in_order
        assert all("=" in added for added in now.keys() - then)


def test_the_manuals_example_runs(tmp_path, monkeypatch, capsys):
    [example] = re.findall(
        r"```python\n(.*?)```", next(ROOT.glob("docs/**/api.md")).read_text(), re.S
    )
    monkeypatch.chdir(tmp_path)
    (tmp_path / "config").symlink_to(ROOT / "config")
    exec(example, {})
    share, delivered_kbit = map(float, capsys.readouterr().out.split())
    assert 0.8 < share < 0.85 and delivered_kbit > 1e6


def test_no_command_flag_parameter_executable_topic_or_field_is_gone():
    commands = get_command(app).commands
    for name, flags in SURFACE["commands"].items():
        assert set(flags) <= {flag for option in commands[name].params for flag in option.opts}
    assert SURFACE["parameters"].items() <= {n: p.default for n, p in PARAMETERS.items()}.items()
    assert set(SURFACE["executables"]) <= set(
        (ROOT / "scripts/executables.txt").read_text().split()
    )
    assert SURFACE["topics"].items() <= {t.name: t.ros_type for t in TOPICS.values()}.items()
    for name, fields in SURFACE["messages"].items():
        text = (ROOT / f"msg/{name}.msg").read_text()
        assert re.findall(r"^\w\S* \w+", text, re.MULTILINE)[: len(fields)] == fields
