"""Says when the mission begins and ends."""

from __future__ import annotations

import math
from dataclasses import replace

from mdg_ros.mission.clock import reply_timeout_s
from mdg_ros.mission.messages import (
    FINISHED,
    FINISHING,
    RUNNING,
    Ledger,
    MissionState,
    Notice,
    Schedule,
)
from mdg_ros.mission.role import Handlers, Port, Role
from mdg_ros.scenario.model import Scenario


class MissionControl(Role):
    sends = (MissionState, Notice)

    def __init__(self, port: Port, scenario: Scenario) -> None:
        super().__init__(port)
        self.phase = ""
        self.mission = MissionState(0.0, RUNNING, 0.0, 1.0, 0)
        """The epoch and time scale that it announces."""
        self._reply_timeout_s = reply_timeout_s(scenario)

    def handlers(self) -> Handlers:
        return {Schedule: self._on_schedule, Ledger: self._on_ledger}

    def start(self) -> None:
        self._enter(RUNNING)

    def _on_schedule(self, schedule: Schedule) -> None:
        if self.phase == RUNNING and schedule.is_done and self.wake_s == math.inf:
            self.wake_s = self.now_s + self._reply_timeout_s  # the last receipts are on their way

    def _on_ledger(self, _: Ledger) -> None:
        if self.phase == FINISHING:
            self.wake_s = self.now_s + self._reply_timeout_s / 4

    def wake(self) -> None:
        if self.phase == RUNNING:
            self._enter(FINISHING)
            self.wake_s = self.now_s + 10 * self._reply_timeout_s
        else:
            self._enter(FINISHED)
            self.wake_s = math.inf

    def _enter(self, phase: str) -> None:
        self.phase = phase
        self.send(replace(self.mission, time_s=self.now_s, phase=phase))
