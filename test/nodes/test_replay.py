import shutil
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pytest
from graphs import MDG, ros_environment, started, wait_until
from recordings import channel_of, ros_node, small_records, write_bag

from mdg_ros.analysis.bags.channel import Record
from mdg_ros.mission.topics import LATEST, PLANS

pytestmark = pytest.mark.ros
LAUNCH_FILE = Path(__file__).parents[2] / "launch/replay.launch.py"
START_S = 1500  # the second tour is over, and nothing repeats its path


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    """With a notice as another release might define it, and a type that may not be installed."""
    notices = channel_of("/mdg/notices", "mdg_ros/msg/Notice", LATEST)
    frames = channel_of("/tf_static", "tf2_msgs/msg/TFMessage", LATEST)
    odd = [
        Record(replace(notices, definition="string text"), 0, b"\0\1\0\0\4\0\0\0old\0"),
        Record(frames, 0, b"\0\1\0\0\0\0\0\0"),
    ]
    return write_bag(tmp_path_factory.mktemp("replay") / "a bag", [*odd, *small_records()])


@contextmanager
def replaying(command, log_path):
    with (
        ros_environment() as env,
        ros_node(env) as (node, spin),
        started(command, env, log_path) as process,
    ):

        def first(ros_type, topic, qos=LATEST):
            from mdg_ros.nodes.endpoints import profile

            heard = []
            node.create_subscription(ros_type, topic, heard.append, profile(qos))
            return wait_until(lambda: spin() or heard, f"{topic} is heard")[0]

        yield process, node, first


def hears_the_current_path(first):
    from nav_msgs.msg import Path as RosPath
    from rosgraph_msgs.msg import Clock

    assert START_S <= first(Clock, "/clock").clock.sec < 1800
    path = first(RosPath, "/mdg/path")
    assert path.header.stamp.sec == 1200 and len(path.poses) > 2


def test_from_midway_it_has_the_plans_and_stops_for_a_live_node(bag, tmp_path):
    from mdg_ros.msg import Heartbeat, Notice, Tour

    command = [*MDG, "replay", bag, "--start", START_S, "--rate", 0.5]
    with replaying(command, tmp_path / "log") as (process, node, first):
        hears_the_current_path(first)
        assert first(Tour, "/mdg/tour", PLANS).period == 0
        assert first(Notice, "/mdg/notices").text == "old"
        for name in ("cmd_vel", "polls", "receipts", "uploads"):
            assert node.count_publishers(f"/mdg/{name}") == 0

        live = node.create_publisher(Heartbeat, "/mdg/heartbeats", 1)
        wait_until(lambda: node.count_publishers("/mdg/path") == 0, "the path is withdrawn")
        assert node.count_publishers("/mdg/mission") == 1  # which keeps a mission from beginning
        node.destroy_publisher(live)
        assert process.wait() == 1
    assert "live nodes of a mission are in /mdg" in (tmp_path / "log").read_text()


def test_it_refuses_to_be_a_second_clock(bag, tmp_path):
    from rosgraph_msgs.msg import Clock

    with replaying([*MDG, "replay", bag], tmp_path / "log") as (process, node, _):
        node.create_publisher(Clock, "/clock", 1)
        assert process.wait() == 1
    assert "another node publishes /clock" in (tmp_path / "log").read_text()


def test_it_plays_to_the_end_and_leaves(bag, tmp_path):
    from mdg_ros.msg import Ledger

    with replaying([*MDG, "replay", bag, "--rate", 1e4], tmp_path / "log") as (process, _, first):
        assert first(Ledger, "/mdg/ledger").delivered_kbit > 0
        assert process.wait() == 0


def test_ros2_launch_replays_from_midway(bag, tmp_path):
    pytest.importorskip("launch_ros")
    command = [shutil.which("ros2"), "launch", LAUNCH_FILE, f"bag:={bag}", f"start:={START_S}"]
    with replaying(command, tmp_path / "log") as (_, _, first):
        hears_the_current_path(first)
