"""Nav2's action client and speed limit, and the robot's odometry transformed into the map."""

from __future__ import annotations

import time
from dataclasses import replace
from functools import partial
from typing import Any

from action_msgs.msg import GoalStatus
from nav2_msgs.action import NavigateToPose
from nav2_msgs.msg import SpeedLimit
from rclpy.action import ActionClient
from rclpy.duration import Duration
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from mdg_ros.errors import InputError
from mdg_ros.mission.messages import Odometry
from mdg_ros.mission.topics import CONTROL, RECENT, Qos
from mdg_ros.mission.vehicle import OdomOrigin
from mdg_ros.nodes.convert import set_pose, yaw_of
from mdg_ros.nodes.endpoints import profile
from mdg_ros.nodes.mobile_sink import add_check
from mdg_ros.nodes.runner import NodeRunner
from mdg_ros.vehicles.nav2 import Goal, Nav2Vehicle

_SHUTDOWN_S = 2.0


def make(runner: NodeRunner) -> Nav2Vehicle:
    values = runner.context.values
    action, frame = values["nav2_action"], values["nav2_frame"]
    navigator = ActionNavigator(runner.node, action, frame)
    locator = _MapOdometry(runner, values["nav2_odom_topic"], frame, _sibling_topic(action, "tf"))
    vehicle = Nav2Vehicle(runner.port, runner.scenario, navigator, values["nav2_max_speed_mps"])
    runner.on_heartbeat.append(navigator.send_pending)
    add_check(runner, vehicle, "nav2_unheard", navigator.problem, "Nav2 is there.")
    add_check(runner, vehicle, "nav2_no_pose", locator.problem, "The robot's pose is known.")
    return vehicle


def _sibling_topic(action: str, name: str) -> str:
    """A robot's topics share its action's namespace."""
    return action[: action.rfind("/") + 1] + name


class ActionNavigator:
    """A `Navigator` that uses the NavigateToPose action."""

    def __init__(self, node: Node, action: str, frame: str) -> None:
        self._node, self._action, self._frame = node, action, frame
        self._client = ActionClient(node, NavigateToPose, action)
        self._limits = node.create_publisher(
            SpeedLimit, _sibling_topic(action, "speed_limit"), profile(CONTROL)
        )
        self._limit, self._limit_listeners = SpeedLimit(), 0
        self.outcome: str | None = None
        self._pending: Goal | None = None
        self._request_id = 0  # tells responses to superseded requests from the current one
        self._awaits_response = False
        self._running: Any = None
        self._cancelling: Any = None

    def go_to(self, goal: Goal) -> None:
        self._pending, self._request_id, self.outcome = goal, self._request_id + 1, None
        self.send_pending()

    def cancel(self) -> None:
        self._pending, self._request_id = None, self._request_id + 1
        self._cancel_running()

    def limit_speed(self, speed_mps: float | None) -> None:
        self._limit = SpeedLimit(speed_limit=float(speed_mps or 0.0))  # 0 lifts it
        self._limits.publish(self._limit)

    def send_pending(self) -> None:
        """Send the speed limit and the goal, once Nav2 is there to receive them.

        Goals go one at a time, to stay in order. None is sent during a cancellation, because Nav2
        would cancel both.
        """
        listeners = self._limits.get_subscription_count()
        if listeners > self._limit_listeners and self._limit.speed_limit:
            self._limits.publish(self._limit)
        self._limit_listeners = listeners
        if not self._client.server_is_ready():
            self._awaits_response = False  # no response will come
            self._running = self._cancelling = None
        elif self._pending and not self._awaits_response and self._cancelling is None:
            goal, self._pending, self._awaits_response = self._pending, None, True
            request = NavigateToPose.Goal()
            request.pose.header.frame_id = self._frame
            set_pose(request.pose.pose, goal.x_m, goal.y_m, 0.0, goal.yaw_rad)
            answer = self._client.send_goal_async(request)
            answer.add_done_callback(partial(self._on_response, self._request_id))

    def problem(self) -> str:
        if self._client.server_is_ready():
            return ""
        return f"Nothing serves {self._action}: start Nav2, or set nav2_action."

    def close(self) -> None:
        until = time.monotonic() + _SHUTDOWN_S
        while self._awaits_response or self._cancelling is not None:
            if time.monotonic() > until:
                self._node.get_logger().error("Nav2 has not confirmed that the robot stops.")
                break
            self._node.executor.spin_once(0.05)
        self._limits.wait_for_all_acked(Duration(seconds=0.5))

    def _on_response(self, request_id: int, answer: Any) -> None:
        self._awaits_response, handle = False, answer.result()
        if handle.accepted:
            self._running = handle  # it pre-empts the previous goal
            handle.get_result_async().add_done_callback(
                partial(self._on_result, request_id, handle)
            )
        elif request_id == self._request_id:
            self.outcome = "it rejected the goal, as it does until it is active"
        if request_id != self._request_id:  # cancelled or replaced while on its way
            self._cancel_running()
        self.send_pending()

    def _on_result(self, request_id: int, handle: Any, future: Any) -> None:
        if self._running is handle:
            self._running = None
        if self._cancelling is handle:
            self._cancelling = None
        if request_id == self._request_id:
            self.outcome = _why_not(future.result())
        self.send_pending()

    def _cancel_running(self) -> None:
        if self._running is not None:
            self._cancelling, self._running = self._running, None
            self._cancelling.cancel_goal_async()


def _why_not(response: Any) -> str:
    if response.status == GoalStatus.STATUS_SUCCEEDED:
        return ""
    if response.status == GoalStatus.STATUS_CANCELED:
        return "someone else cancelled the goal"
    # Humble's result has neither field.
    code = getattr(response.result, "error_code", 0)
    text = getattr(response.result, "error_msg", "")
    return "it gave up" + (f" with error {code}" if code else "") + (f" ({text})" if text else "")


class _MapOdometry:
    """Applies the localiser's map-to-odom transform, so that the sink and Nav2 share a pose."""

    def __init__(self, runner: NodeRunner, topic: str, frame: str, tf_topic: str) -> None:
        self._runner, self._topic, self._frame = runner, topic, frame
        node = runner.node
        ours = node.resolve_topic_name("odom")
        is_remapped = ours != node.resolve_topic_name("odom", only_expand=True)
        if is_remapped or ours == node.resolve_topic_name(topic):
            raise InputError(
                f"the vehicle nav2 would publish its pose on the robot's {ours}: leave "
                "odom_topic out, and name the robot's odometry in nav2_odom_topic"
            )
        self._odom_origins = {frame: OdomOrigin(0.0, 0.0)}
        self._odom_frame: str | None = None
        odometry = runner.converter.ros_type(Odometry)
        node.create_subscription(
            odometry, topic, self._on_odometry, profile(CONTROL, best_effort=True)
        )
        node.create_subscription(TFMessage, tf_topic, self._on_tf, profile(Qos(100)))
        node.create_subscription(TFMessage, f"{tf_topic}_static", self._on_tf, profile(RECENT))

    def problem(self) -> str:
        if self._odom_frame is None:
            return f"No odometry on {self._topic}: start the robot, or set nav2_odom_topic."
        if self._odom_frame not in self._odom_origins:
            return (
                f"No transform from {self._frame} to {self._odom_frame}: give the localiser its "
                "first pose, or set nav2_frame."
            )
        return ""

    def _on_tf(self, message: TFMessage) -> None:
        for link in message.transforms:
            if link.header.frame_id == self._frame:
                shift, yaw_rad = link.transform.translation, yaw_of(link.transform.rotation)
                self._odom_origins[link.child_frame_id] = OdomOrigin(shift.x, shift.y, yaw_rad)

    def _on_odometry(self, message: Any) -> None:
        runner, self._odom_frame = self._runner, message.header.frame_id
        if runner.phase and (odom_origin := self._odom_origins.get(message.header.frame_id)):
            pose = runner.converter.from_ros(Odometry, message, runner.now_s)
            runner.port.send(odom_origin.in_map(replace(pose, frame="")))
