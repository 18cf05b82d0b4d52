"""Runs roles in one process. Time stands still until every message has been handled."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from mdg_ros.mission.checkpoint import Checkpoint
from mdg_ros.mission.role import Role
from mdg_ros.mission.topics import TOPICS


class LocalBus:
    def __init__(self, checkpoint: Checkpoint | None = None) -> None:
        self.now_s = 0.0
        self._checkpoint = checkpoint
        self._roles: list[Role] = []
        self._listeners: dict[type, list[Callable[[Any], None]]] = defaultdict(list)
        self._queue: deque[tuple[Any, Callable[[Any], None] | None]] = deque()
        self._latched: dict[tuple[str, type], deque[Any]] = {}

    def port(self, name: str) -> LocalPort:
        return LocalPort(self, name, self._checkpoint)

    def add(self, *roles: Role) -> None:
        """Start roles. Like late subscribers in ROS, they get what was latched."""
        earlier = [message for kept in self._latched.values() for message in kept]
        for role in roles:
            self._roles.append(role)
            for kind, handler in role.handlers().items():
                self._listeners[kind].append(handler)
                self._queue.extend((m, handler) for m in earlier if type(m) is kind)
        for role in roles:
            role.start()

    def remove(self, *roles: Role) -> None:
        """Drop roles without warning, as `kill -9` would."""
        for role in roles:
            self._roles.remove(role)
        self._listeners.clear()
        for role in self._roles:
            for kind, handler in role.handlers().items():
                self._listeners[kind].append(handler)

    def send(self, sender: str, message: Any) -> None:
        kind = type(message)
        qos = TOPICS[kind].qos
        if qos.latched:
            self._latched.setdefault((sender, kind), deque(maxlen=qos.depth)).append(message)
        self._queue.append((message, None))

    def run(self, until: Callable[[], bool]) -> None:
        """Go from event to event until the condition holds or nothing is left to happen."""
        while True:
            self._deliver()
            next_s = min([role.wake_s for role in self._roles])
            if until() or next_s == math.inf:
                return
            self.now_s = max(self.now_s, next_s)
            for role in self._roles:
                if role.wake_s <= self.now_s:
                    role.wake()

    def stop(self) -> None:
        """Stop every role, and deliver the latched messages that they send as they stop."""
        self._queue.clear()
        for role in self._roles:
            role.stop()
        self._queue = deque(entry for entry in self._queue if TOPICS[type(entry[0])].qos.latched)
        self._deliver()

    def _deliver(self) -> None:
        while self._queue:
            message, only = self._queue.popleft()
            for handler in [only] if only else self._listeners[type(message)]:
                handler(message)


@dataclass
class LocalPort:
    bus: LocalBus
    name: str
    checkpoint: Checkpoint | None

    @property
    def now_s(self) -> float:
        return self.bus.now_s

    def send(self, message: Any) -> None:
        self.bus.send(self.name, message)
