"""Whole missions through real rclpy."""

import json
import shutil
import signal
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path as FilePath

import psutil
import pytest
from builders import SENSORS, small_scenario, write_scenario
from graphs import (
    MDG,
    kill_tree,
    node_process,
    observer,
    ros_environment,
    started,
    stored_batches,
    wait_until,
)
from missions import Mission, assert_balanced, query

pytestmark = pytest.mark.ros
ODD_IDS = [*SENSORS[:3], SENSORS[3] | {"id": "14-15:92 é"}]
ROWS = "SELECT sensor_id, boot_id, seq, sensed_at_s, bits, payload FROM batches ORDER BY 1, 2, 3"
JOBS = {
    f"/mdg/{job}"
    for job in (
        "energy_budget",
        "trajectory_planner",
        "rate_optimizer",
        "mobile_sink",
        "data_collector",
    )
}
PROXIES = {"sensor_proxy_near", "sensor_proxy_far", "sensor_proxy3_14_15_92__"}


def node_names(node):
    return {f"{namespace}/{name}" for name, namespace in node.get_node_names_and_namespaces()}


def proposers(node):
    return {p.node_name for p in node.get_publishers_info_by_topic("/mdg/admm/proposals")}


def summary_in(out):
    summary = json.loads((out / "summary.json").read_text())
    assert_balanced(summary)
    return summary


def listen(node, kind, topic, latched=False):
    from mdg_ros.mission.topics import Qos
    from mdg_ros.nodes.endpoints import profile

    heard = []
    node.create_subscription(kind, topic, heard.append, profile(Qos(1000, latched)))
    return heard


def test_the_graph_does_what_simulate_does_even_when_a_node_stalls(tmp_path):
    from nav_msgs.msg import Path
    from rosgraph_msgs.msg import Clock

    from mdg_ros.msg import AdmmProposal, Heartbeat

    out = tmp_path / "run"
    command = [*MDG, "run", write_scenario(tmp_path, sensors=ODD_IDS), "--out", out]
    with ros_environment() as environment, observer(environment) as node:
        paths = listen(node, Path, "/mdg/path", latched=True)
        proposals = listen(node, AdmmProposal, "/mdg/admm/proposals")
        ticks = listen(node, Clock, "/clock")
        beats = listen(node, Heartbeat, "/mdg/heartbeats")
        command += ["-p", "proxy_processes=2", "-p", "use_composition=false"]
        with started(command, environment, tmp_path / "log") as graph:
            wait_until(lambda: stored_batches(out), "data arrives")
            collector = node_process(graph, "data_collector")
            collector.suspend()
            # The test's own view of the graph may lag behind the nodes'.
            wait_until(lambda: node_names(node) >= JOBS, "it sees every node", 30)
            wait_until(lambda: proposers(node) >= PROXIES, "each proxy speaks for itself", 30)
            # Three seconds of the sink's own beats pass, and the mission's time does not run on.
            sink_beat = lambda: max(b.beat for b in beats[-200:] if b.process == "mobile_sink")  # noqa: E731
            first = sink_beat()
            wait_until(lambda: sink_beat() >= first + 6, "the sink has idled")
            assert ticks[-1].clock.sec < 2400
            collector.resume()
            assert graph.wait(120) == 0

    assert {proposal.sensor for proposal in proposals} == {0, 1, 2, 3}
    assert {path.header.frame_id for path in paths} == {"map"}
    assert {path.poses[0].header.stamp.sec for path in paths} == {600, 1200, 1800}

    local = Mission(small_scenario(sensors=ODD_IDS), tmp_path).run()
    summary = summary_in(out)
    assert summary["delivered_kbit"] == summary["sensed_kbit"]
    assert summary["admm_rounds"] == local.summary["admm_rounds"]
    assert query(out / "data.sqlite", ROWS) == query(local.store, ROWS)
    assert "Traceback" not in (tmp_path / "log").read_text()


@pytest.mark.slow
def test_nodes_that_share_a_process_come_back_together(tmp_path):
    out, log = tmp_path / "run", tmp_path / "log"
    command = [*MDG, "run", write_scenario(tmp_path), "--out", out, "-p", "time_scale=600"]
    with ros_environment() as environment, started(command, environment, log) as graph:
        wait_until(lambda: stored_batches(out), "data arrives")
        shared = node_process(graph, "mobile_sink")
        assert shared == node_process(graph, "sensor_proxies") != node_process(graph, "monitor")
        threads = [t.read_text() for t in FilePath(f"/proc/{shared.pid}/task").glob("*/comm")]
        shared.kill()
        wait_until(lambda: stored_batches(out) > 130, "the second tour collects")
        assert graph.wait(120) == 0

    summary = summary_in(out)
    assert summary["delivered_kbit"] == summary["sensed_kbit"] and stored_batches(out) == 4 * 30 * 3
    # config/fastdds.xml turns off the type lookup service, whose threads would be named so.
    kinds = {name[:7] for name in threads}
    assert "dds.udp" in kinds and "dds.tls" not in kinds


@pytest.mark.slow
def test_ctrl_c_stops_the_vehicle_and_kill_9_loses_nothing(tmp_path):
    from geometry_msgs.msg import Twist

    out, log = tmp_path / "run", tmp_path / "log"
    command = [*MDG, "run", "--out", out]
    with ros_environment() as environment, observer(environment) as node:
        commands = listen(node, Twist, "/mdg/cmd_vel")
        paced = [*command, write_scenario(tmp_path), "-p", "time_scale=150"]
        with started(paced, environment, log) as graph:
            wait_until(lambda: any(c.linear.x > 0 for c in commands), "the vehicle moves")
            nodes = psutil.Process(graph.pid).children()
            graph.send_signal(signal.SIGINT)
            assert graph.wait(60) == 130
        wait_until(lambda: commands[-1] == Twist(), "the last command is to stand still", 10)
    assert len(nodes) == 6 and not any(process.is_running() for process in nodes)
    assert not json.loads((out / "summary.json").read_text())["complete"]

    before = stored_batches(out)
    with (
        ros_environment() as environment,
        started([*command, "--resume"], environment, log) as graph,
    ):
        wait_until(lambda: stored_batches(out) > max(before, 130), "the second tour collects")
        kill_tree(graph)
    unpaced = [*command, "--resume", "-p", "time_scale=0"]
    with ros_environment() as environment, started(unpaced, environment, log) as graph:
        assert graph.wait(120) == 0
    summary = summary_in(out)
    assert summary["delivered_kbit"] == summary["sensed_kbit"]
    assert stored_batches(out) == 4 * 30 * 3
    assert "Traceback" not in log.read_text()


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_each_node_is_started_again_after_kill_9(tmp_path):
    out, log = tmp_path / "run", tmp_path / "log"
    victims = [
        "data_collector",
        "sensor_proxies",
        "mobile_sink",
        "simulated_base",
        "energy_budget",
        "trajectory_planner",
        "rate_optimizer",
        "mission_control",
        "monitor",
        "recorder",
    ]
    periods = len(victims) + 4
    scenario = write_scenario(
        tmp_path, mission={"periods": periods, "travel_budget_m": 40 * periods}
    )
    command = [*MDG, "run", scenario, "--out", out, "-p", "time_scale=600"]
    command += ["-p", "use_composition=false"]
    with ros_environment() as environment, started(command, environment, log) as graph:
        for tour, name in enumerate(victims):
            wait_until(lambda tour=tour: stored_batches(out) > 120 * tour, f"tour {tour} collects")
            node_process(graph, name).kill()
        assert graph.wait(200) == 0
    summary = summary_in(out)
    assert summary["delivered_kbit"] == summary["sensed_kbit"]
    assert stored_batches(out) == 4 * 30 * periods
    assert len(summary["admm_rounds"]) == periods
    assert all(any(name in text for text in summary["warnings"]) for name in victims)


def test_ros2_launch_runs_the_mission_to_its_end(tmp_path):
    if not find_spec("launch_ros") or not shutil.which("ros2"):
        pytest.skip("ros2 launch and launch_ros are not installed")
    out = tmp_path / "run"
    command = ["ros2", "launch", "mdg_ros", "sim.launch.py"]
    arguments = [f"scenario:={write_scenario(tmp_path)}", f"out:={out}"]
    with (
        ros_environment() as environment,
        started([*command, *arguments], environment, tmp_path / "log") as graph,
    ):
        assert graph.wait(180) == 0
    summary = summary_in(out)
    assert summary["delivered_kbit"] == Mission(small_scenario()).run().summary["delivered_kbit"]
    assert f"Fair share {summary['fair_share']:.1%}" in (tmp_path / "log").read_text()
    assert "Traceback" not in (tmp_path / "log").read_text()


def test_a_clone_in_the_current_folder_does_not_hide_the_package(tmp_path):
    (tmp_path / "mdg_ros").mkdir()
    (tmp_path / "mdg_ros/__init__.py").write_text("raise SystemExit(99)")
    script = FilePath(sys.prefix, "lib/mdg_ros/monitor")
    with ros_environment() as environment:
        done = subprocess.run([script], cwd=tmp_path, env=environment, capture_output=True)
    assert done.returncode == 2 and b"no run folder" in done.stderr


@pytest.mark.slow
def test_a_proxy_has_parameter_services_for_as_long_as_it_is_asked(tmp_path):
    from rcl_interfaces.srv import GetParameters

    command = [*MDG, "run", write_scenario(tmp_path), "--out", tmp_path / "run", "-p", "clock=ros"]
    with (
        ros_environment() as environment,
        observer(environment) as node,
        started(command, environment, tmp_path / "log"),
    ):

        def services(proxy):
            return node.get_service_names_and_types_by_node(f"sensor_proxy_{proxy}", "/mdg")

        client = node.create_client(GetParameters, "/mdg/sensor_proxy_far/get_parameters")
        wait_until(lambda: client.service_is_ready() and len(services("far")) == 6, "it is served")
        answer = client.call_async(GetParameters.Request(names=["sensor_id"]))
        assert wait_until(answer.result, "it answers").values[0].string_value == "far"
        assert not services("near")
        node.destroy_client(client)
        wait_until(lambda: not services("far"), "the services are gone")
