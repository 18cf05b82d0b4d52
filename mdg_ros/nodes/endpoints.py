"""One process's publishers and subscriptions, with the message counts that lockstep needs."""

from __future__ import annotations

import time
import zlib
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from mdg_ros.mission.messages import Battery, Odometry, VehicleState, Velocity
from mdg_ros.mission.topics import TOPICS, Key, Qos, scope_of
from mdg_ros.nodes.convert import Converter
from mdg_ros.nodes.lockstep import ABSENT

_STREAMED = (Odometry, Battery, Velocity, VehicleState)


class Endpoints:
    def __init__(
        self,
        node: Node,
        converter: Converter,
        lockstep: bool,
        fleet: Sequence[str] = ("",),
        vehicle: str = "",
    ) -> None:
        """`vehicle` is the one of the `fleet` that this process is on, if any."""
        self._node, self._converter, self._lockstep = node, converter, lockstep
        self._fleet, self._vehicle = fleet, vehicle
        self.slots = keys = [
            (k, v) for k, topic in TOPICS.items() for v in (fleet if topic.per_vehicle else [""])
        ]
        """Every topic, in the order of a heartbeat's counts."""
        self._slot = {key: slot for slot, key in enumerate(keys)}
        self.inbox: deque[tuple[type, bytes]] = deque()
        self.publishers: dict[Key, dict[Node, Any]] = defaultdict(dict)
        self.sent, self.received = [ABSENT] * len(keys), [ABSENT] * len(keys)

    def keys(self, kind: type) -> list[Key]:
        """The topics on which this process meets a kind of message."""
        if not TOPICS[kind].per_vehicle:
            return [(kind, "")]
        return [(kind, name) for name in ([self._vehicle] if self._vehicle else self._fleet)]

    def shared(self, name: str) -> str:
        """A name in the mission's namespace, which is one above that of a fleet's vehicle."""
        above = self._node.get_namespace().rpartition("/")[0]
        return f"{above}/{name}" if self._vehicle else name

    def name(self, key: Key) -> str:
        topic = TOPICS[key[0]]
        return topic.name if self._vehicle and key[1] else self.shared(topic.name_for(key[1]))

    def advertise(self, node: Node, kinds: Iterable[type]) -> None:
        for key in (key for kind in kinds for key in self.keys(kind)):
            if node not in self.publishers[key]:
                ros_type, qos = self._converter.ros_type(key[0]), profile(TOPICS[key[0]].qos)
                self.publishers[key][node] = node.create_publisher(ros_type, self.name(key), qos)
                self.sent[self._slot[key]] = 0

    def subscribe(self, kind: type) -> None:
        # Real bases often publish best effort, which a reliable subscriber misses.
        best_effort = kind in (Odometry, Battery) and not self._lockstep
        qos = profile(TOPICS[kind].qos, reading=True, best_effort=best_effort)
        for key in self.keys(kind):
            if self.received[self._slot[key]] == ABSENT:
                self.mark_subscribed(key)
                ros_type, receive = self._converter.ros_type(kind), partial(self.receive, kind)
                self._node.create_subscription(ros_type, self.name(key), receive, qos, raw=True)

    def mark_subscribed(self, key: Key) -> None:
        """For a caller that subscribes by itself, and hands each message to `receive`."""
        self.received[self._slot[key]] = 0

    def publish(self, node: Node, message: Any) -> None:
        """Publish from `node`, or from the process's main node if `node` has no such publisher."""
        publishers = self.publishers[key := (type(message), scope_of(message, self._vehicle))]
        (publishers.get(node) or publishers[self._node]).publish(self._converter.encode(message))
        self.sent[self._slot[key]] += _weight(message)

    def take(self, now_s: float) -> Any:
        kind, data = self.inbox.popleft()
        message = self._converter.decode(kind, data, now_s)
        if (slot := self._slot.get((kind, scope_of(message, self._vehicle)))) is not None:
            self.received[slot] += _weight(message)
        return message

    def drop_streamed(self) -> None:
        """A node may wait for days for its mission, and must not queue a robot's streams."""
        self.inbox = deque(entry for entry in self.inbox if entry[0] not in _STREAMED)

    def connections(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """For each topic, the subscribers that we have matched and the publishers we know of."""
        matched, found = [0] * len(self._slot), [0] * len(self._slot)
        for key in (key for kind in TOPICS for key in self.keys(kind)):
            counts = [p.get_subscription_count() for p in self.publishers[key].values()]
            matched[self._slot[key]] = min(counts, default=0)
            topic = self._node.resolve_topic_name(self.name(key))
            found[self._slot[key]] = self._node.count_publishers(topic)
        return tuple(matched), tuple(found)

    def receive(self, kind: type, data: bytes) -> None:
        self.inbox.append((kind, data))


def _weight(message: Any) -> int:
    """What a message adds to the count. It varies by sensor, so two miscounts cannot cancel."""
    sender = getattr(message, "sensor_id", None) or getattr(message, "sensor", None)
    return 1 if sender is None else 1 + zlib.crc32(str(sender).encode()) % 1009


def wait_for_acks(publishers: Iterable[Any], timeout_s: float) -> None:
    until = time.monotonic() + timeout_s
    for publisher in publishers:
        publisher.wait_for_all_acked(Duration(seconds=max(until - time.monotonic(), 0.0)))


def profile(qos: Qos, *, reading: bool = False, best_effort: bool = False) -> QoSProfile:
    return QoSProfile(
        depth=max(qos.depth, qos.reader_depth) if reading else qos.depth,
        reliability=ReliabilityPolicy.BEST_EFFORT if best_effort else ReliabilityPolicy.RELIABLE,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if qos.latched else DurabilityPolicy.VOLATILE,
    )
