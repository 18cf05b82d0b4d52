"""Restarts. Shell commands stand in for the nodes, and the test moves the supervisor's time."""

import math
import os
import signal
from contextlib import closing, nullcontext
from types import SimpleNamespace

import pytest
from graphs import wait_until

from mdg_ros.errors import MissionError
from mdg_ros.graph import forking, supervisor
from mdg_ros.graph.companions import Companion
from mdg_ros.graph.nodes import Process
from mdg_ros.graph.restarts import BackOff
from mdg_ros.mission.checkpoint import Checkpoint
from mdg_ros.mission.orders import OPERATOR_KEY
from mdg_ros.mission.run_folder import RunFolder


def test_a_node_that_dies_daily_is_always_started_at_once():
    back_off = BackOff()
    assert {back_off.delay_s(day * 86_400.0) for day in range(1000)} == {0}


def test_a_crash_loop_slows_to_once_a_minute_and_is_forgotten_once_it_ends():
    back_off, now_s, delays_s = BackOff(), 0.0, []
    for _ in range(1000):
        delays_s.append(back_off.delay_s(now_s))
        now_s += delays_s[-1] + 1
    assert delays_s[:11] == [0, 0, 0, 0, 0, 2, 4, 8, 16, 32, 60]
    assert 32 <= min(delays_s[11:]) <= max(delays_s) == 60
    assert back_off.delay_s(now_s + 600) == 0


def run_as_nodes(monkeypatch, command):
    def become(words, environment):
        signal.pthread_sigmask(signal.SIG_SETMASK, [])
        os.execve(words[0], words, environment)

    monkeypatch.setattr(supervisor, "_command", lambda *_: command())
    monkeypatch.setattr(supervisor, "preload", lambda: None)
    monkeypatch.setattr(forking, "_become", become)


@pytest.fixture
def node(tmp_path, monkeypatch):
    """A function of an executable and of a shell command for each of its lives."""
    made = []

    def node(executable, *lives):
        left = iter(lives)
        run_as_nodes(monkeypatch, lambda: ["/bin/sh", "-c", next(left)])
        graph = SimpleNamespace(folder=RunFolder(tmp_path))
        graph.folder.state.mkdir()
        made.append(supervisor._Node(graph, Process(executable, executable, {}), {}))
        return made[-1]

    yield node
    supervisor._stop_in_order(made)


def restarts(node, now_s, ended_s=math.inf):
    """Let its life end, and say whether the next one has begun by `now_s`."""
    child = node.child
    child.join()
    for _ in range(2):
        if node.child is child:
            node.tend(now_s, ended_s)
    return node.child is not child


def test_the_sixth_crash_only_delays_a_node(node):
    planner = node("trajectory_planner", *["exit 1"] * 6, "exit 0")
    assert [restarts(planner, 0) for _ in range(6)] == [True] * 5 + [False]
    assert [restarts(planner, now_s) for now_s in (1.9, 2.0, 3.0)] == [False, True, False]
    assert planner.is_done


def test_a_refusal_ends_the_mission(node):
    with pytest.raises(MissionError, match=r"mobile_sink failed \(status 2\)"):
        restarts(node("mobile_sink", "exit 2"), 0)


def test_a_refusal_after_a_crash_is_tried_again(node):
    sink = node("mobile_sink", "kill -9 $$", "exit 2", "exit 0")
    assert [restarts(sink, 0) for _ in range(3)] == [True, True, False]


def test_a_display_that_keeps_failing_stands_by_and_is_tried_again(node, tmp_path):
    note = f'echo "[$MDG_STAND_BY_S]" >> {tmp_path}/lives'
    monitor = node("monitor", *["exit 2"] * 6, f"{note}; exit 130", note)
    assert [restarts(monitor, 0) for _ in range(8)] == [True] * 7 + [False]
    assert (tmp_path / "lives").read_text().split() == ["[300.0]", "[]"]


@pytest.mark.parametrize(("life", "kept"), [("exit 130", None), ("kill -9 $$", "started")])
def test_a_sink_that_was_told_to_stop_comes_back_but_waits_for_start(node, tmp_path, life, kept):
    sink, key = node("mobile_sink", life, "exit 0"), f"mobile_sink/{OPERATOR_KEY}"
    with closing(Checkpoint(RunFolder(tmp_path).checkpoint("mobile_sink"))) as checkpoint:
        checkpoint.save(key, "started")
    assert restarts(sink, 0)
    with closing(Checkpoint(RunFolder(tmp_path).checkpoint("mobile_sink"))) as checkpoint:
        assert checkpoint.load(key) == kept


def test_a_node_that_missed_the_end_is_stopped(node):
    budget = node("energy_budget", "exec /bin/sleep 100")
    budget.tend(61, ended_s=0)
    assert not restarts(budget, 61, ended_s=0) and budget.is_done


def test_a_node_that_hangs_after_the_end_is_killed(node, tmp_path):
    budget = node("energy_budget", f"trap '' TERM; : > {tmp_path}/deaf; exec /bin/sleep 100")
    wait_until((tmp_path / "deaf").exists, "it ignores SIGTERM")
    budget.tend(66, ended_s=0)
    assert not restarts(budget, 66, ended_s=0) and budget.child.exitcode == -signal.SIGKILL


def test_a_report_that_cannot_be_written_fails_in_the_end(node):
    recorder = node("recorder", *["exit 1"] * 6)
    assert all(restarts(recorder, 1, ended_s=0) for _ in range(5))
    with pytest.raises(MissionError, match="recorder failed"):
        restarts(recorder, 1, ended_s=0)


@pytest.mark.slow
@pytest.mark.parametrize("status", [0, 1])
def test_a_simulator_that_ends_stops_the_nodes_and_the_viewer(tmp_path, monkeypatch, status):
    def waits(name):
        script = f"trap 'echo {name} >> ended; exit' INT TERM; touch {name}; "
        return ["/bin/sh", "-c", script + "while :; do sleep 0.05; done"]

    monkeypatch.chdir(tmp_path)
    run_as_nodes(monkeypatch, lambda: waits("sink"))
    graph = SimpleNamespace(
        processes=[Process("mobile_sink", "mobile_sink", {})],
        folder=RunFolder(tmp_path),
        environment={},
        is_isolated=False,
    )
    ends = f"until [ -e sink ] && [ -e viewer ]; do sleep 0.05; done; exit {status}"
    others = [Companion("RViz", waits("viewer")), Companion("Gazebo", ["sh", "-c", ends], {}, True)]
    with pytest.raises(MissionError, match="Gazebo failed") if status else nullcontext():
        assert not supervisor.run_graph(graph, companions=others)
    ended = tmp_path / "ended"
    wait_until(lambda: ended.read_text().split() == ["sink", "viewer"], "both have ended", 20)
