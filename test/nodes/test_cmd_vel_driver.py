# ruff: noqa: E402
import math
import signal
import time

import pytest

pytest.importorskip("mdg_ros.msg", reason="needs ROS 2, which is not installed")
pytestmark = pytest.mark.ros

import rclpy
from geometry_msgs.msg import Twist, TwistStamped
from graphs import ros_environment
from lone_sink import PERIOD_S, lone_sink, ros_peer
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Header

from mdg_ros.mission import messages
from mdg_ros.mission.topics import LATEST
from mdg_ros.nodes.context import NodeContext
from mdg_ros.nodes.convert import Timeline
from mdg_ros.nodes.drivers.cmd_vel import why_silent, why_unheard
from mdg_ros.nodes.endpoints import profile
from mdg_ros.nodes.runner import NodeRunner


def test_says_why_a_base_would_stand_still():
    with ros_peer() as peer:
        assert "Nothing listens to /mdg/cmd_vel" in why_unheard(peer.node, stamped=False)
        assert "Nothing publishes /mdg/odom" in why_silent(peer.node)
        peer.listen(TwistStamped, "cmd_vel")
        assert "set stamped_cmd_vel to true" in why_unheard(peer.node, stamped=False)
        assert not why_unheard(peer.node, stamped=True)


def test_moves_only_once_started_and_its_last_word_is_stop(tmp_path):
    parameters = {"stamped_cmd_vel": True, "odom_yaw_rad": math.pi / 2}
    with ros_peer() as peer, lone_sink(peer, tmp_path, "cmd_vel", **parameters) as sink:
        heard = peer.listen(TwistStamped, "cmd_vel")
        odom = peer.node.create_publisher(Odometry, "odom", qos_profile_sensor_data)
        peer.node.create_timer(0.05, lambda: odom.publish(Odometry()))

        sink.offer([(0, 0, 0), (0, 10, 0), (0, 0, 0)])  # straight ahead, as it faces north
        assert not heard
        sink.call("start")
        peer.spin_until(lambda: heard and heard[-1].twist.linear.x > 0.5, "it drives")
        sink.end(signal.SIGINT)
        peer.spin_until(lambda: heard[-1].twist.linear.x == 0, "it is told to stop")
    assert "Traceback" not in (tmp_path / "sink.log").read_text()


@pytest.mark.slow
def test_a_parked_vehicle_keeps_telling_its_state_and_a_latecomer_hears_the_last(tmp_path):
    from mdg_ros.msg import VehicleState

    with ros_peer() as peer, lone_sink(peer, tmp_path, "cmd_vel"):
        odom = peer.node.create_publisher(Odometry, "odom", qos_profile_sensor_data)
        timer = peer.node.create_timer(0.05, lambda: odom.publish(Odometry()))
        heard = peer.listen(VehicleState, "vehicle_state")
        peer.spin_until(lambda: len(heard) >= 3, "the state is repeated")
        assert heard[2].time_s - heard[0].time_s < PERIOD_S / 12
        timer.cancel()
        late = peer.listen(VehicleState, "vehicle_state", profile(LATEST))
        assert peer.spin_until(lambda: late, "it is latched")[0].grounded == "not started"


def test_a_node_that_waits_for_its_mission_queues_no_odometry(tmp_path):
    arguments = ["--ros-args", "-p", f"out:={tmp_path}", "-p", "vehicle:=cmd_vel"]
    with ros_environment() as environment:
        rclpy.init(domain_id=int(environment["ROS_DOMAIN_ID"]))
        try:
            runner = NodeRunner(NodeContext(["mobile_sink", *arguments], lambda: False))
            for _ in range(100):
                runner.endpoints.receive(messages.Odometry, b"pose")
            runner.endpoints.receive(messages.Path, path := b"path")
            runner.process_pending()
            assert list(runner.endpoints.inbox) == [(messages.Path, path)]
            runner.node.destroy_node()
        finally:
            rclpy.shutdown()


def test_a_clock_that_is_set_back_or_stalls_does_not_leave_the_base_driving(tmp_path):
    """A simulator's clock stands in for the system's, which a test may not set."""
    with ros_peer() as peer, lone_sink(peer, tmp_path, "cmd_vel", use_sim_time=True) as sink:
        heard, clock = peer.listen(Twist, "cmd_vel"), {"offset_s": 0.0, "runs": True}
        odom = peer.node.create_publisher(Odometry, "odom", qos_profile_sensor_data)
        ticks = peer.node.create_publisher(Clock, "/clock", 10)

        def tick():
            stamp = Timeline().stamp(time.time() + clock["offset_s"])
            if clock["runs"]:
                ticks.publish(Clock(clock=stamp))
            odom.publish(Odometry(header=Header(stamp=stamp)))

        peer.node.create_timer(0.05, tick)
        sink.offer([(0, 0, 0), (10, 0, 0), (0, 0, 0)])
        sink.call("start")
        peer.spin_until(lambda: heard and heard[-1].linear.x > 0.5, "it drives")
        clock["offset_s"], before = -300.0, len(heard)
        peer.spin_until(lambda: sum(c.linear.x > 0.5 for c in heard[before:]) > 30, "it drives on")
        clock["runs"] = False
        peer.spin_until(lambda: heard[-1].linear.x == 0, "it is told to stop")
