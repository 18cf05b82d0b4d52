"""Which of a scenario's injected faults hold at a given time."""

from __future__ import annotations

import math

from mdg_ros.scenario.model import Scenario
from mdg_ros.scenario.settings import Fault


class Faults:
    def __init__(self, scenario: Scenario, sensor_id: str | None = None) -> None:
        """With `sensor_id`, those that name other sensors are left out."""
        self._period_s = scenario.settings.mission.period_s
        self._faults = [
            fault
            for fault in scenario.settings.faults
            if sensor_id is None or not fault.sensors or sensor_id in fault.sensors
        ]

    def active(self, kind: str, time_s: float) -> list[Fault]:
        period = time_s / self._period_s + 1e-9
        return [
            fault
            for fault in self._faults
            if fault.kind == kind and fault.period <= period < fault.period + _length(fault)
        ]

    def begun(self, kind: str, time_s: float) -> int:
        period = time_s / self._period_s + 1e-9
        return sum(fault.kind == kind and fault.period <= period for fault in self._faults)


def _length(fault: Fault) -> float:
    return fault.periods or (math.inf if fault.kind == "dead" else 1.0)
