"""One process's publishers and subscriptions, with the message counts that lockstep needs."""

from __future__ import annotations

import time
import zlib
from collections import defaultdict, deque
from collections.abc import Iterable
from functools import partial
from typing import Any

from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from mdg_ros.mission.messages import Odometry
from mdg_ros.mission.topics import TOPICS, Qos
from mdg_ros.nodes.convert import Converter
from mdg_ros.nodes.lockstep import ABSENT

_SLOT = {kind: slot for slot, kind in enumerate(TOPICS)}


class Endpoints:
    def __init__(self, node: Node, converter: Converter, lockstep: bool) -> None:
        self._node, self._converter, self._lockstep = node, converter, lockstep
        self.inbox: deque[tuple[type, Any]] = deque()
        self.publishers: dict[type, dict[Node, Any]] = defaultdict(dict)
        self.sent, self.received = [ABSENT] * len(TOPICS), [ABSENT] * len(TOPICS)

    def advertise(self, node: Node, kinds: Iterable[type]) -> None:
        for kind in kinds:
            if node not in self.publishers[kind]:
                topic, ros_type = TOPICS[kind], self._converter.ros_type(kind)
                publisher = node.create_publisher(ros_type, topic.name, profile(topic.qos))
                self.publishers[kind][node], self.sent[_SLOT[kind]] = publisher, 0

    def subscribe(self, kind: type) -> None:
        if self.received[_SLOT[kind]] == ABSENT:
            self.mark_subscribed(kind)
            # Real bases often publish odometry best effort, which a reliable subscriber misses.
            best_effort = kind is Odometry and not self._lockstep
            qos = profile(TOPICS[kind].qos, reading=True, best_effort=best_effort)
            self._node.create_subscription(
                self._converter.ros_type(kind), TOPICS[kind].name, partial(self.receive, kind), qos
            )

    def mark_subscribed(self, kind: type) -> None:
        """For a caller that subscribes by itself, and hands each message to `receive`."""
        self.received[_SLOT[kind]] = 0

    def publish(self, node: Node, message: Any) -> None:
        """Publish from `node`, or from the process's main node if `node` has no such publisher."""
        publishers = self.publishers[type(message)]
        (publishers.get(node) or publishers[self._node]).publish(self._converter.to_ros(message))
        self.sent[_SLOT[type(message)]] += _weight(message)

    def take(self, now_s: float) -> Any:
        kind, raw = self.inbox.popleft()
        message = self._converter.from_ros(kind, raw, now_s)
        self.received[_SLOT[kind]] += _weight(message)
        return message

    def connections(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """For each topic, the subscribers that we have matched and the publishers we know of."""
        matched, found = [0] * len(TOPICS), [0] * len(TOPICS)
        for kind, slot in _SLOT.items():
            counts = [p.get_subscription_count() for p in self.publishers[kind].values()]
            matched[slot] = min(counts, default=0)
            topic = self._node.resolve_topic_name(TOPICS[kind].name)
            found[slot] = self._node.count_publishers(topic)
        return tuple(matched), tuple(found)

    def receive(self, kind: type, message: Any) -> None:
        self.inbox.append((kind, message))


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
