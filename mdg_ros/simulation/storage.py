"""A battery with a panel and a steady sleep load (5)."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from mdg_ros.mission.clock import period_at
from mdg_ros.mission.messages import Batch, BatchKey
from mdg_ros.scenario.model import Scenario


@dataclass
class Charge:
    level_j: float
    at_s: float = 0.0
    harvested_j: float = 0.0
    spent_j: float = 0.0
    brownouts: int = 0
    is_out: bool = False


@lru_cache(maxsize=8)
def _sun_w_m2(scenario: Scenario, period: int) -> float:
    return float(scenario.sun.mean_w_m2(period, 1)[0])


class Battery:
    def __init__(self, scenario: Scenario, index: int) -> None:
        self._scenario = scenario
        self._sensor = scenario.settings.sensor
        self._period_s = scenario.settings.mission.period_s
        self._gain_m2 = float(scenario.panel_gain_m2[index])
        self._periods = scenario.periods
        self.charge = Charge(self._sensor.initial_j)

    def advance(self, now_s: float) -> None:
        """Sun and sleep up to now. Neither counts once the last period is over."""
        charge = self.charge
        while charge.at_s < now_s:
            period = period_at(charge.at_s, self._period_s)
            until_s = min(now_s, (period + 1) * self._period_s)
            seconds, charge.at_s = until_s - charge.at_s, until_s
            if self._periods is not None and period >= self._periods:
                continue
            sun_j = _sun_w_m2(self._scenario, period) * self._gain_m2 * seconds
            sleep_j = self._sensor.idle_w * seconds
            level_j = charge.level_j + sun_j - sleep_j
            is_out = level_j < -1e-9
            charge.brownouts += is_out and not charge.is_out
            charge.is_out = is_out
            charge.harvested_j += sun_j
            charge.spent_j += sleep_j + min(level_j, 0.0)
            charge.level_j = min(max(level_j, 0.0), self._sensor.battery_j)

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
