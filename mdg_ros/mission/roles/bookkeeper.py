"""Announces what reaches the mission's store. At the end it accounts for every bit."""

from __future__ import annotations

import math
import sqlite3
from collections import Counter
from collections.abc import Iterable

import numpy as np

from mdg_ros.mission.clock import ledger_timeout_s, reply_timeout_s
from mdg_ros.mission.messages import (
    FINISHING,
    Batch,
    Delivery,
    Ledger,
    Loss,
    MissionState,
    Notice,
    SensorState,
)
from mdg_ros.mission.role import Handlers, Port, Role
from mdg_ros.mission.store import Store
from mdg_ros.mission.topics import RECENT
from mdg_ros.scenario.model import Scenario, period_at
from mdg_ros.wording import abbreviate

_DELIVERIES_PER_PERIOD = 6
_GONE = "held by a sensor that was removed, or that gave no account"


class Bookkeeper(Role):
    sends = (Delivery, Ledger, Notice)

    def __init__(self, port: Port, scenario: Scenario, store: Store) -> None:
        super().__init__(port)
        self._store = store
        self._index = scenario.index
        self._period_s = scenario.settings.mission.period_s
        self._reply_timeout_s = reply_timeout_s(scenario)
        self._changed_periods: set[int] = set()
        self._states: dict[str, SensorState] = {}
        self._unsaved_losses: list[tuple[str, Loss]] = []
        self._closes_s = self._states_due_s = math.inf
        self._longest_s = ledger_timeout_s(scenario)
        # The link, or this node, may have only just come back when the last tour is reported.
        self._awaited = set(scenario.vehicles if scenario.settings.hands_over else ())

    def handlers(self) -> Handlers:
        return {
            SensorState: self._on_state,
            MissionState: self._on_mission_state,
        }

    def start(self) -> None:
        if (last_s := self._store.last_sensed_s()) is not None:
            last = period_at(last_s, self._period_s)  # a restart may have lost the latest totals
            self._changed(*range(max(last + 1 - RECENT.depth, 0), last + 1))

    def stop(self) -> None:
        self._publish_deliveries()

    def wake(self) -> None:
        self._publish_deliveries()
        if self.now_s >= self._closes_s:
            self._closes_s = math.inf
            self.send(self._ledger())
        self.wake_s = self._closes_s

    def note(self, batches: Iterable[Batch]) -> None:
        """These have just been stored."""
        self._changed(*(period_at(batch.sensed_at_s, self._period_s) for batch in batches))

    def all_in(self, vehicle: str) -> None:
        """It has handed over all that it collected."""
        self._awaited.discard(vehicle)
        self._close_if_all_in()

    def _close_if_all_in(self) -> None:
        if self._closes_s == math.inf or self._awaited:
            return
        if sum(state.is_final for state in self._states.values()) >= len(self._index):
            self._closes_s = max(self._states_due_s, self.now_s)
            self.wake_s = min(self.wake_s, self._closes_s)

    def _on_state(self, state: SensorState) -> None:
        known = self._states.get(state.sensor_id)
        if known is None or state.time_s >= known.time_s:
            self._states[state.sensor_id] = state
            if state.is_final:
                self._close_if_all_in()
        self._unsaved_losses += [(state.sensor_id, loss) for loss in state.losses]
        if self._unsaved_losses:
            try:
                self._store.add_losses(self._unsaved_losses)
            except sqlite3.Error:
                return  # they are tried again with the next state, and the ledger counts them
            self._unsaved_losses = []

    def _on_mission_state(self, state: MissionState) -> None:
        if state.phase == FINISHING:
            self._states_due_s = state.time_s + self._reply_timeout_s  # the sensors' final ones
            self._closes_s = max(state.time_s, self.now_s) + self._longest_s
            self.wake_s = min(self.wake_s, self._closes_s)
            self._close_if_all_in()

    def _changed(self, *periods: int) -> None:
        self._changed_periods.update(periods)
        self.wake_s = min(self.wake_s, self.now_s + self._period_s / _DELIVERIES_PER_PERIOD)

    def _publish_deliveries(self) -> None:
        stored_bits = self._store.total_bits()
        total_kbit = np.array([stored_bits.get(name, 0) / 1000 for name in self._index])
        for period in sorted(self._changed_periods):
            table = np.zeros((3, len(self._index)))
            span_s = (period * self._period_s, (period + 1) * self._period_s)
            for name, bits, *ages_s in self._store.sensed_between(*span_s):
                if name in self._index:
                    table[:, self._index[name]] = bits / 1000, *ages_s
            self.send(Delivery(self.now_s, period, *(*table, total_kbit)))
        self._changed_periods.clear()

    def _ledger(self) -> Ledger:
        """A batch whose receipt was lost is in two places at once, and must count only once.

        Stored takes precedence over buffered, and buffered over lost.
        """
        states = self._states.values()
        buffered_kbit = sum(state.buffered_kbit for state in states)
        counted, stored_bits = set(), self._store.total_bits()
        seen_bits = Counter(stored_bits)
        for batch in (batch for state in states for batch in state.held):
            if batch.key in counted or self._store.payload(batch.key) is not None:
                buffered_kbit -= batch.bits / 1000
            else:
                seen_bits[batch.sensor_id] += batch.bits
            counted.add(batch.key)

        lost_bits: Counter[str] = Counter()
        unsaved = [(batch.key, batch.bits, why) for _, (batch, why) in self._unsaved_losses]
        listed = self._store.losses() + unsaved
        for key, bits, reason in listed:
            if key not in counted and self._store.payload(key) is None:
                lost_bits[reason] += bits
                seen_bits[key.sensor_id] += bits
            counted.add(key)
        # Real sensors say how much they lost, but not which batches.
        reported_bits = round(sum(state.lost_kbit for state in states) * 1000)
        unlisted_bits = reported_bits - sum(bits for _, bits, _ in listed)
        if unlisted_bits > 0:
            lost_bits["reported by the sensor, or gone in its reboot"] = unlisted_bits
        sensed_kbit = {state.sensor_id: state.sensed_kbit for state in states}
        delivered_kbit = sum(stored_bits.values()) / 1000
        buffered_kbit = max(round(buffered_kbit, 3), 0.0)
        final = {state.sensor_id for state in states if state.is_final}
        if unaccounted := (seen_bits.keys() | self._index.keys()) - final:
            for name in unaccounted:
                sensed_kbit[name] = max(sensed_kbit.get(name, 0.0), seen_bits[name] / 1000)
            rest_kbit = sum(sensed_kbit.values()) - delivered_kbit - buffered_kbit
            if (rest_bits := round(1000 * rest_kbit) - lost_bits.total()) > 0:
                lost_bits[_GONE] = rest_bits
        if silent := [name for name in self._index if name not in final]:
            self.notify("no_account", f"The totals lack the last state of {abbreviate(silent)}.")
        return Ledger(
            self.now_s,
            sensed_kbit=sum(sensed_kbit.values()),
            delivered_kbit=delivered_kbit,
            buffered_kbit=buffered_kbit,
            loss_reasons=tuple(lost_bits),
            lost_kbit=np.array(list(lost_bits.values()), float) / 1000,
        )
