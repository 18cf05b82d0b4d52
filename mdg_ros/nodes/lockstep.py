"""Decides when a mission may begin, and when simulated time may move.

Each process counts what it has sent and received on each topic, and reports the counts whenever
it falls idle. When every subscriber has received all that was sent, and no process has anything
due, nothing more can happen at this instant. However slow the machine, the result is the same.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

ABSENT = -1
BEAT_S = 0.5
# Longer than DDS takes to resend: only a restart or an outside publisher leaves counts apart.
_PATIENCE_BEATS = 10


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
        self._forgiven: dict[tuple[str, int], int] = {}
        self._still_since: dict[str, int] = {}

    def hear(self, heartbeat: Heartbeat) -> None:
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
        if (
            not known
            or is_new
            or (known.sent, known.received) != (heartbeat.sent, heartbeat.received)
        ):
            self._still_since = {}
        self._still_since.setdefault(name, heartbeat.beat)

    def missing(self) -> list[str]:
        return sorted(self._expected - self.latest.keys())

    def is_connected(self) -> bool:
        """Whether every process is there, and has found all with whom it shares a topic."""
        beats = self.latest.values()
        if self.missing() or not all(beat.matched for beat in beats):
            return False
        writes = np.array([beat.sent for beat in beats]) != ABSENT
        reads = np.array([beat.received for beat in beats]) != ABSENT
        has_readers = np.array([beat.matched for beat in beats]) >= reads.sum(axis=0)
        has_writers = np.array([beat.found for beat in beats]) >= writes.sum(axis=0)
        return bool(has_readers[writes].all() and has_writers[reads].all())

    def due(self, now_s: float) -> list[str]:
        return [name for name, beat in self.latest.items() if beat.wake_s <= now_s + 1e-9]

    def next_time_s(self, now_s: float) -> float | None:
        """Where time may move to, or None while anything is still happening."""
        beats = self.latest.values()
        wake_s = min([beat.wake_s if beat.phase else -math.inf for beat in beats], default=math.inf)
        if len(beats) < len(self._expected) or not now_s + 1e-9 < wake_s < math.inf:
            return None
        unheard = {
            (name, topic): count
            for name, beat in self.latest.items()
            for topic in self._reads[name]
            if (count := self._sent[topic] - beat.received[topic])
        }
        if unheard != self._forgiven:
            since = self._still_since
            if any(b.beat - since.get(b.process, b.beat) < _PATIENCE_BEATS for b in beats):
                return None
            self._forgiven = unheard
        return math.ceil(wake_s * 1e6 - 1e-3) / 1e6
