"""A role is a node's logic. It reacts to messages and to time, with or without ROS."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, ClassVar, Protocol, TypeVar

from mdg_ros.mission.checkpoint import Checkpoint
from mdg_ros.mission.codec import from_plain, to_plain
from mdg_ros.mission.messages import WARNING, Message, Notice
from mdg_ros.mission.topics import TOPICS

M = TypeVar("M", bound=Message)
Handlers = dict[type, Callable[[Any], None]]


class Port(Protocol):
    """A role's clock and its way to publish: through ROS, or within this process."""

    name: str
    vehicle: str
    """In a fleet, the vehicle that its node is on. Nodes at the base hear every vehicle."""
    checkpoint: Checkpoint | None

    @property
    def now_s(self) -> float: ...

    def send(self, message: Any) -> None: ...


class Role:
    sends: ClassVar[tuple[type, ...]] = ()
    wake_s = math.inf
    """When `wake` is next due. It is never called early."""
    is_stopping = False
    """After `stop`, it is woken for as long as this holds."""

    def __init__(self, port: Port) -> None:
        self.port = port

    @property
    def now_s(self) -> float:
        return self.port.now_s

    def handlers(self) -> Handlers:
        """What it listens to. A message may come twice, and those of two topics in any order."""
        return {}

    def start(self) -> None:
        """The mission is running: from its beginning, or from where a killed process left it."""

    def wake(self) -> None:
        """Must move `wake_s` on."""

    def stop(self) -> None:
        """The process is about to end. Messages can still be sent."""

    def send(self, message: Any) -> None:
        self.port.send(message)

    def notify(self, kind: str, text: str, level: int = WARNING) -> None:
        """Tell the operator. Level INFO withdraws an earlier notice of the same kind."""
        self.send(Notice(self.now_s, self.port.name, level, kind, text))

    def save(self, key: str, value: Any, *, synced: bool = False) -> None:
        """`synced` waits for the disk, for what not even a power cut may undo."""
        if self.port.checkpoint is not None:
            self.port.checkpoint.save(f"{self.port.name}/{key}", value)
            if synced:
                self.port.checkpoint.sync()

    def load(self, key: str) -> Any:
        return self.port.checkpoint and self.port.checkpoint.load(f"{self.port.name}/{key}")

    def publish_durable(self, message: Any, slot: int = 0) -> None:
        """Send a latched message that must outlive this process."""
        if self.port.checkpoint is not None:
            topic = TOPICS[type(message)]
            name = topic.name_for(getattr(message, "vehicle", ""))
            self.save(f"{name}/{slot % topic.qos.depth}", to_plain(message))
        self.send(message)

    def republish(self, kind: type[M], vehicle: str = "") -> list[M]:
        """Send again what an earlier process latched, and return it, oldest first."""
        topic = TOPICS[kind]
        kept = (self.load(f"{topic.name_for(vehicle)}/{slot}") for slot in range(topic.qos.depth))
        messages = sorted((from_plain(kind, m) for m in kept if m), key=lambda m: m.time_s)
        for message in messages:
            self.send(message)
        return messages
