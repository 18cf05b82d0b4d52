"""The simulation's ground truth: radio links, sunlight and injected faults.

Planning and the mission's nodes learn of it only through what sensors and the vehicle report.
"""

from __future__ import annotations

import math
from functools import lru_cache

from mdg_ros.planning.radio import Radio
from mdg_ros.scenario.model import Scenario
from mdg_ros.scenario.settings import LASTING, Fault


class World:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.radio = scenario, Radio.of(scenario)
        self.sun_w_m2 = lru_cache(8)(lambda period: scenario.sun.mean_w_m2(period, 1).item())

    def begun(self, kind: str, time_s: float, sensor_id: str = "") -> list[Fault]:
        """The faults of this kind that have begun by then, except those that strike others."""
        return [
            fault
            for fault in self.scenario.settings.faults
            if fault.kind == kind
            and fault.period <= self._period(time_s)
            and (not fault.sensors or sensor_id in fault.sensors)
            and fault.vehicle in (None, self.scenario.vehicle_name)
        ]

    def active(self, kind: str, time_s: float, sensor_id: str = "") -> list[Fault]:
        """The faults that have begun and not yet ended."""
        usual_periods = math.inf if kind in LASTING else 1.0
        return [
            fault
            for fault in self.begun(kind, time_s, sensor_id)
            if self._period(time_s) < fault.period + (fault.periods or usual_periods)
        ]

    def _period(self, time_s: float) -> float:
        return time_s / self.scenario.settings.mission.period_s + 1e-9
