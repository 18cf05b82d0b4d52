import json
import sys
import time
import zlib
from collections import Counter
from contextlib import suppress
from dataclasses import replace

import psutil
import pytest
from builders import write_scenario
from graphs import MDG, node_process, ros_environment, started, wait_until
from recordings import mdg, ros_node, small_mission
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from mdg_ros.analysis.bags.reader import Bag
from mdg_ros.analysis.bags.storage import splits
from mdg_ros.analysis.log import LOGGED
from mdg_ros.analysis.summary import summarise
from mdg_ros.mission.messages import Delivery, MissionState
from mdg_ros.mission.run_folder import RunFolder
from mdg_ros.mission.topics import CONTROL, TOPICS
from mdg_ros.scenario.load import dump_scenario

pytestmark = pytest.mark.ros


def decoded(bag):
    """Each topic's times and messages, by `rosbags` from the embedded definitions alone."""
    found = {}
    with AnyReader([bag], default_typestore=get_typestore(Stores.EMPTY)) as reader:
        stores = {connection.id: get_typestore(Stores.EMPTY) for connection in reader.connections}
        for connection in reader.connections:
            stores[connection.id].register(
                get_types_from_msg(connection.msgdef.data, connection.msgtype)
            )
        for connection, time_ns, data in reader.messages():
            message = stores[connection.id].deserialize_cdr(data, connection.msgtype)
            found.setdefault(connection.topic, []).append((time_ns / 1e9, message))
    return found


def test_a_run_leaves_a_bag_with_every_message_that_gives_the_same_summary(tmp_path):
    run, scenario = tmp_path / "run", write_scenario(tmp_path)
    parameters = ["-p", "namespace=farm/north", "-p", "odom_topic=/odom", "-p", "record_admm=true"]
    command = [*MDG, "run", scenario, "--out", run, *parameters]
    with ros_environment() as env, started(command, env, tmp_path / "log") as process:
        wait_until(lambda: splits(run / "bag"), "the mission begins")
        recorder = node_process(process, "recorder")
        for _ in range(3):  # a machine too slow for the recorder
            with suppress(psutil.NoSuchProcess):
                recorder.suspend()
                time.sleep(0.3)
                recorder.resume()
                time.sleep(0.1)
        assert process.wait() == 0

    assert mdg("status", run) == 0
    assert mdg("report", run / "bag", "--out", tmp_path) == 0
    for name in ("summary.json", "report.html"):
        assert (tmp_path / name).read_text() == (run / name).read_text()

    found = decoded(run / "bag")
    recorded = {topic.removeprefix("/farm/north").lstrip("/"): found[topic] for topic in found}
    sent = Counter(TOPICS[type(message)].name for message in small_mission()[1])
    counts = {name: len(recorded[name]) for name in sent}
    # The sink halts once more as it leaves, and the base answers if it has not yet left.
    answers = sum(time_s >= recorded["mission"][-1][0] for time_s, _ in recorded["odom"])
    assert answers <= 2  # one on waking, and one as its clock reaches the end
    assert counts in (sent, sent + Counter(cmd_vel=1, odom=answers))
    shown = {"markers", "diagnostics", "battery_states", "monitor/robot_description"}
    assert {*sent, "scenario", *shown} == set(recorded) - {"tf"}
    assert "/odom" in found
    stored_bits = sum(b.bits for _, upload in recorded["uploads"] for b in upload.batches)
    assert stored_bits / 1000 == json.loads((run / "summary.json").read_text())["delivered_kbit"]
    for time_s, state in recorded["vehicle_state"]:
        assert time_s == pytest.approx(state.time_s, abs=1e-5)


@pytest.mark.slow
def test_a_killed_recorder_leaves_a_report_and_its_successor_carries_on(tmp_path):
    from geometry_msgs.msg import TwistStamped
    from nav_msgs.msg import Odometry

    from mdg_ros.nodes import cdr
    from mdg_ros.nodes.convert import our_type
    from mdg_ros.nodes.endpoints import profile

    log, messages = small_mission()
    folder = RunFolder(tmp_path / "run")
    folder.create(log.scenario)
    crc, epoch_s = zlib.crc32(dump_scenario(log.scenario).encode()), time.time()
    messages = [
        replace(m, scenario_crc=crc, epoch_s=epoch_s) if isinstance(m, MissionState) else m
        for m in messages
        if isinstance(m, LOGGED)
    ]
    middle = [i for i, m in enumerate(messages) if isinstance(m, Delivery)][1] + 1
    command = [sys.executable, "-m", "mdg_ros.nodes", "recorder", "--ros-args", "-p", "clock:=ros"]
    command += ["-p", f"out:={folder.path}", "-p", f"scenario:={folder.scenario}"]
    command += ["-r", "cmd_vel:=/base/drive"]

    def on_disk():
        records = Bag(folder.bag).records(lambda channel: True) if splits(folder.bag) else []
        return Counter(record.channel.topic for record in records)

    def publish(node, part, meanwhile=lambda: None):
        """From new publishers, so that nothing is latched from before."""
        publishers = {
            kind: node.create_publisher(
                our_type(kind),
                f"/mdg/{TOPICS[kind].name}",
                profile(replace(TOPICS[kind].qos, depth=999)),
            )
            for kind in LOGGED
        }
        wait_until(
            lambda: all(p.get_subscription_count() for p in publishers.values()), "it listens"
        )
        expected = on_disk()
        for message in part:
            if isinstance(message, MissionState) and message is not part[0]:
                wait_until(lambda: on_disk() >= expected, "all before the end is on the disk")
            publishers[type(message)].publish(cdr.encode(message))
            expected[f"/mdg/{TOPICS[type(message)].name}"] += 1
        meanwhile()
        wait_until(lambda: on_disk() >= expected, "all is on the disk")

    def make_room():
        wait_until(lambda: "cannot be written" in (tmp_path / "log").read_text(), "it complains")
        folder.bag.unlink()

    folder.bag.touch()  # at first, as on a full disk, every write fails
    with ros_environment() as env:
        with ros_node(env) as (node, _), started(command, env, tmp_path / "log") as recorder:
            publish(node, messages[:middle], make_room)
            # As a real base offers them.
            odom = node.create_publisher(Odometry, "/mdg/odom", profile(CONTROL, best_effort=True))
            drive = node.create_publisher(TwistStamped, "/base/drive", profile(CONTROL))

            def base_is_recorded():
                odom.publish(Odometry())
                drive.publish(TwistStamped())
                return {"/mdg/odom", "/base/drive"} <= set(on_disk())

            wait_until(base_is_recorded, "the base's topics are on the disk")
            assert node.count_publishers("/mdg/scenario") == 1
            assert node.count_subscribers("/mdg/admm/proposals") == 0
            recorder.kill()
            recorder.wait()

        assert mdg("report", folder.path, "--out", tmp_path) == 0
        summary = json.loads((tmp_path / "summary.json").read_text())
        assert (summary["complete"], summary["periods"]) == (False, 2)
        assert "The mission stopped early" in (tmp_path / "report.html").read_text()
        first = (folder.bag / "bag_0.mcap").read_bytes()

        # In another domain, where the dead recorder's subscriptions do not linger.
        with (
            ros_environment() as env,
            ros_node(env) as (node, _),
            started(command, env, tmp_path / "log") as recorder,
        ):
            publish(node, messages[middle:])
            assert recorder.wait() == 0

    assert (folder.bag / "bag_0.mcap").read_bytes() == first
    warnings = ["The bag cannot be written: File exists."]
    assert json.loads(folder.summary.read_text()) == summarise(log) | {"warnings": warnings}
    assert len(decoded(folder.bag)["/mdg/vehicle_state"]) == len(log.tracks[""])
