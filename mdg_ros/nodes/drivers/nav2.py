"""Nav2's action client and speed limit, and the robot's odometry transformed into the map."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from action_msgs.msg import GoalStatus
from nav2_msgs.action import NavigateToPose
from nav2_msgs.msg import SpeedLimit
from rclpy.action import ActionClient
from rclpy.action.client import ClientGoalHandle
from rclpy.duration import Duration
from rclpy.node import Node
from tf2_msgs.msg import TFMessage
from unique_identifier_msgs.msg import UUID

from mdg_ros.errors import InputError
from mdg_ros.mission.messages import Odometry
from mdg_ros.mission.topics import CONTROL, RECENT, Qos
from mdg_ros.mission.vehicle import OdomOrigin
from mdg_ros.nodes.convert import set_pose, yaw_of
from mdg_ros.nodes.endpoints import profile
from mdg_ros.nodes.mobile_sink import add_check
from mdg_ros.nodes.runner import NodeRunner
from mdg_ros.vehicles.nav2 import CANCELLED, Goal, Nav2Vehicle, OwnGoals

_CONFIRM_S = 5.0  # a new process may need 3 s to find Nav2


def make(runner: NodeRunner) -> Nav2Vehicle:
    values = runner.context.values
    action, frame = values["nav2_action"], values["nav2_frame"]
    navigator = ActionNavigator(runner.node, action, frame)
    locator = _MapOdometry(runner, values["nav2_odom_topic"], frame, _sibling_topic(action, "tf"))
    vehicle = Nav2Vehicle(runner.port, runner.scenario, navigator, values["nav2_max_speed_mps"])
    # A killed sink's goal is cancelled now, whether or not the mission gets going again.
    navigator.wait_until(navigator.listener.are_over)
    runner.on_heartbeat.append(navigator.on_heartbeat)
    add_check(runner, vehicle, "nav2_unheard", navigator.problem, "Nav2 is there.")
    add_check(runner, vehicle, "nav2_no_pose", locator.problem, "The robot's pose is known.")
    return vehicle


def _sibling_topic(action: str, name: str) -> str:
    """A robot's topics share its action's namespace."""
    return action[: action.rfind("/") + 1] + name


class ActionNavigator:
    """A `Navigator` that uses the NavigateToPose action."""

    listener: OwnGoals

    def __init__(self, node: Node, action: str, frame: str) -> None:
        self._node, self._action, self._frame = node, action, frame
        self._client = ActionClient(node, NavigateToPose, action)
        self._limits = node.create_publisher(
            SpeedLimit, _sibling_topic(action, "speed_limit"), profile(CONTROL)
        )
        self._limit, self._limit_listeners = SpeedLimit(), 0

    @property
    def now_s(self) -> float:
        return time.monotonic()

    def is_served(self) -> bool:
        return self._client.server_is_ready()

    def go_to(self, goal_id: str, goal: Goal) -> None:
        request, listener = NavigateToPose.Goal(), self.listener
        request.pose.header.frame_id = self._frame
        set_pose(request.pose.pose, goal.x_m, goal.y_m, 0.0, goal.yaw_rad)
        sent = self._client.send_goal_async(
            request, lambda _: listener.on_feedback(), _uuid(goal_id)
        )
        sent.add_done_callback(lambda done: listener.on_answer(goal_id, done.result().accepted))

    def ask_result(self, goal_id: str) -> None:
        asked = self._handle(goal_id).get_result_async()
        asked.add_done_callback(
            lambda done: self.listener.on_result(goal_id, _why_not(done.result()))
        )

    def cancel(self, goal_id: str) -> None:
        self._handle(goal_id).cancel_goal_async()

    def limit_speed(self, speed_mps: float | None) -> None:
        self._limit = SpeedLimit(speed_limit=float(speed_mps or 0.0))  # 0 lifts it
        self._limits.publish(self._limit)

    def on_heartbeat(self) -> None:
        listeners = self._limits.get_subscription_count()
        if listeners > self._limit_listeners and self._limit.speed_limit:
            self._limits.publish(self._limit)  # for a controller that has only now come up
        self._limit_listeners = listeners
        self.listener.step()

    def problem(self) -> str:
        if self.is_served():
            return ""
        return f"Nothing serves {self._action}: start Nav2, or set nav2_action."

    def wait_until(self, is_confirmed: Callable[[], bool]) -> None:
        until_s = self.now_s + _CONFIRM_S
        while not is_confirmed():
            if self.now_s > until_s:
                self._node.get_logger().error("Nav2 has not confirmed that the robot stops.")
                break
            self.listener.step()
            self._node.executor.spin_once(0.05)
        self._limits.wait_for_all_acked(Duration(seconds=0.5))

    def _handle(self, goal_id: str) -> ClientGoalHandle:
        """Made from the id alone, since an earlier process may have sent the goal."""
        return ClientGoalHandle(self._client, _uuid(goal_id), None)


def _uuid(goal_id: str) -> UUID:
    return UUID(uuid=list(bytes.fromhex(goal_id)))


def _why_not(response: Any) -> str | None:
    if response.status == GoalStatus.STATUS_UNKNOWN:
        return None
    if response.status == GoalStatus.STATUS_SUCCEEDED:
        return ""
    if response.status == GoalStatus.STATUS_CANCELED:
        return CANCELLED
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
        odometry, qos = runner.converter.ros_type(Odometry), profile(CONTROL, best_effort=True)
        node.create_subscription(odometry, topic, self._on_odometry, qos, raw=True)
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

    def _on_odometry(self, data: bytes) -> None:
        runner = self._runner
        pose = runner.converter.decode(Odometry, data, runner.now_s)
        self._odom_frame = pose.frame
        if runner.phase and (odom_origin := self._odom_origins.get(pose.frame)):
            runner.port.send(odom_origin.in_map(replace(pose, frame="")))
