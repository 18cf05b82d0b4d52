import re

import numpy as np
import pytest
from recordings import channel_of, mdg, small_mission, small_records, write_bag

from mdg_ros.analysis.bags.channel import Record
from mdg_ros.analysis.bags.playback import Playback
from mdg_ros.analysis.bags.reader import Bag
from mdg_ros.analysis.replan import replan
from mdg_ros.mission.topics import CONTROL, LATEST
from mdg_ros.planning.score import fair_rate_kbps


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    return write_bag(tmp_path_factory.mktemp("playback") / "bag", small_records())


def test_starting_midway_begins_with_what_was_latched(bag):
    start_ns = 1500 * 10**9
    played = list(Playback(Bag(bag), "/mdg/", 1500))
    opening = [record for record in played if record.time_ns == start_ns]

    def data_on(topic, records):
        return [r.data for r in records if r.channel.topic == topic and r.time_ns <= start_ns]

    assert min(record.time_ns for record in played) == start_ns
    assert len(set(data_on("/mdg/path", small_records()))) == 2
    assert data_on("/mdg/path", opening) == data_on("/mdg/path", small_records())[-1:]
    for topic in ("/mdg/scenario", "/mdg/tour", "/mdg/rate_plan", "/mdg/budgets"):
        assert data_on(topic, opening) == data_on(topic, small_records()) != []
    assert not data_on("/mdg/uploads", opening)
    later = [
        r for r in small_records() if r.time_ns > start_ns and "cmd_vel" not in r.channel.topic
    ]
    assert played[len(opening) :] == later


def test_nothing_that_commands_is_played_under_its_name(tmp_path):
    others = [
        channel_of("/cmd_vel", "geometry_msgs/msg/TwistStamped", CONTROL),
        channel_of("/mdg/markers", "geometry_msgs/msg/Twist", CONTROL),
        channel_of("/goal_pose", "geometry_msgs/msg/PoseStamped", CONTROL),
        channel_of("/plan", "nav_msgs/msg/Path", LATEST),
        channel_of("/motors/enable", "std_msgs/msg/Bool", LATEST),
        channel_of("/odom", "nav_msgs/msg/Odometry", CONTROL),
        channel_of("/tf_static", "tf2_msgs/msg/TFMessage", LATEST),
    ]
    records = [*small_records(), *(Record(channel, 0, b"") for channel in others)]
    playback = Playback(Bag(write_bag(tmp_path / "bag", records)), "/mdg/")
    assert set(playback.left_out) == {"/mdg/cmd_vel", *(channel.topic for channel in others[:5])}

    played = {outlet.topic: outlet.qos for outlet in playback.outlets.values()}
    assert all(topic.startswith("/mdg/") for topic in played)
    for name in ("mission", "polls", "uploads", "receipts"):
        assert f"/mdg/{name}" not in played and f"/mdg/replayed/{name}" in played
    assert played["/mdg/tf_static"].latched and not played["/mdg/odom"].latched


def test_planning_again_by_the_same_method_agrees_with_the_mission():
    log = small_mission()[0]
    pairs = replan(log, log.scenario)
    assert list(pairs) == [0, 1, 2]
    for recorded, again in pairs.values():
        assert again.route_m == pytest.approx(recorded.route_m, abs=0.5)
        assert fair_rate_kbps(again.rate_kbps) == pytest.approx(
            fair_rate_kbps(recorded.rate_kbps), rel=0.02
        )


def test_replan_sets_two_methods_side_by_side(bag, capsys):
    assert mdg("replay", bag, "--replan", "--method", "wang") == 0
    text = capsys.readouterr().out
    assert re.search("recorded: mdg-eh +planned again: wang", text)
    total = [float(cell) for cell in re.search("all(.*)", text)[1].split()]
    recorded = [
        period.rates.rate_kbps for period in small_mission()[0].periods.values() if period.rates
    ]
    assert total[0] == pytest.approx(fair_rate_kbps(np.array(recorded)), abs=1e-4)
    assert total[4] != total[1]  # it drives to the sensors themselves


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (["--rate", "0"], "--rate above 0"),
        (["--rate", "nan"], "--rate above 0"),
        (["--start", "-1"], "--start of 0 or more"),
        (["--start", "5000"], "s long"),
        (["--method", "wang"], "need --replan"),
        (["--replan", "--start", "5"], "leave out"),
        (["--replan", "--method", "fastest"], "mdg-eh"),
    ],
)
def test_bad_flags_are_refused(bag, capsys, flags, advice):
    assert mdg("replay", bag, *flags) == 2
    assert advice in capsys.readouterr().err
