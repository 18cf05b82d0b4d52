"""What a simulated sensor holds."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

from mdg_ros.mission.messages import Batch, BatchKey

NOWHERE, CUT_OFF = -1, -2
"""In place of a period: for a batch that nobody would take, and one whose hops did not answer."""
_MOST_NEWER = 6


@dataclass(slots=True, eq=False)
class BufferEntry:
    batch: Batch
    period: int = NOWHERE
    """The period in which it was set aside for upload."""
    offered_to: str = ""
    """The neighbour whose receipt is awaited."""
    sent_s: float = -math.inf
    """When it was last uploaded."""


class Buffer:
    def __init__(self) -> None:
        self.held: dict[BatchKey, BufferEntry] = {}
        self.bits = 0
        self._older: list[BufferEntry] = []
        self._periods: list[int] | None = None

    def add(self, batch: Batch) -> BufferEntry:
        entry = self.held[batch.key] = BufferEntry(batch)
        self.bits += batch.bits
        return entry

    def drop(self, keys: Iterable[BatchKey]) -> None:
        for key in keys:
            if entry := self.held.pop(key, None):
                self.bits -= entry.batch.bits

    def rows(self) -> tuple[list[Any] | None, list[Any]]:
        """Its older entries, or None if they are as last time, and the rest.

        Most of a buffer only waits for the vehicle, and need not be saved again with each batch.
        """
        entries, older = list(self.held.values()), self._older
        is_same = entries[: len(older)] == older and self._periods == [e.period for e in older]
        if is_same and len(entries) <= len(older) + _MOST_NEWER:
            return None, _rows(entries[len(older) :])
        self._older = older = list(takewhile(lambda entry: not entry.offered_to, entries))
        self._periods = [entry.period for entry in older]
        return _rows(older), _rows(entries[len(older) :])

    def restore(self, rows: list[Any]) -> None:
        for sensor_id, boot_id, seq, sensed_at_s, bits, payload, period in rows:
            batch = Batch(sensor_id, boot_id, seq, sensed_at_s, bits, bytes.fromhex(payload))
            self.add(batch).period = period


def _rows(entries: list[BufferEntry]) -> list[Any]:
    return [(*e.batch[:5], e.batch.payload.hex(), e.period) for e in entries]
