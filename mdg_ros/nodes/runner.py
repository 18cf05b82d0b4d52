"""Runs roles in a ROS 2 node: delivers their messages, wakes them on time, and stops them."""

from __future__ import annotations

import math
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from std_srvs.srv import Trigger

from mdg_ros.errors import InputError, MissionError
from mdg_ros.graph.nodes import NODES, NodeInputs, process_name
from mdg_ros.graph.processes import mission_crc
from mdg_ros.mission.checkpoint import Checkpoint
from mdg_ros.mission.clock import SteadyClock
from mdg_ros.mission.codec import from_plain, to_plain
from mdg_ros.mission.messages import ERROR, FINISHED, INFO, MissionState, Notice
from mdg_ros.mission.role import Role
from mdg_ros.mission.topics import LATEST, Qos
from mdg_ros.nodes import cdr
from mdg_ros.nodes.context import NodeContext
from mdg_ros.nodes.convert import Converter, Timeline, our_message, our_type
from mdg_ros.nodes.endpoints import Endpoints, profile
from mdg_ros.nodes.lockstep import HEARTBEAT_S, Heartbeat
from mdg_ros.scenario.calendar import follow_calendar

HEARTBEATS = Qos(100, reader_depth=10_000)
# A restarted process waits this long for DDS discovery, as the mission does not wait for it.
_REJOIN_S = 3.0
_CLOCK_SAVE_BEATS = 60  # more often would wear out an SD card
_STOPPING_STEP_S = 0.02


@dataclass
class RosPort:
    runner: NodeRunner
    node: Node
    name: str
    checkpoint: Checkpoint | None

    def __post_init__(self) -> None:
        self.vehicle = self.runner.context.vehicle

    @property
    def now_s(self) -> float:
        return self.runner.now_s

    def send(self, message: Any) -> None:
        if isinstance(message, Notice):
            _log(self.node.get_logger(), message)
        self.runner.endpoints.publish(self.node, message)


class NodeRunner:
    def __init__(self, context: NodeContext) -> None:
        self.context, self.node, fleet = context, context.node, context.scenario.vehicles
        self.scenario = fleet[context.vehicle] if context.vehicle else context.scenario
        self.timeline = Timeline()
        self.converter = Converter(self.timeline, context.values["stamped_cmd_vel"])
        self.endpoints = Endpoints(
            self.node, self.converter, context.lockstep, list(fleet), context.vehicle
        )
        name = process_name(self.node.get_name(), context.vehicle)
        self.checkpoint = Checkpoint(context.folder.checkpoint(name))
        self.port = RosPort(self, self.node, name, self.checkpoint)
        self.scenario_crc = mission_crc(context.scenario, context.folder)
        self.now_s, self.phase = 0.0, ""
        self.on_heartbeat: list[Callable[[], None]] = []
        """Called twice a second by the wall clock, before the mission and during it."""
        self._roles: list[Role] = []
        self._handlers: dict[type, list[Callable[[Any], None]]] = defaultdict(list)
        self.report: Callable[[Heartbeat], None] = self._publish_heartbeat
        executor().add_node(self.node)
        self._clock_s: float | None = None
        self._steady = SteadyClock(*self.checkpoint.load("steady_clock") or ())
        self._is_sim_time = self.node.get_parameter("use_sim_time").value
        self._mission = (saved := self.checkpoint.load("mission")) and from_plain(
            MissionState, saved
        )
        self._joins_at = time.monotonic() + (_REJOIN_S if self._mission else 0.0)
        self._started_ns, self._beat, self._next_heartbeat_at = time.time_ns(), 0, 0.0
        self._reported: tuple[Any, ...] = ()
        self._heartbeats = self.node.create_publisher(
            our_type(Heartbeat), self.endpoints.shared("heartbeats"), profile(HEARTBEATS)
        )
        self.endpoints.subscribe(MissionState)
        self.listen_to_clock()

    def add_roles(self, **extra: Any) -> list[Role]:
        """Build and add the roles that the graph gives this executable."""
        context = self.context
        extra = {"sensor_port": lambda _: self.port, "time_scale": self.time_scale} | extra
        extra["lockstep"] = context.lockstep
        inputs = NodeInputs(self.port, self.scenario, context.values, context.folder.store, **extra)
        roles = NODES[context.executable].roles(inputs)
        self.add(*roles)
        return roles

    def host(self, guest: NodeRunner) -> None:
        """Take note of a node that shares this one's process."""

    def time_scale(self) -> float:
        return self.timeline.time_scale

    def add(self, *roles: Role) -> None:
        for role in roles:
            self._roles.append(role)
            self.endpoints.advertise(self.node, role.sends)
            for kind, handler in role.handlers().items():
                self.endpoints.subscribe(kind)
                self._handlers[kind].append(handler)

    def add_trigger(self, name: str, command: Callable[[], tuple[bool, str]]) -> None:
        """Offer the operator a service. `command` returns its success and its message."""

        def serve(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
            if self.phase:
                self.read_clock()
                response.success, response.message = command()
            else:
                response.message = "The mission has not begun: not every node is up yet."
            return response

        self.node.create_service(Trigger, f"~/{name}", serve)

    @property
    def has_missed_the_end(self) -> bool:
        """It was restarted after the mission had ended, so the others may be gone."""
        return bool(self._mission) and self._mission.phase == FINISHED

    @property
    def has_mail(self) -> bool:
        return bool(self.phase and self.endpoints.inbox)

    @property
    def must_report(self) -> bool:
        return not self.phase or time.monotonic() >= self._next_heartbeat_at

    @property
    def publishers(self) -> list[Any]:
        ours = [p for each in self.endpoints.publishers.values() for p in each.values()]
        return [*ours, self._heartbeats]

    def finish(self) -> None:
        if self.phase:
            self._stop_roles()
        self._report(beat=True)

    def _stop_roles(self) -> None:
        self.read_clock()
        for role in self._roles:
            role.stop()
        while stopping := [role for role in self._roles if role.is_stopping]:
            time.sleep(_STOPPING_STEP_S)
            # By the wall clock, since a simulator's may have been stopped already.
            self.now_s += _STOPPING_STEP_S * self.timeline.time_scale
            for role in stopping:
                role.wake()

    def is_done(self) -> bool:
        return self.phase == FINISHED

    def listen_to_clock(self) -> None:
        # Not /clock: each of its ticks would wake every process, and most have nothing to do.
        if self.context.lockstep:
            topic = self.endpoints.shared(time_topic(self.port.name))
            self.node.create_subscription(Clock, topic, self._on_alarm, profile(LATEST))

    def set_time(self, time_s: float) -> None:
        self._clock_s = max(self._clock_s or 0.0, time_s)

    def ros_time_s(self) -> float:
        return self.node.get_clock().now().nanoseconds / 1e9

    def work(self) -> None:
        """Handle every waiting message and due timer."""
        while self.phase:
            self.read_clock()
            self._wake_due()
            if not self.endpoints.inbox:
                break
            self._handle(self.endpoints.take(self.now_s))

    def process_pending(self) -> None:
        """Start if the mission has, do all that is pending, and send a heartbeat if one is due."""
        if not self.phase and self.can_start():
            self.start()
        self.work()
        is_beat = time.monotonic() >= self._next_heartbeat_at
        if is_beat:
            self._beat, self._next_heartbeat_at = self._beat + 1, time.monotonic() + HEARTBEAT_S
            if self.phase and self._beat % _CLOCK_SAVE_BEATS == 0:
                self._save_clock()
            for call in self.on_heartbeat:
                call()
        self._report(is_beat)

    def can_start(self) -> bool:
        if not self.context.lockstep:
            self.endpoints.drop_streamed()
        for kind, data in self.endpoints.inbox:
            if kind is MissionState:
                self._mission = our_message(kind, data)
        has_time = self._clock_s is not None if self.context.lockstep else self.ros_time_s() > 0
        return bool(self._mission) and has_time and time.monotonic() >= self._joins_at

    def start(self, mission: MissionState | None = None) -> None:
        mission = mission or self._mission
        namespace = self.node.resolve_topic_name(self.endpoints.shared("replay")).rpartition("/")[0]
        if ("replay", namespace or "/") in self.node.get_node_names_and_namespaces():
            raise MissionError("a bag is being replayed here: stop it, or change ROS_DOMAIN_ID")
        if mission.scenario_crc != self.scenario_crc:
            raise InputError(
                "a different mission is running here. To run both, give each its own "
                "ROS_DOMAIN_ID; to join it, give the same scenario, vehicle and settings"
            )
        self.timeline.epoch_s, self.timeline.time_scale = mission.epoch_s, mission.time_scale
        self._follow(mission)
        self.read_clock()
        self._save_clock()
        for role in self._roles:
            role.start()

    def read_clock(self) -> None:
        if self.context.lockstep:
            self.now_s = max(self.now_s, self._clock_s or 0.0)
        else:
            timeline, ros_s = self.timeline, self.ros_time_s()
            # A simulator's time may be paused, and then the mission's is too.
            steady_s = self._steady.read(ros_s, ros_s if self._is_sim_time else time.monotonic())
            timeline.ahead_s = self._steady.ahead_s * timeline.time_scale
            since_s = (steady_s - timeline.epoch_s) * timeline.time_scale
            self.now_s = max(self.now_s, round(since_s, 6))

    def _save_clock(self) -> None:
        """Until a reboot, any one reading lets a restarted node work out the time."""
        if not self.context.lockstep:
            self.checkpoint.save("steady_clock", [self._steady.time_s, self._steady.monotonic_s])

    def spin_timeout_s(self) -> float:
        """How long the executor may block."""
        wait_s = self._next_heartbeat_at - time.monotonic()
        if self.phase and not self.context.lockstep:
            self.read_clock()
            due_s = (self._wake_s() - self.now_s) / self.timeline.time_scale
            wait_s = min(wait_s, due_s)  # a simulator's /clock wakes the executor by itself
        return min(max(wait_s, 1e-4), 0.1)

    def _publish_heartbeat(self, heartbeat: Heartbeat) -> None:
        self._heartbeats.publish(cdr.encode(heartbeat))

    def spin_for(self, seconds: float) -> None:
        """Keep spinning after a stop signal, to receive the other nodes' last messages."""
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            executor().spin_once(0.05)
            self.process_pending()

    def _on_alarm(self, message: Clock) -> None:
        self.set_time(self.timeline.time_s(message.clock))

    def _wake_s(self) -> float:
        return min([role.wake_s for role in self._roles], default=math.inf)

    def _wake_due(self) -> None:
        for role in self._roles:
            if role.wake_s <= self.now_s + 1e-9:
                self.now_s = max(self.now_s, role.wake_s)
                role.wake()

    def _handle(self, message: Any) -> None:
        if self.context.lockstep and getattr(message, "time_s", 0.0) > self.now_s:
            self.now_s = message.time_s  # the message arrived before the clock tick
            self._wake_due()
        if isinstance(message, MissionState):
            self._follow(message)
        for handler in self._handlers[type(message)]:
            handler(message)

    def _follow(self, mission: MissionState) -> None:
        self.phase = mission.phase
        self.checkpoint.save("mission", to_plain(mission))
        follow_calendar(self.scenario, mission.utc_s, mission.utc_offset_s)

    def _report(self, beat: bool) -> None:
        endpoints, wake_s = self.endpoints, self._wake_s()
        state = (self.phase, wake_s, tuple(endpoints.sent), tuple(endpoints.received))
        if beat or (self.context.lockstep and state != self._reported):
            self._reported = state
            matched, found = ((), ()) if self.phase else endpoints.connections()
            name, started_ns = self.port.name, self._started_ns
            self.report(Heartbeat(name, started_ns, self._beat, *state, matched, found))


def time_topic(process: str) -> str:
    """The topic on which a process gets the simulated time: when it is due, and twice a second."""
    return f"{process}/_alarm"


@cache
def executor() -> Any:
    """The process's one executor."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:  # Humble
        return SingleThreadedExecutor()
    return EventsExecutor()


def _log(logger: Any, notice: Notice) -> None:
    # rclpy refuses to log different severities from the same line of code.
    if notice.level == INFO:
        logger.info(notice.text)
    elif notice.level == ERROR:
        logger.error(notice.text)
    else:
        logger.warning(notice.text)
