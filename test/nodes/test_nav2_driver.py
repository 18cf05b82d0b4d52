# ruff: noqa: E402
"""Against an action server of Nav2's real type, wherever nav2_msgs is installed."""

import math
import signal

import pytest

pytest.importorskip("nav2_msgs", reason="nav2_msgs is not installed")
pytestmark = pytest.mark.ros

from geometry_msgs.msg import TransformStamped
from lone_sink import lone_sink, ros_peer
from nav2_msgs.action import NavigateToPose
from nav2_msgs.msg import SpeedLimit
from nav_msgs.msg import Odometry
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from tf2_msgs.msg import TFMessage

from mdg_ros.mission.messages import TourReport
from mdg_ros.nodes.drivers.nav2 import ActionNavigator
from mdg_ros.vehicles.nav2 import Goal

STEP_S, OCCUPIED = 0.05, (-3.0, 3.0)


class Robot:
    """Goes straight to its goal. Its odometry is turned a quarter and drifts; /tf corrects it."""

    def __init__(self, peer):
        node = self.node = peer.node
        self.place, self.drift_m, self.is_active, self.is_localised = (0.0, 0.0), 5.0, True, True
        self.goal, self.ends, self.limits = None, [], peer.listen(SpeedLimit, "/speed_limit")
        self._odom = node.create_publisher(Odometry, "/odom", 10)
        self._tf = node.create_publisher(TFMessage, "/tf", 100)
        self._server = ActionServer(
            node,
            NavigateToPose,
            "/navigate_to_pose",
            self._execute,
            goal_callback=lambda _: GoalResponse.ACCEPT if self.is_active else GoalResponse.REJECT,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
            callback_group=ReentrantCallbackGroup(),
        )
        node.create_timer(STEP_S, self._step)

    async def _execute(self, handle):
        self._end("abort")
        pose, ended = handle.request.pose, Future(executor=self.node.executor)
        assert pose.header.frame_id == "map"
        self.goal = (handle, (pose.pose.position.x, pose.pose.position.y), ended)
        return await ended

    def _end(self, how, **result):
        if self.goal:
            (handle, _, ended), self.goal = self.goal, None
            getattr(handle, how)()
            self.ends.append(how)
            known = {k: v for k, v in result.items() if hasattr(NavigateToPose.Result, k)}
            ended.set_result(NavigateToPose.Result(**known))

    def _step(self):
        if self.goal:
            self._advance(*self.goal[:2])
        odometry, link = Odometry(), TransformStamped(child_frame_id="odom")
        odometry.header.frame_id, link.header.frame_id = "odom", "map"
        odometry.header.stamp = self.node.get_clock().now().to_msg()
        where, turn = odometry.pose.pose.position, link.transform.rotation
        self.drift_m += 0.01
        where.x, where.y = self.place[1], self.drift_m - self.place[0]
        link.transform.translation.x, turn.z, turn.w = self.drift_m, 0.5**0.5, 0.5**0.5
        if self.is_localised:
            self._tf.publish(TFMessage(transforms=[link]))
        self._odom.publish(odometry)

    def _advance(self, handle, goal):
        distance_m = math.dist(self.place, goal)
        if handle.is_cancel_requested:
            self._end("canceled")
        elif goal == OCCUPIED:
            self._end("abort", error_code=206, error_msg="goal occupied")
        elif distance_m < 0.2:
            self._end("succeed")
        elif self.limits:
            share = self.limits[-1].speed_limit * STEP_S / distance_m
            self.place = tuple(a + (b - a) * share for a, b in zip(self.place, goal, strict=True))


@pytest.fixture
def peer():
    with ros_peer() as peer:
        yield peer


def test_drives_a_closed_tour_on_drifting_odometry_and_skips_a_failed_leg(peer, tmp_path):
    robot = Robot(peer)
    with lone_sink(peer, tmp_path, "nav2", 4.0, nav2_max_speed_mps=3.0) as sink:
        sink.offer([(0, 0, 0), (3, 0, 0), (3, 3, 1), (*OCCUPIED, 1), (0, 0, 0)])
        assert not robot.ends and not robot.goal
        sink.call("start")
        (report,) = peer.spin_until(lambda: sink.said(TourReport), "the tour is over")
        made, missed = report.stops
        assert made.reached and made.error_m < 0.5 and 1 <= made.wait_s < 3
        assert not missed.reached and "it gave up" in missed.reason
        assert math.hypot(*robot.place) < 0.5
        peer.spin_until(lambda: robot.limits[-1].speed_limit == 0, "the limit is lifted")
        assert {(m.speed_limit, m.percentage) for m in robot.limits} == {(3, False), (0, False)}


def test_cancels_on_pause_and_on_shutdown(peer, tmp_path):
    robot = Robot(peer)
    with lone_sink(peer, tmp_path, "nav2") as sink:
        sink.offer([(0, 0, 0), (20, 0, 0), (0, 0, 0)])
        sink.call("start")
        peer.spin_until(lambda: robot.goal, "it drives")
        sink.call("pause")
        peer.spin_until(lambda: robot.ends == ["canceled"], "it is paused")
        sink.call("resume")
        peer.spin_until(lambda: robot.goal, "it drives again")
        sink.end(signal.SIGINT)
        assert robot.ends == ["canceled"] * 2 and robot.limits[-1].speed_limit == 0
    assert "not confirmed" not in (tmp_path / "sink.log").read_text()


def test_says_what_is_missing(peer, tmp_path):
    with lone_sink(peer, tmp_path, "nav2") as sink:
        assert "Nothing serves /navigate_to_pose" in sink.await_notice("nav2_unheard").text
        assert "No odometry on /odom" in sink.await_notice("nav2_no_pose").text
        robot = Robot(peer)
        robot.is_localised = False
        assert "No transform from map to odom" in sink.await_notice("nav2_no_pose", 2).text
        robot.is_localised = True
        assert sink.await_notice("nav2_no_pose", 3).level == 0


def test_a_goal_cancelled_on_its_way_ends_and_a_rejected_one_says_so(peer):
    robot, navigator = Robot(peer), ActionNavigator(peer.node, "/navigate_to_pose", "map")
    peer.spin_until(lambda: not navigator.problem(), "the server is found")
    navigator.go_to(Goal(9.0, 0.0, 0.0))
    navigator.cancel()
    navigator.close()
    assert robot.ends == ["canceled"]
    robot.is_active = False
    navigator.go_to(Goal(9.0, 0.0, 0.0))
    assert "rejected" in peer.spin_until(lambda: navigator.outcome, "it is answered")
