"""A whole graph, whose launcher ends while the vehicle drives."""

import shutil
import signal
import subprocess
from contextlib import suppress
from importlib.util import find_spec

import psutil
import pytest
from builders import write_scenario
from graphs import (
    MDG,
    node_process,
    observer,
    ros_environment,
    started,
    stored_batches,
    wait_until,
    words_of,
)

from mdg_ros.files import config_folder

pytestmark = [pytest.mark.ros, pytest.mark.slow]
SIM = config_folder().parent / "launch/sim.launch.py"
INCLUDES = f"""
from launch import LaunchDescription
from launch.actions import *
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node, PushRosNamespace

def generate_launch_description():
    ours = IncludeLaunchDescription(PythonLaunchDescriptionSource("{SIM}"))
    return LaunchDescription([THEIRS])
"""
ABSENT = 'ours, Node(package="absent", executable="absent")'
WAITS = """
    GroupAction([
        PushRosNamespace("robot1"),
        ours,
        LogInfo(msg=["namespace is ", LaunchConfiguration("namespace", default="theirs")]),
    ]),
    ExecuteProcess(cmd=["sleep", "600"]),
"""


def ros2_launch(file, folder):
    if not find_spec("launch_ros") or not shutil.which("ros2"):
        pytest.skip("ros2 launch and launch_ros are not installed")
    arguments = [f"scenario:={write_scenario(folder)}", f"out:={folder}/run", "time_scale:=150"]
    return ["ros2", "launch", file, *arguments]


@pytest.fixture
def nodes(tmp_path):
    """A function that gives this test's living nodes, whoever their parent is by now."""

    def nodes():
        return [p for p in psutil.process_iter() if f'out:="{tmp_path}/run"' in words_of(p)]

    yield nodes
    for node in nodes():
        with suppress(psutil.NoSuchProcess):
            node.kill()


@pytest.mark.parametrize(
    ("launcher", "number"),
    [
        ("mdg", signal.SIGKILL),
        *(("ros2", n) for n in (signal.SIGTERM, signal.SIGHUP, signal.SIGKILL)),
    ],
)
def test_the_vehicle_stops_and_every_node_ends_cleanly(tmp_path, nodes, launcher, number):
    from geometry_msgs.msg import Twist

    out, log, commands = tmp_path / "run", tmp_path / "log", []
    command = [*MDG, "run", write_scenario(tmp_path), "--out", out, "-p", "time_scale=150"]
    if launcher == "ros2":
        command = ros2_launch(SIM, tmp_path)
    with ros_environment() as environment, observer(environment) as node:
        node.create_subscription(Twist, "/mdg/cmd_vel", commands.append, 1000)
        with started(command, environment, log) as process:
            wait_until(lambda: commands and commands[-1].linear.x > 0, "the vehicle moves")
            assert len(nodes()) == 6
            process.send_signal(number)
            process.wait(60)
            assert number == signal.SIGKILL or (out / "report.html").exists()
            wait_until(lambda: not nodes(), "every node has ended", 60)
        wait_until(lambda: commands[-1] == Twist(), "the last command is to stand still", 10)
    assert (out / "report.html").exists() and "Traceback" not in log.read_text()


def test_an_action_that_fails_after_ours_leaves_no_node(tmp_path, nodes):
    (file := tmp_path / "robot.launch.py").write_text(INCLUDES.replace("THEIRS", ABSENT))
    command, log = ros2_launch(file, tmp_path), tmp_path / "log"
    with ros_environment() as environment, started(command, environment, log) as process:
        assert process.wait(60) == 1
        assert "absent" in log.read_text() and not nodes()


@pytest.mark.parametrize(("extra", "status"), [("seed:=1", 0), ("set:=absent=1", 1)])
def test_included_it_keeps_its_namespace_and_leaves_the_rest_running(
    tmp_path, nodes, extra, status
):
    (file := tmp_path / "robot.launch.py").write_text(INCLUDES.replace("THEIRS", WAITS))
    command, log = [*ros2_launch(file, tmp_path), extra], tmp_path / "log"
    with ros_environment() as environment, started(command, environment, log) as process:
        if status == 0:
            wait_until(lambda: stored_batches(tmp_path / "run"), "it collects")
            (first := node_process(process, "energy_budget")).kill()
            wait_until(lambda: node_process(process, "energy_budget") not in (None, first), "again")
            assert "__ns:=/robot1/mdg" in words_of(node_process(process, "energy_budget"))
        ended = "mdg_ros failed" if status else "process has finished cleanly"
        wait_until(lambda: ended in log.read_text(), "ours has ended")
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(2)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == status
    assert "namespace is theirs" in log.read_text()
    assert stored_batches(tmp_path / "run") == (0 if status else 4 * 30 * 3)
