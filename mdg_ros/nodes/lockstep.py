"""Decides when a mission may begin, and when simulated time may move.

Each process counts what it has sent and received on each topic, and reports the counts whenever
it falls idle. When every subscriber has received all that was sent, and no process has anything
due, nothing more can happen at this instant. However slow the machine, the result is the same.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mdg_ros.arrays import Ints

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
    sent: Ints
    received: Ints
    matched: Ints
    found: Ints


class Roster:
    def __init__(self, processes: Iterable[str]) -> None:
        self._expected = set(processes)
        self.latest: dict[str, Heartbeat] = {}
        self._forgiven: dict[str, Ints | int] = dict.fromkeys(self._expected, 0)
        self._still_since: dict[str, int] = {}

    def hear(self, heartbeat: Heartbeat) -> None:
        name = heartbeat.process
        known = self.latest.get(name)
        if name not in self._expected or (known and heartbeat.incarnation < known.incarnation):
            return
        self.latest[name] = heartbeat
        if (
            known is None
            or known.incarnation != heartbeat.incarnation
            or (known.sent != heartbeat.sent).any()
            or (known.received != heartbeat.received).any()
        ):
            self._still_since = {}
        self._still_since.setdefault(name, heartbeat.beat)

    def missing(self) -> list[str]:
        return sorted(self._expected - self.latest.keys())

    def is_connected(self) -> bool:
        """Whether every process is there, and has found all with whom it shares a topic."""
        if self.missing():
            return False
        beats = self.latest.values()
        readers = sum(beat.received != ABSENT for beat in beats)
        writers = sum(beat.sent != ABSENT for beat in beats)
        return all(
            ((beat.sent == ABSENT) | (beat.matched >= readers)).all()
            and ((beat.received == ABSENT) | (beat.found >= writers)).all()
            for beat in beats
        )

    def next_time_s(self, now_s: float) -> float | None:
        """Where time may move to, or None while anything is still happening."""
        beats = self.latest.values()
        wake_s = min((beat.wake_s if beat.phase else -math.inf for beat in beats), default=math.inf)
        if len(beats) < len(self._expected) or not now_s + 1e-9 < wake_s < math.inf:
            return None
        sent = np.maximum([beat.sent for beat in beats], 0).sum(axis=0)
        received = np.array([beat.received for beat in beats])
        unheard = np.where(received == ABSENT, 0, sent - received)
        if any((u != self._forgiven[b.process]).any() for b, u in zip(beats, unheard, strict=True)):
            if any(
                b.beat - self._still_since.get(b.process, b.beat) < _PATIENCE_BEATS for b in beats
            ):
                return None
            self._forgiven = dict(zip(self.latest, unheard, strict=True))
        return math.ceil(wake_s * 1e6 - 1e-3) / 1e6
