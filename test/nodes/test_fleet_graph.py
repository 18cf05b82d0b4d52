"""A fleet through real rclpy."""

import json

import psutil
import pytest
import yaml
from graphs import MDG, observer, ros_environment, started, wait_until, words_of
from missions import Mission, assert_balanced, query
from recordings import mdg
from wide_fields import AGE_S, TWO, wide_document, wide_scenario

from mdg_ros.errors import InputError
from mdg_ros.graph.processes import new_graph
from mdg_ros.mission.topics import Qos

ROWS = "SELECT sensor_id, boot_id, seq, sensed_at_s, bits, payload FROM batches ORDER BY 1, 2, 3"
FIELD = {"fleet": TWO, "mission": {"periods": 4}}


def sink_of(graph, vehicle):
    wanted = {"__node:=mobile_sink", f"__ns:=/mdg/{vehicle}"}
    return next(p for p in psutil.Process(graph.pid).children() if wanted <= set(words_of(p)))


@pytest.mark.ros
@pytest.mark.slow
@pytest.mark.parametrize("kills", [False, True], ids=["whole", "with a sink killed in mid-sortie"])
def test_two_vehicles_store_what_simulate_stores(tmp_path, kills):
    from nav_msgs.msg import Path
    from visualization_msgs.msg import MarkerArray

    from mdg_ros.msg import VehicleState
    from mdg_ros.nodes.endpoints import profile

    out, scenario = tmp_path / "run", tmp_path / "field.yaml"
    scenario.write_text(yaml.safe_dump(wide_document(**FIELD)))
    with ros_environment() as environment, observer(environment) as node:
        paths, states, markers = {"west": [], "east": []}, [], []
        for name, heard in paths.items():
            node.create_subscription(Path, f"/mdg/{name}/path", heard.append, profile(Qos(9, True)))
        node.create_subscription(VehicleState, "/mdg/west/vehicle_state", states.append, 1000)
        node.create_subscription(MarkerArray, "/mdg/markers", markers.append, profile(Qos(9, True)))
        command = [*MDG, "run", scenario, "--out", out, "-p", f"use_composition={not kills}"]
        with started(command, environment, tmp_path / "log") as graph:
            wait_until(lambda: any(state.travel_m > 900 for state in states[:]), "west is out")
            services = dict(node.get_service_names_and_types())
            if kills:
                sink_of(graph, "west").kill()
            assert graph.wait(200) == 0

    assert {"/mdg/west/mobile_sink/pause", "/mdg/east/mobile_sink/pause"} <= services.keys()
    assert [heard[0].poses[0].pose.position.x for heard in paths.values()] == [-200, 200]
    drawn = {marker.ns for array in markers for marker in array.markers if marker.action == 0}
    assert {"west/vehicle", "west/sortie", "west/round", "east/vehicle", "east/sortie"} <= drawn
    summary = json.loads((out / "summary.json").read_text())
    assert_balanced(summary)
    assert summary["oldest_s"] <= AGE_S
    assert ("west/mobile_sink died" in (tmp_path / "log").read_text()) == kills
    assert query(out / "data.sqlite", ROWS) == query(
        Mission(wide_scenario(**FIELD), tmp_path).run().store, ROWS
    )
    assert mdg("report", out, "--out", tmp_path / "again") == 0
    assert json.loads((tmp_path / "again/summary.json").read_text()) == summary


@pytest.mark.ros
@pytest.mark.slow
def test_two_autopilots_fly_a_round_by_the_wall_clock(tmp_path):
    out, scenario = tmp_path / "run", tmp_path / "field.yaml"
    document = wide_document(
        origin={"lat": 47.0, "lon": 8.0},
        sensors=[{"id": "w", "x": -450, "y": 0}, {"id": "e", "x": 450, "y": 0}],
        fleet=TWO,
        mission={"periods": 1, "period_s": 120, "max_age_s": 600},
        vehicle={"recharge_s": 10},
    )
    scenario.write_text(yaml.safe_dump(document))
    options = ["--vehicle", "mavlink-stand-in", "-p", "arm=true", "-p", "time_scale=10"]
    with ros_environment() as environment:
        command = [*MDG, "run", scenario, "--out", out, *options]
        with started(command, environment, tmp_path / "log") as graph:
            assert graph.wait(200) == 0

    summary = json.loads((out / "summary.json").read_text())
    assert_balanced(summary)
    assert summary["delivered_kbit"] == summary["sensed_kbit"] > 0
    flown = json.loads((out / "plan.json").read_text())["sorties"]
    assert {sortie["vehicle"] for sortie in flown} == {"west", "east"}


def graph_of(tmp_path, **values):
    scenario = wide_scenario(fleet=TWO, origin={"lat": 47.0, "lon": 8.0})
    graph = new_graph(scenario, {"out": str(tmp_path / "run"), **values})
    return {process.name: process for process in graph.processes}


def test_each_vehicle_has_its_own_link_and_robot_topics(tmp_path):
    found = graph_of(
        tmp_path,
        vehicle="mavlink",
        odom_topic="/odom",
        per_vehicle="east.arm=true east.odom_topic=/gps",
    )
    west, east = found["west/mobile_sink"], found["east/mobile_sink"]
    assert [(p.parameters["mavlink_url"][-5:], p.parameters["arm"]) for p in (west, east)] == [
        ("14550", False),
        ("14560", True),
    ]
    assert (west.remappings, east.remappings) == ((("odom", "/west/odom"),), (("odom", "/gps"),))
    assert found["recorder"].remappings == (("west/odom", "/west/odom"), ("east/odom", "/gps"))


def test_a_vehicles_own_computer_runs_only_its_nodes(tmp_path):
    found = graph_of(tmp_path, vehicle="cmd_vel", part="vehicle", vehicles_here="east")
    assert sorted(found) == ["east/data_collector", "east/mobile_sink"]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"per_vehicle": "north.arm=true"}, "choose from west, east"),
        ({"per_vehicle": "west.record=false"}, "VEHICLE.NAME=VALUE"),
        ({"vehicles_here": "west"}, "add part:=vehicle"),
        ({"vehicle": "mavlink", "mavlink_url": "tcp:127.0.0.1:5760"}, "give each its own"),
    ],
)
def test_bad_parameters_start_nothing(tmp_path, values, cause):
    with pytest.raises(InputError, match=cause):
        graph_of(tmp_path, **values)
    assert not (tmp_path / "run").exists()
