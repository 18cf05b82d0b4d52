"""A stopped mission carries on with a changed scenario."""

import json
from contextlib import closing

import numpy as np
import pytest
from builders import SENSORS, small_scenario, write_scenario
from field_rig import FieldRig
from graphs import MDG, kill_tree, ros_environment, started, stored_batches, wait_until
from missions import Mission, assert_balanced, query
from recordings import mdg

from mdg_ros.errors import InputError
from mdg_ros.graph import amendment
from mdg_ros.graph.nodes import proxy_names
from mdg_ros.graph.processes import new_graph, resumed_graph
from mdg_ros.mission import messages as m
from mdg_ros.mission.checkpoint import Checkpoint
from mdg_ros.mission.run_folder import RunFolder
from mdg_ros.planning.learning.belief import RadioBelief, renumbered_belief

NEW = {"id": "new", "x": -15, "y": -20}
FIVE = {"periods": 5, "travel_budget_m": 600}
ROWS = "SELECT * FROM batches"


class Run:
    """A run folder whose nodes share one process and one checkpoint."""

    def __init__(self, path, **keys):
        self.folder, self.keys = RunFolder(path), {"mission": FIVE} | keys
        self.start(new_graph(small_scenario(**self.keys), {"out": str(path)}).scenario, 0.0)

    def start(self, scenario, now_s):
        self.checkpoint = Checkpoint(self.folder.checkpoint("sensor_proxies"))
        self.mission = Mission(scenario, self.folder.path, self.checkpoint, now_s)

    def change(self, at_s, **changes):
        self.mission.simulation.run_until(at_s)
        self.checkpoint.save("time_s", now_s := self.mission.simulation.bus.now_s)
        self.checkpoint.close()
        self.before = set(query(self.folder.store, ROWS))
        scenario = small_scenario(**self.keys | changes)
        self.start(resumed_graph(self.folder.path, {}, scenario).scenario, now_s)

    def finish(self):
        summary = self.mission.run().summary
        assert self.before <= set(query(self.folder.store, ROWS))
        assert "reused_key" not in self.mission.notices()
        return summary


@pytest.mark.parametrize(
    "keys",
    [
        {},
        pytest.param({"radio": {"reach": "by_contact"}}, marks=pytest.mark.slow),
        pytest.param(
            {"method": "best", "mission": FIVE | {"max_age_s": 900, "travel_budget_m": 1500}},
            marks=pytest.mark.slow,
        ),
    ],
    ids=["tours", "by contact", "rounds"],
)
def test_a_sensor_is_added_in_mid_tour_and_all_that_the_others_hold_is_collected(tmp_path, keys):
    run = Run(tmp_path, **keys)
    run.change(1215, sensors=[NEW, *SENSORS[::-1]], vehicle={"speed_mps": 1.5})
    summary = run.finish()
    assert summary["delivered_kbit"] == summary["sensed_kbit"] and not summary["silent"]
    batches = dict(query(run.folder.store, "SELECT sensor_id, batches FROM sensors"))
    assert 30 <= batches.pop("new") <= 90 and set(batches.values()) == {150}


def test_a_vehicle_that_is_out_comes_home_round_a_new_obstacle(tmp_path):
    sensors = [{"id": "far", "x": 90, "y": 0}]
    run = Run(tmp_path, sensors=sensors, mission=FIVE | {"travel_budget_m": 2000})
    run.change(650, obstacles=[[[20, -10], [30, -10], [30, 10], [20, 10]]])
    summary = run.finish()
    assert "scenario was changed" in run.mission.heard(m.TourReport)[0].reason
    assert not [p for p in run.mission.heard(m.Odometry) if 20 < p.x_m < 30 and abs(p.y_m) < 9.5]
    assert summary["delivered_kbit"] == summary["sensed_kbit"]


def test_a_change_during_the_last_tour_does_not_cost_its_data(tmp_path):
    run = Run(tmp_path)
    run.change(3005, vehicle={"speed_mps": 1.5}, mission=FIVE | {"travel_budget_m": 900})
    summary = run.finish()
    assert summary["delivered_kbit"] == summary["sensed_kbit"]


def test_what_a_removed_sensor_gave_stays_and_the_account_still_adds_up(tmp_path):
    run = Run(tmp_path, mission=FIVE | {"travel_budget_m": 200})
    run.change(1500, sensors=[s for s in SENSORS if s["id"] != "mid"])
    summary = run.finish()
    assert query(run.folder.store, "SELECT 1 FROM sensors WHERE sensor_id = 'mid'")
    assert ["removed" in why for why in summary["lost_kbit_by_reason"]] == [True]


@pytest.mark.parametrize("reach", ["always", "by_contact"])
def test_what_a_real_relay_holds_of_a_removed_sensor_is_collected(tmp_path, monkeypatch, reach):
    keys = {"gateway": {}, "radio": {"reach": reach, "rate_kbps": 20}}
    keys["mission"] = {"periods": 2, "period_s": 120, "travel_budget_m": 0}
    new_graph(small_scenario(sensors=SENSORS[:2], **keys), {"out": str(tmp_path)})
    scenario = resumed_graph(tmp_path, {}, small_scenario(sensors=SENSORS[:1], **keys)).scenario
    rig = FieldRig(scenario, tmp_path, monkeypatch)
    relay = rig.field.boards["near"].mote
    for seq in range(40):
        relay.flash.add({"key": ["mid", 1, seq], "at_ms": 0, "offset_ms": 0}, bytes(500))
    relay._reports["mid"] = (0, relay._state(0) | {"sensor_id": "mid"})
    rig.simulation.run()
    assert rig.delivered_kbit().get("mid") == 160 and rig.delivered_kbit()["near"] > 0
    assert not relay.flash.batches and "gateway_dropped" not in rig.notices()


def test_a_lone_vehicle_becomes_a_fleet_and_the_fleet_a_lone_vehicle(tmp_path):
    run = Run(tmp_path)
    run.change(900, fleet=[{"name": "west"}])
    run.change(2100)
    summary = run.finish()
    assert summary["delivered_kbit"] == summary["sensed_kbit"]
    assert sorted(path.name for path in run.folder.earlier.iterdir()) == ["1", "2"]


def test_the_forecast_and_the_pace_are_kept(tmp_path):
    run = Run(tmp_path, solar={"forecast": "learned"})
    run.mission.simulation.run_until(1900)
    kept = run.checkpoint.items()
    run.change(1900, sensors=[NEW, *SENSORS[::-1]])
    now, harvest = run.checkpoint.items(), "energy_budget/harvest/1"
    assert np.isnan(now[harvest][1][0]) and now[harvest][1][:0:-1] == kept[harvest][1]
    books = (each["trajectory_planner/books"][1] for each in (kept, now))
    assert len({(b["travelled_m"], b["next_tour_id"], *b["slowdowns"]) for b in books}) == 1


def test_the_learned_radio_follows_each_sensor():
    old, new = small_scenario(), small_scenario(sensors=[NEW, *SENSORS[:0:-1]])
    belief, carried = RadioBelief(old), RadioBelief(new)
    belief.hear_attempts(1.0, [0, 1, 3], [(5, 0), (30, 0), (5, 20)], [9, 10, 11], [0, 1, 2])
    links = (m.LinkCount("far", 40, 4), m.LinkCount("near", 40, 8))
    belief.hear_links(m.SensorState(1, "mid", 0, False, True, *[1] * 8, hellos=40, links=links))
    carried.restore(renumbered_belief(belief.kept(), np.array([-1, 3, 2, 1])))
    sensors, _, tries, _ = carried.attempts()
    assert dict(zip(sensors.tolist(), tries.tolist(), strict=True)) == {1: 11, 3: 10}
    assert (
        carried.links()[2, 3] == pytest.approx(belief.links()[1, 2]) and belief.links()[1, 2] < 0.2
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"mission": FIVE | {"period_s": 300}}, "period_s must stay 600"),
        ({"sensors": [NEW]}, "none of this scenario's sensors"),
        ({"origin": {"lat": 47.1, "lon": 8}}, r"add origin: \{lat: 47.0, lon: 8.0\}"),
    ],
)
def test_what_cannot_be_followed_is_refused_and_nothing_is_touched(tmp_path, changes, words):
    run = Run(tmp_path, origin={"lat": 47, "lon": 8})
    text = run.folder.scenario.read_text()
    with pytest.raises(InputError, match=words):
        run.change(700, **changes)
    assert run.folder.scenario.read_text() == text and not run.folder.earlier.exists()


def test_a_change_that_a_power_cut_interrupts_is_finished_once(tmp_path, monkeypatch):
    run = Run(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(amendment, "_merge_orphaned_stores", lambda *_: 1 / 0)
        run.change(1500, sensors=[NEW, *SENSORS])
    run.start(resumed_graph(tmp_path, {}).scenario, run.mission.simulation.bus.now_s)
    summary = run.finish()
    assert summary["delivered_kbit"] == summary["sensed_kbit"] and not summary["silent"]
    assert len(run.mission.scenario.ids) == 5


def test_a_sensors_state_follows_it_to_another_name_and_process_and_out_and_back(tmp_path):
    def scenario(*ids):
        return small_scenario(sensors=[{"id": n, "x": 5 * i, "y": 0} for i, n in enumerate(ids)])

    folder = new_graph(scenario("a b", "a.b", "c"), {"out": str(tmp_path)}).folder
    with closing(Checkpoint(folder.checkpoint("sensor_proxies"))) as checkpoint:
        for name, node in zip(ids := ("a b", "a.b", "c"), proxy_names(ids), strict=True):
            checkpoint.save(f"{node}/sensor", name)
    resumed_graph(tmp_path, {"proxy_processes": 2}, scenario("c", "a b"))
    resumed_graph(tmp_path, {"proxy_processes": 3}, scenario(*(ids := ("a.b", "c", "a b"))))
    for i, (name, node) in enumerate(zip(ids, proxy_names(ids), strict=True)):
        with closing(Checkpoint(folder.checkpoint(f"sensor_proxies_{i}"))) as checkpoint:
            assert checkpoint.load(f"{node}/sensor") == name


@pytest.mark.ros
@pytest.mark.slow
def test_through_ros_after_a_kill_and_again_after_its_end(tmp_path):
    out, log = tmp_path / "run", tmp_path / "log"

    def run(*words):
        with ros_environment() as environment, started(command(*words), environment, log) as graph:
            return graph.wait(120)

    def command(*words):
        return [*MDG, "run", "--out", out, *words]

    sun = {"irradiance_w_m2": [400] * 9, "start": "2025-06-21 06:00Z"}
    first = command(write_scenario(tmp_path, mission=FIVE, solar=sun), "-p", "time_scale=300")
    with ros_environment() as environment, started(first, environment, log) as graph:
        wait_until(lambda: stored_batches(out) > 130, "the second tour collects")
        kill_tree(graph)
    changed = write_scenario(tmp_path, mission=FIVE, solar=sun, sensors=[NEW, *SENSORS])
    assert run(changed, "--resume", "-p", "time_scale=0") == 0
    assert "sensors added: new" in log.read_text()
    assert run("--resume") == 2 and "raise mission.periods above 5" in log.read_text()
    assert (
        run("--resume", "--set", "mission.periods=7", "--set", "mission.travel_budget_m=900") == 0
    )

    for folder, periods in ((out / "earlier/2", 5), (out, 7)):
        summary = json.loads((folder / "summary.json").read_text())
        assert_balanced(summary)
        assert (summary["periods"], summary["silent"]) == (periods, [])
        assert summary["delivered_kbit"] == summary["sensed_kbit"] and summary["fair_share"] > 0.8
        assert mdg("report", folder / "bag", "--out", again := tmp_path / str(periods)) == 0
        assert json.loads((again / "summary.json").read_text()) == summary
    times = "SELECT count(*), max(sensed_at_utc) FROM readings WHERE sensor_id = 'far'"
    assert query(out / "data.sqlite", times) == [(7 * 30, "2025-06-21T07:09:50.000Z")]
    assert "Traceback" not in log.read_text()
