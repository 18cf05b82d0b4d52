"""The batches that one sensor holds."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from mdg_ros.mission.messages import Batch, BatchKey


@dataclass(slots=True)
class Held:
    batch: Batch
    tour: int = -1
    """The tour that it is kept for; -1 if it has nowhere to go."""
    offered_to: str = ""
    """The neighbour whose receipt is awaited."""
    sent_s: float = -math.inf
    """When it was last uploaded."""


class Buffer:
    def __init__(self, capacity_kbit: float | None) -> None:
        self._capacity_bits = (capacity_kbit or math.inf) * 1000
        self.held: dict[BatchKey, Held] = {}
        self.bits = 0

    def has_room(self, bits: int) -> bool:
        return self.bits + bits <= self._capacity_bits

    def add(self, batch: Batch) -> Held:
        entry = self.held[batch.key] = Held(batch)
        self.bits += batch.bits
        return entry

    def drop(self, keys: Iterable[BatchKey]) -> None:
        for key in keys:
            if entry := self.held.pop(key, None):
                self.bits -= entry.batch.bits

    def rows(self) -> list[Any]:
        return [(*e.batch[:5], e.batch.payload.hex(), e.tour) for e in self.held.values()]

    def restore(self, rows: list[Any]) -> None:
        for sensor_id, boot_id, seq, sensed_at_s, bits, payload, tour in rows:
            batch = Batch(sensor_id, boot_id, seq, sensed_at_s, bits, bytes.fromhex(payload))
            self.add(batch).tour = tour
