"""What a simulated sensor stores: energy in its battery, and batches in its buffer."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from mdg_ros.mission.clock import period_at
from mdg_ros.mission.messages import Batch, BatchKey
from mdg_ros.simulation.world import World


@dataclass
class Charge:
    level_j: float
    at_s: float = 0.0
    harvested_j: float = 0.0
    spent_j: float = 0.0
    brownouts: int = 0
    is_out: bool = False


class Battery:
    """With a panel and a steady sleep load (5)."""

    def __init__(self, world: World, index: int) -> None:
        self._world, scenario, hardware = world, world.scenario, world.scenario.hardware
        self._capacity_j, self._idle_w = hardware.battery_j.item(index), hardware.idle_w.item(index)
        self._gain_m2 = scenario.panel_gain_m2.item(index)
        self._period_s, self._periods = scenario.settings.mission.period_s, scenario.periods
        self.charge = Charge(hardware.initial_j.item(index))

    def advance(self, now_s: float) -> None:
        """Sun and sleep up to now. Neither counts once the last period is over."""
        charge = self.charge
        while charge.at_s < now_s:
            period = period_at(charge.at_s, self._period_s)
            until_s = min(now_s, (period + 1) * self._period_s)
            seconds, charge.at_s = until_s - charge.at_s, until_s
            if self._periods is not None and period >= self._periods:
                continue
            sun_j = self._world.sun_w_m2(period) * self._gain_m2 * seconds
            sleep_j = self._idle_w * seconds
            level_j = charge.level_j + sun_j - sleep_j
            is_out = level_j < -1e-9
            charge.brownouts += is_out and not charge.is_out
            charge.is_out = is_out
            charge.harvested_j += sun_j
            charge.spent_j += sleep_j + min(level_j, 0.0)
            charge.level_j = min(max(level_j, 0.0), self._capacity_j)

    def spend(self, energy_j: float, keep_j: float = 0.0) -> bool:
        """Pay, unless less than `keep_j` would be left."""
        if self.charge.level_j - energy_j < keep_j:
            return False
        self.charge.level_j -= energy_j
        self.charge.spent_j += energy_j
        return True


@dataclass(slots=True)
class Held:
    batch: Batch
    period: int = -1
    """The period in which it was set aside for upload; -1 if it has nowhere to go."""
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
        return [(*e.batch[:5], e.batch.payload.hex(), e.period) for e in self.held.values()]

    def restore(self, rows: list[Any]) -> None:
        for sensor_id, boot_id, seq, sensed_at_s, bits, payload, period in rows:
            batch = Batch(sensor_id, boot_id, seq, sensed_at_s, bits, bytes.fromhex(payload))
            self.add(batch).period = period
