"""Subclasses of the mission's roles that inject a scenario's faults.

The faults `dead` and `reboot` are in the simulated sensor itself.
"""

from __future__ import annotations

import math
import sqlite3
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mdg_ros.mission import messages as m
from mdg_ros.mission.clock import admm_round_timeout_s
from mdg_ros.mission.role import Handlers, Port, Role
from mdg_ros.mission.roles.mobile_sink import MobileSink
from mdg_ros.mission.roles.rate_optimizer import RateOptimizer
from mdg_ros.mission.roles.sensor_proxy import SensorProxy
from mdg_ros.mission.store import Store
from mdg_ros.planning.rates.admm.messages import AdmmCall, AdmmProposal
from mdg_ros.scenario.model import Scenario
from mdg_ros.simulation.world import World
from mdg_ros.wording import abbreviate

_REASON = "an injected fault"


class _WithFaults(Role):
    def __init__(self, port: Port, scenario: Scenario, *others: Any) -> None:
        super().__init__(port, scenario, *others)  # type: ignore[call-arg]
        self._world = World(scenario)


class FaultyProxy(_WithFaults, SensorProxy):
    """Injects `silent_proxy`, `lost_messages` and `late_messages`."""

    def __init__(self, port: Port, scenario: Scenario, *others: Any) -> None:
        self._late: deque[tuple[float, AdmmProposal]] = deque()
        super().__init__(port, scenario, *others)
        self._rng = np.random.default_rng([scenario.settings.seed, self.index, 1])
        self._delay_s = 3 * admm_round_timeout_s(scenario)

    def on_call(self, call: AdmmCall) -> None:
        if not self._happens("lost_messages"):
            super().on_call(call)

    def send(self, message: Any) -> None:
        if not isinstance(message, AdmmProposal):
            super().send(message)
        elif self._is_silent() or self._happens("lost_messages"):
            pass
        elif self._happens("late_messages"):
            self._late.append((self.now_s + self._delay_s, message))
        else:
            super().send(message)

    def wake(self) -> None:
        while self._late and self._late[0][0] <= self.now_s:
            super().send(self._late.popleft()[1])
        super().wake()

    def reschedule(self) -> None:
        super().reschedule()
        if self._late:
            self.wake_s = min(self.wake_s, self._late[0][0])

    def _is_silent(self) -> bool:
        return bool(self._world.active("silent_proxy", self.now_s, self.id))

    def _happens(self, kind: str) -> bool:
        return any(self._rng.random() < f.share for f in self._world.active(kind, self.now_s))


class FaultyOptimizer(_WithFaults, RateOptimizer):
    """Injects `solver_failure`."""

    def first_call(self) -> AdmmCall | None:
        if self._world.active("solver_failure", self.now_s):
            raise ArithmeticError(_REASON)
        return super().first_call()


class FaultySink(_WithFaults, MobileSink):
    """Injects `missed_tour` and `missed_stop`."""

    def why_cancelled(self, path: m.Path) -> str:
        return _REASON if self._active("missed_tour", path) else super().why_cancelled(path)

    def why_stop_fails(self, path: m.Path, stop: int) -> str:
        return _REASON * any(fault.stop == stop for fault in self._active("missed_stop", path))

    def _active(self, kind: str, path: m.Path) -> list[Any]:
        period_s = self._world.scenario.settings.mission.period_s
        return self._world.active(kind, self.period_before(path) * period_s)


class FaultyStore(Store):
    """Injects `full_disk`."""

    def __init__(self, path: Path, scenario: Scenario, *, durable: bool) -> None:
        super().__init__(path, durable=durable)
        self._world = World(scenario)

    def add(self, batches: Sequence[m.Batch], collected_at_s: float) -> list[m.Batch]:
        if self._world.active("full_disk", collected_at_s):
            raise sqlite3.OperationalError(f"database or disk is full ({_REASON})")
        return super().add(batches, collected_at_s)


class FaultAnnouncer(Role):
    """Announces each injected fault, so that the operator does not take it for a real one."""

    sends = (m.Notice,)

    def __init__(self, port: Port, scenario: Scenario) -> None:
        super().__init__(port)
        self._settings = scenario.settings

    def handlers(self) -> Handlers:
        return {m.MissionState: self._on_mission_state}

    def start(self) -> None:
        if loss := self._settings.radio.loss:
            text = f"The radio loses {loss:.0%} of its packets; plans allow for resending."
            self.notify("lossy_radio", text)
        period_s = self._settings.mission.period_s
        due = ((fault.period * period_s, fault) for fault in self._settings.faults)
        self._due = sorted((d for d in due if d[0] >= self.now_s), key=lambda d: d[0])
        self.wake_s = self._due[0][0] if self._due else math.inf

    def wake(self) -> None:
        _, fault = self._due.pop(0)
        who = f" ({abbreviate(fault.sensors)})" if fault.sensors else ""
        text = f"Injected fault at period {fault.period:g}: {fault.kind.replace('_', ' ')}{who}."
        self.notify(f"injected_{fault.kind}", text)
        self.wake_s = self._due[0][0] if self._due else math.inf

    def _on_mission_state(self, state: m.MissionState) -> None:
        if state.phase != m.RUNNING:
            self.wake_s = math.inf


FAULTY: dict[type, type] = {
    SensorProxy: FaultyProxy,
    RateOptimizer: FaultyOptimizer,
    MobileSink: FaultySink,
}
"""The class that replaces each role in a scenario that has faults."""
