"""What the launch files' `supervisor` and `mdg run` would start. Nothing is started."""

import json
import os
import re
import shlex
import shutil
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
from builders import write_scenario
from typer.testing import CliRunner

from mdg_ros.cli import launched, options
from mdg_ros.cli.main import app
from mdg_ros.files import config_folder
from mdg_ros.graph import supervisor
from mdg_ros.graph.processes import loopback_environment
from mdg_ros.mission.checkpoint import Checkpoint
from mdg_ros.vehicles import nav2


@pytest.fixture
def started(tmp_path, monkeypatch):
    """Each graph that would have run, with its companions."""
    found = []

    def run_graph(graph, on_poll=None, companions=()):
        found.append((graph, companions))
        return True

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(nav2, "find_spec", lambda name: True)
    monkeypatch.setattr(options, "require_ros", lambda hint: None)
    monkeypatch.setattr(launched, "_follow_launcher", lambda: None)
    for module in (launched, supervisor):
        monkeypatch.setattr(module, "run_graph", run_graph)
    return found


@pytest.fixture
def launch(started):
    def launch(line):
        name, *words = line.split()
        launched.main(name, "out=run", *words)
        return started[-1]

    return launch


@pytest.fixture
def install(tmp_path, monkeypatch):
    """A function that puts empty programs where ROS and the shell look."""
    for name in ("PATH", "AMENT_PREFIX_PATH"):
        monkeypatch.setenv(name, str(tmp_path))

    def install(*files):
        for file in files:
            (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / file).touch(0o755)

    return install


def sink_of(graph):
    return next(p for p in graph.processes if p.name == "mobile_sink")


def rules_of(graph):
    words = supervisor._command(graph, sink_of(graph))
    return [value for option, value in zip(words, words[1:], strict=False) if option == "-r"]


def test_harmonic_gets_its_world_and_sets_the_pace(launch, install):
    install("gz", "lib/ros_gz_bridge/parameter_bridge")
    graph, (gazebo, bridge) = launch("gazebo gui=false time_scale=4 stamped_cmd_vel=true")
    world, sink = graph.folder.state / "gazebo" / "world.sdf", sink_of(graph).parameters
    assert gazebo.command == ["gz", "sim", "-r", "-s", str(world)]
    assert "__ns:=/mdg" in bridge.command
    assert "<real_time_factor>4.0<" in world.read_text()
    assert sink["use_sim_time"] and not sink["stamped_cmd_vel"]
    assert not any(process.parameters.get("time_scale") for process in graph.processes)


@pytest.mark.parametrize(
    ("line", "distro", "words"),
    [
        ("gazebo", "jazzy", "ros-jazzy-ros-gz`, or add gazebo:=classic"),
        ("gazebo", "humble", "ros-humble-ros-gzharmonic"),
        ("gazebo gazebo=fortress", "humble", "choose from harmonic, classic"),
        ("sim rviz=true", "jazzy", "install rviz2"),
        ("replay bag=absent rviz=true", "jazzy", "install rviz2"),
        ("replay bag=absent", "jazzy", "absent"),
        ("replay bag=absent rate=fast", "jazzy", "must be numbers"),
        ("sim resume=auto overwrite=true", "jazzy", "cannot go with"),
        ("sim log_level=loud", "jazzy", "choose from debug"),
        ("sim params_file=absent.yaml", "jazzy", "absent.yaml"),
        ("robot namespace=/", "jazzy", "the robot's own /odom"),
    ],
)
def test_a_refusal_fails_and_writes_nothing(launch, install, monkeypatch, line, distro, words):
    install("gz")
    monkeypatch.setenv("ROS_DISTRO", distro)
    with pytest.raises(SystemExit, match=words):
        launch(line)
    assert not Path("run").exists()


def test_nav2_never_publishes_on_the_robots_odometry(launch):
    graph, _ = launch("robot part=base odom_topic=/wheel/odom")
    assert "odom" not in dict(graph.remappings)


def test_a_cmd_vel_robot_has_the_usual_topics_and_waits_to_be_started(launch):
    graph, _ = launch("robot vehicle=cmd_vel")
    assert dict(graph.remappings) == {"cmd_vel": "/cmd_vel", "odom": "/odom"}
    assert not sink_of(graph).parameters["autostart"]


def test_each_file_lists_its_own_defaults(capsys):
    launched.main("robot", "--arguments")
    arguments = json.loads(capsys.readouterr().out)
    assert (arguments["vehicle"][0], arguments["odom_topic"][0]) == ("nav2", "/odom")


@pytest.mark.parametrize(
    ("typed", "namespace"),
    [("", "/robot1/mdg"), ("namespace=", "/robot1"), ("namespace=/", "/"), ("namespace=/a", "/a")],
)
def test_a_pushed_namespace_holds_through_resumes(launch, typed, namespace):
    pushed = "--ros-args -r __ns:=/robot1"
    for line in (f"sim {typed} {pushed}", f"sim resume=true {pushed}", "sim resume=true"):
        assert [r for r in rules_of(launch(line)[0]) if "__ns" in r] == [f"__ns:={namespace}"]


def test_an_enclosing_launch_sets_remappings_and_time_but_gives_no_leave_to_drive(launch):
    outer = "--ros-args -p use_sim_time:=True -p autostart:=True -r cmd_vel:=/muxed"
    graph, _ = launch(f"robot vehicle=cmd_vel {outer}")
    assert rules_of(graph)[0] == "cmd_vel:=/muxed"
    assert sink_of(graph).parameters["use_sim_time"] and not sink_of(graph).parameters["autostart"]


def test_a_parameter_file_overrides_a_launch_files_defaults(launch, started):
    values = "vehicle: cmd_vel, odom_topic: /wheels, log_level: error"
    Path("p.yaml").write_text(f"/**: {{ros__parameters: {{{values}}}}}")
    launch("robot params_file=p.yaml")
    rover = str(config_folder() / "rover.yaml")
    CliRunner().invoke(app, ["run", rover, "--out", "other", "-p", "params_file=p.yaml"])
    Path("p.yaml").unlink()
    launch("robot resume=true")
    assert len(started) == 3
    for graph, _ in started:
        assert sink_of(graph).parameters["vehicle"] == "cmd_vel"
        assert "odom:=/wheels" in rules_of(graph)
        assert graph.ros_options == ("--log-level", "error")


def test_humble_says_how_to_see_the_nodes_and_makes_room_for_them(monkeypatch, caplog):
    monkeypatch.setenv("ROS_DISTRO", "humble")
    monkeypatch.setenv("CYCLONEDDS_URI", "file:///mine.xml")
    with caplog.at_level("INFO", "mdg_ros"):
        environment = loopback_environment()
    assert re.fullmatch(
        r"<.*ParticipantIndex>64<.*>,file:///mine.xml", environment["CYCLONEDDS_URI"]
    )
    exports = shlex.split(re.search("export (.*); ros2", caplog.text)[1])
    assert exports == [f"{n}={environment[n]}" for n in ("ROS_LOCALHOST_ONLY", "CYCLONEDDS_URI")]


class PowerCut(BaseException):
    pass


def auto_resume(scenario, out="run"):
    return CliRunner().invoke(app, ["run", str(scenario), "--out", out, "--auto-resume"])


def test_a_power_cut_at_any_write_of_a_new_folder_is_survived(started, tmp_path, monkeypatch):
    scenario, fsync, cuts = write_scenario(tmp_path), os.fsync, 0
    while True:
        left = iter(range(cuts))

        def fails(descriptor, left=left):
            if next(left, None) is None:
                raise PowerCut

        monkeypatch.setattr(os, "fsync", fails)
        try:
            assert auto_resume(scenario, f"run{cuts}").exit_code == 0
            break
        except PowerCut:
            monkeypatch.setattr(os, "fsync", fsync)
            assert auto_resume(scenario, f"run{cuts}").exit_code == 0
            assert (started[-1][0].folder.state / "run-id").is_file()
        cuts += 1
    assert cuts >= 8  # the marker, the scenario, the id and the parameters, and their folders


def test_auto_resume_never_replaces_a_users_file(started, tmp_path):
    Path("run").mkdir()
    Path("run/scenario.yaml").write_text("mine")
    for _ in range(2):
        assert "no run wrote" in str(auto_resume(write_scenario(tmp_path)).exception)
    assert [(f.name, f.read_text()) for f in Path("run").iterdir()] == [("scenario.yaml", "mine")]


def test_resume_auto_begins_carries_on_and_then_does_nothing(launch, started):
    launch("sim resume=auto")
    run_id = Path("run/state/run-id").read_text()
    for is_complete in (False, True):
        Path("run/summary.json").write_text(json.dumps({"complete": is_complete}))
        launch("sim resume=auto")
    assert len(started) == 2 and Path("run/state/run-id").read_text() == run_id


def test_resume_auto_does_nothing_on_a_vehicle_whose_mission_has_finished(launch, started):
    launch("sim resume=auto part=vehicle")
    with closing(Checkpoint(Path("run/state/mobile_sink.sqlite"))) as checkpoint:
        checkpoint.save("mission", {"phase": "finished", "epoch_s": 0.0, "time_scale": 1.0})
    launch("sim resume=auto part=vehicle")
    assert len(started) == 1


def test_the_systemd_unit_is_valid_and_so_is_its_command(started):
    unit = config_folder() / "mdg.service"
    shutil.copy(config_folder() / "rover.yaml", "field.yaml")
    done = CliRunner().invoke(app, re.search("exec mdg (.*)'", unit.read_text())[1])
    assert (done.exit_code, len(started)) == (0, 1), done.exception
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd is not installed")
    checked = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (checked.returncode, "mdg.service" in checked.stderr) == (0, False), checked.stderr
