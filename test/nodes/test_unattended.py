"""Whole graphs that nobody watches: crashes, a hang-up, and starting from boot."""

import json
import os
import signal
import subprocess
import sys

import pytest
from builders import write_scenario
from graphs import (
    MDG,
    kill_tree,
    node_process,
    ros_environment,
    started,
    stored_batches,
    wait_until,
)

pytestmark = [pytest.mark.ros, pytest.mark.slow]
BATCHES = 4 * 30 * 3
BREAKS_MONITOR = "import sys; sys.modules['mdg_ros.nodes.markers'] = None"
DEAFENS_ONCE = """
import sys
from mdg_ros.cli.main import main
from mdg_ros.nodes import endpoints, mission_control
from pathlib import Path

def subscribe(self, kind, usual=endpoints.Endpoints.subscribe, once=Path(sys.argv.pop(1))):
    is_ours = (self._node.get_name(), kind.__name__) == ("trajectory_planner", "Budgets")
    if is_ours and not once.exists():
        return once.touch() or self.mark_subscribed((kind, ""))
    usual(self, kind)

endpoints.Endpoints.subscribe, mission_control._REMIND_S = subscribe, 3.0
main()
"""


def test_a_graph_in_which_one_connection_is_never_made_is_started_again(tmp_path):
    out, log = tmp_path / "run", tmp_path / "log"
    command = [
        sys.executable,
        "-c",
        DEAFENS_ONCE,
        tmp_path / "once",
        "run",
        write_scenario(tmp_path),
    ]
    with ros_environment() as env, started([*command, "--out", out], env, log) as graph:
        assert graph.wait(100) == 0
    assert stored_batches(out) == BATCHES
    assert "energy_budget on budgets" in log.read_text()
    assert log.read_text().count("starting them again") == 1


def test_a_monitor_that_always_crashes_cannot_hold_up_the_mission(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(BREAKS_MONITOR)
    out, log = tmp_path / "run", tmp_path / "log"
    command = [*MDG, "run", write_scenario(tmp_path), "--out", out, "-p", "namespace=/"]
    with ros_environment() as environment:
        environment["PYTHONPATH"] = f"{tmp_path}{os.pathsep}{environment.get('PYTHONPATH', '')}"
        with started([*command, "-p", "log_level=warn"], environment, log) as graph:
            assert graph.wait(200) == 0
    assert stored_batches(out) == BATCHES
    assert "monitor keeps dying" in log.read_text() and "[INFO]" not in log.read_text()


def test_one_command_begins_a_mission_carries_it_on_and_then_leaves_it(tmp_path):
    out, log = tmp_path / "run", tmp_path / "log"
    command = [*MDG, "run", write_scenario(tmp_path), "--out", out, "--auto-resume"]
    command = ["nohup", *command, "-p", "time_scale=300"]
    with ros_environment() as environment:
        with started(command, environment, log) as graph:
            wait_until(lambda: "The mission is running" in log.read_text(), "it has begun")
            os.killpg(graph.pid, signal.SIGHUP)
            (sink := node_process(graph, "mobile_sink")).send_signal(signal.SIGHUP)
            node_process(graph, "energy_budget").terminate()
            wait_until(lambda: stored_batches(out), "it collects")
            assert sink.is_running() and "energy_budget died (status 130)" in log.read_text()
            kill_tree(graph)
        with started(command, environment, log) as graph:
            assert graph.wait(200) == 0
        summary = (out / "summary.json").read_text()
        again = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert stored_batches(out) == BATCHES and json.loads(summary)["complete"]
    assert (again.returncode, again.stdout) == (0, f"The mission in {out} has finished.\n")
    assert (out / "summary.json").read_text() == summary


def test_warns_if_simulated_time_never_starts(tmp_path):
    command = [sys.executable, "-m", "mdg_ros.nodes", "mission_control", "--ros-args"]
    command += ["-p", f"out:={tmp_path}", "-p", "vehicle:=gazebo", "-p", "use_sim_time:=true"]
    log = tmp_path / "log"
    with ros_environment() as environment, started(command, environment, log):
        wait_until(lambda: "simulated time has not started" in log.read_text(), "it warns")
