"""The lockstep barrier: decides when a mission may begin, and when simulated time may advance.

Each process counts what it has sent and received on each topic, and reports the counts whenever it
goes idle. Time advances once every subscriber has received all that was sent and no process has a
timer due. So the result does not depend on the machine's speed.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

ABSENT = -1
HEARTBEAT_S = 0.5
# Counts that still differ after this many idle heartbeats are written off as lost messages. DDS
# resends sooner, so the cause is a restart or an outside publisher.
_LOST_AFTER_BEATS = 10


@dataclass(frozen=True, eq=False)
class Heartbeat:
    process: str
    incarnation: int
    beat: int
    phase: str
    wake_s: float
    sent: tuple[int, ...]
    received: tuple[int, ...]
    matched: tuple[int, ...]
    found: tuple[int, ...]


class LockstepBarrier:
    def __init__(self, processes: Iterable[str]) -> None:
        self._expected = set(processes)
        self.latest: dict[str, Heartbeat] = {}
        self._sent: Counter[int] = Counter()
        self._reads: dict[str, list[int]] = {}
        self._lost: dict[tuple[str, int], int] = {}
        self._idle_since: dict[str, int] = {}

    def update(self, heartbeat: Heartbeat) -> None:
        name = heartbeat.process
        known = self.latest.get(name)
        is_new = known is None or known.incarnation != heartbeat.incarnation
        if name not in self._expected:
            return
        self.latest[name] = heartbeat
        if is_new:
            self._reads[name] = [i for i, n in enumerate(heartbeat.received) if n != ABSENT]
        if known is None or known.sent != heartbeat.sent:
            before = known.sent if known else [0] * len(heartbeat.sent)
            for topic, (old, new) in enumerate(zip(before, heartbeat.sent, strict=True)):
                if old != new:
                    self._sent[topic] += max(new, 0) - max(old, 0)
        counts = (heartbeat.sent, heartbeat.received)
        if known is None or is_new or (known.sent, known.received) != counts:
            self._idle_since = {}
        self._idle_since.setdefault(name, heartbeat.beat)

    def missing(self) -> list[str]:
        return sorted(self._expected - self.latest.keys())

    def is_connected(self) -> bool:
        """Whether every process is up, and has discovered all its publishers and subscribers."""
        is_up = not self.missing() and all(beat.matched for beat in self.latest.values())
        return is_up and not self.unconnected()

    def unconnected(self) -> list[tuple[str, int]]:
        """Each process and topic on which it has not found all the others that are waiting."""
        if not (beats := [beat for beat in self.latest.values() if beat.matched]):
            return []
        writes = np.array([beat.sent for beat in beats]) != ABSENT
        reads = np.array([beat.received for beat in beats]) != ABSENT
        lacks_readers = np.array([beat.matched for beat in beats]) < reads.sum(axis=0)
        lacks_writers = np.array([beat.found for beat in beats]) < writes.sum(axis=0)
        lacking = np.argwhere(writes & lacks_readers | reads & lacks_writers).tolist()
        return [(beats[row].process, topic) for row, topic in lacking]

    def due(self, now_s: float) -> list[str]:
        return [name for name, beat in self.latest.items() if beat.wake_s <= now_s + 1e-9]

    def next_time_s(self, now_s: float) -> float | None:
        """The time to advance to, or None while messages or timers are pending."""
        beats = self.latest.values()
        wake_s = min([beat.wake_s if beat.phase else -math.inf for beat in beats], default=math.inf)
        if len(beats) < len(self._expected) or not now_s + 1e-9 < wake_s < math.inf:
            return None
        undelivered = {
            (name, topic): count
            for name, beat in self.latest.items()
            for topic in self._reads[name]
            if (count := self._sent[topic] - beat.received[topic])
        }
        if undelivered != self._lost:
            since = self._idle_since
            if any(b.beat - since.get(b.process, b.beat) < _LOST_AFTER_BEATS for b in beats):
                return None
            self._lost = undelivered
        return math.ceil(wake_s * 1e6 - 1e-3) / 1e6
