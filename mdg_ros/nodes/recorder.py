"""Records the bag during the mission, and writes the summary, plan and report at its end."""

from __future__ import annotations

import sqlite3
import struct
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from importlib import import_module
from itertools import chain
from typing import Any

from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from rclpy.serialization import serialize_message
from std_msgs.msg import String

from mdg_ros.analysis.bags.channel import (
    DISPLAY_TOPICS,
    SCENARIO_TOPIC,
    SCENARIO_TYPE,
    Channel,
    offered_qos,
)
from mdg_ros.analysis.bags.definitions import definition
from mdg_ros.analysis.bags.reader import Bag
from mdg_ros.analysis.bags.recording import SYNC_S, Recording
from mdg_ros.analysis.bags.storage import splits
from mdg_ros.analysis.bags.thinning import Thinner, frames_of
from mdg_ros.analysis.journal import Journal
from mdg_ros.analysis.log import LOGGED, MissionLog
from mdg_ros.analysis.outputs import write_outputs
from mdg_ros.errors import MissionError
from mdg_ros.graph.nodes import process_name
from mdg_ros.mission.messages import (
    ERROR,
    INFO,
    Battery,
    Handover,
    HandoverReceipt,
    MissionState,
    Notice,
    Odometry,
    Path,
    VehicleState,
    Velocity,
)
from mdg_ros.mission.role import Handlers, Role
from mdg_ros.mission.topics import LATEST, TOPICS, Key, Qos
from mdg_ros.nodes.context import NodeContext
from mdg_ros.nodes.convert import our_message
from mdg_ros.nodes.endpoints import profile
from mdg_ros.nodes.runner import NodeRunner
from mdg_ros.planning.rates.admm.messages import AdmmCall, AdmmProposal
from mdg_ros.scenario.load import dump_scenario

# Lockstep waits only for the log's topics, at least twelve times a period and every five seconds of
# a tour. Other topics queue up in between, so their queues must be deep.
_DEPTH = 100_000
_ADMM = (AdmmCall, AdmmProposal)


class BagRecorder(Role):
    """Writes serialised messages to the bag as they arrive, without encoding them again."""

    sends = (Notice,)

    def __init__(self, runner: NodeRunner, scenario: String) -> None:
        super().__init__(runner.port)
        self._runner, self._node, self._lockstep = runner, runner.node, runner.context.lockstep
        limit_bytes = runner.context.values["bag_limit_gb"] * 1e9
        self._recording = Recording(runner.context.folder, limit_bytes, self.notify)
        self._bag, self._is_urgent = self._recording.writer, False
        self._thinner = Thinner(runner.scenario.settings.mission.period_s)
        self._before_start: dict[Channel, deque[bytes]] = defaultdict(deque)
        # Each with the vehicle that it is about, if it is about one.
        self._undiscovered: dict[str, str | None] = dict.fromkeys(DISPLAY_TOPICS)
        self._undiscovered |= {process_name("fix", name): name for name in runner.scenario.vehicles}
        channel = self._channel(SCENARIO_TOPIC, SCENARIO_TYPE, LATEST)
        self._write(channel, serialize_message(scenario))

        left_out: set[type] = {MissionState, Handover, HandoverReceipt}  # uploads hold the data
        left_out |= set(() if runner.context.values["record_admm"] else _ADMM)
        for kind, vehicle in chain.from_iterable(map(runner.endpoints.keys, TOPICS)):
            if kind in (Odometry, Velocity, Battery) and not self._lockstep:
                # The vehicle's base chooses the type and the QoS.
                self._undiscovered[TOPICS[kind].name_for(vehicle)] = vehicle
            elif kind not in left_out:
                self._subscribe((kind, vehicle))
        runner.on_heartbeat += [self._discover, self._sync]

    def handlers(self) -> Handlers:
        return {MissionState: self._on_mission}

    def start(self) -> None:
        while self._before_start:
            channel = next(iter(self._before_start))
            for data in self._before_start.pop(channel):
                self._write(channel, data)
        self._discover()

    def close(self) -> None:
        try:
            self._bag.close()
        except OSError as error:
            self._node.get_logger().error(f"The bag lacks its end: {error.strerror}.")

    def _channel(self, name: str, ros_type: str, qos: Qos, best_effort: bool = False) -> Channel:
        offered = offered_qos(qos, best_effort=best_effort)
        return Channel(self._node.resolve_topic_name(name), ros_type, definition(ros_type), offered)

    def _subscribe(self, key: Key) -> None:
        kind, name = key[0], self._runner.endpoints.name(key)
        topic, ros_class = TOPICS[kind], self._runner.converter.ros_type(kind)
        ros_type = f"{topic.ros_type.rpartition('/')[0]}/{ros_class.__name__}"
        callback = partial(self._on_message, kind, self._channel(name, ros_type, topic.qos))
        deep = profile(Qos(_DEPTH, topic.qos.latched))
        self._node.create_subscription(ros_class, name, callback, deep, raw=True)
        if kind in LOGGED:
            # The log shares this subscription, so that it and the bag cannot differ.
            self._runner.endpoints.mark_subscribed(key)

    def _on_message(self, kind: type, channel: Channel, data: bytes) -> None:
        if kind in LOGGED:
            self._runner.endpoints.receive(kind, data)
            self._is_urgent |= kind is not VehicleState
        if kind is VehicleState and not self._lockstep:
            state = our_message(kind, data)
            if not self._thinner.keeps_state(state, self._runner.ros_time_s()):
                return
        self._write(channel, data, _time_s(kind, data))

    def _on_foreign(self, channel: Channel, vehicle: str | None, data: bytes) -> None:
        if self._lockstep or self._thinner.keeps(channel, data, self._runner.ros_time_s(), vehicle):
            self._write(channel, data)

    def _on_mission(self, state: MissionState) -> None:
        topic = TOPICS[MissionState]
        channel = self._channel(topic.name, topic.ros_type, topic.qos)
        self._write(channel, self._runner.converter.encode(state))
        self._is_urgent = True

    def _discover(self) -> None:
        """Subscribe to other nodes' topics as they appear, with their publishers' type and QoS."""
        for name in sorted(self._undiscovered):
            topic = self._node.resolve_topic_name(name)
            if not (publishers := self._node.get_publishers_info_by_topic(topic)):
                continue
            vehicle = self._undiscovered.pop(name)
            offers = [publisher.qos_profile for publisher in publishers]
            latched = all(qos.durability == DurabilityPolicy.TRANSIENT_LOCAL for qos in offers)
            lossy = any(qos.reliability != ReliabilityPolicy.RELIABLE for qos in offers)
            ros_type = publishers[0].topic_type
            package, _, short = ros_type.split("/")
            try:
                ros_class = getattr(import_module(f"{package}.msg"), short)
                channel = self._channel(name, ros_type, Qos(10, latched), lossy)
            except (ImportError, AttributeError, MissionError):
                self._node.get_logger().warning(f"{name} is not recorded: install {package}.")
                continue
            # A base may stream for hours before the start.
            self._before_start[channel] = deque(maxlen=10)
            deep = profile(Qos(_DEPTH, latched), best_effort=lossy)
            callback = partial(self._on_foreign, channel, vehicle)
            self._node.create_subscription(ros_class, name, callback, deep, raw=True)

    def _write(self, channel: Channel, data: bytes, time_s: float = 0.0) -> None:
        if not self._runner.phase:  # there may be no time yet to stamp it with
            self._before_start[channel].append(data)
            return
        if self._lockstep:
            # This process gets the simulated time rarely, so a message's own time may be later.
            time_ns = round(max(self.now_s, time_s) * 1e6) * 1000
        else:
            time_ns = self._node.get_clock().now().nanoseconds
        self._bag.write(channel, time_ns, data, frames_of(channel, data))

    def _sync(self) -> None:
        is_urgent, self._is_urgent = self._is_urgent, False
        if self._runner.phase:
            self._recording.tend(time.monotonic(), is_urgent)


class JournalKeeper(Role):
    """Keeps the mission's log on disk, until the report needs it."""

    sends = (Notice,)

    def __init__(self, runner: NodeRunner) -> None:
        super().__init__(runner.port)
        self._context = context = runner.context
        identity = f"{runner.scenario_crc} {runner.checkpoint.load('amendment')}"
        self._journal = Journal(context.folder.state / "log.db", context.scenario, identity)
        self._is_urgent, self._committed_s, self._is_failing = False, 0.0, False
        if self._journal.is_new:  # the bag of an earlier release, or a journal that was lost
            with suppress(sqlite3.Error):
                self._from_bag(self._journal.take_over)
        runner.on_heartbeat.append(self._commit_if_due)

    def handlers(self) -> Handlers:
        return dict.fromkeys(LOGGED, self._add)

    def finish(self) -> MissionLog:
        with closing(self._journal):
            with suppress(sqlite3.Error):
                self._journal.commit()
            try:
                return self._journal.log()
            except sqlite3.Error as error:
                self._context.node.get_logger().error(f"The log cannot be read: {error}.")
                return self._from_bag(lambda message: None)

    def _from_bag(self, on_message: Callable[[Any], None]) -> MissionLog:
        context = self._context
        if not splits(context.folder.bag):
            return MissionLog(context.scenario)
        namespace = context.node.get_namespace().rstrip("/") + "/"
        return Bag(context.folder.bag).log(namespace, context.scenario, on_message)

    def _add(self, message: Any) -> None:
        self._journal.add(message)
        self._is_urgent |= not isinstance(message, VehicleState)

    def _commit_if_due(self) -> None:
        if not self._is_urgent and time.monotonic() < self._committed_s + SYNC_S:
            return
        self._is_urgent, self._committed_s, was_failing = False, time.monotonic(), self._is_failing
        try:
            self._journal.commit()
            self._is_failing = False
        except sqlite3.Error as error:
            self._is_failing = True
            if not was_failing:
                self.notify("log_failed", f"The report's log cannot be written: {error}.", ERROR)
        if was_failing and not self._is_failing:
            self.notify("log_failed", "The report's log is being written again.", INFO)


def _time_s(kind: type, data: bytes) -> float:
    """A simulated message's time, from its first field: decoding it all would cost far more."""
    if kind in (Odometry, Path, Battery):
        seconds, nanoseconds = struct.unpack_from("<4xiI", data)
        return seconds + nanoseconds / 1e9
    return 0.0 if kind in (Velocity, *_ADMM) else struct.unpack_from("<4xd", data)[0]


@contextmanager
def running(context: NodeContext) -> Iterator[NodeRunner]:
    runner, scenario = NodeRunner(context), String(data=dump_scenario(context.scenario))
    # Published as well as written, so that `ros2 bag record` gets the scenario too.
    runner.node.create_publisher(String, SCENARIO_TOPIC, profile(LATEST)).publish(scenario)
    journal = JournalKeeper(runner)
    bag = BagRecorder(runner, scenario) if context.values["record"] else None
    runner.add(*filter(None, [bag]), journal)
    try:
        yield runner
        runner.spin_for(0.2 if runner.is_done() else 1.0)
    finally:
        if bag:
            bag.close()
    try:
        write_outputs(journal.finish(), context.folder)
    except OSError as error:
        context.node.get_logger().error(
            f"No report was written: {error.strerror}. `mdg report` makes one from the bag."
        )
