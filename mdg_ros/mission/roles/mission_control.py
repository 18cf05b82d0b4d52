"""Says when the mission begins and ends."""

from __future__ import annotations

import math
from dataclasses import replace

from mdg_ros.mission.clock import ledger_timeout_s, reply_timeout_s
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
from mdg_ros.scenario.calendar import stated_date
from mdg_ros.scenario.model import Scenario


class MissionControl(Role):
    sends = (MissionState, Notice)

    def __init__(self, port: Port, scenario: Scenario) -> None:
        super().__init__(port)
        self.phase = ""
        self.mission = MissionState(0.0, RUNNING, 0.0, 1.0, 0, *stated_date(scenario))
        """The clock and the date that it announces."""
        self._reply_timeout_s = reply_timeout_s(scenario)
        self._ledger_timeout_s = ledger_timeout_s(scenario)

    def handlers(self) -> Handlers:
        return {Schedule: self._on_schedule, Ledger: self._on_ledger}

    def start(self) -> None:
        self.mission = replace(self.mission, ended_early=bool(self.load("ended_early")))
        self._enter(RUNNING)

    def end(self) -> tuple[bool, str]:
        """The operator's command."""
        if self.phase == RUNNING and not self.mission.ended_early:
            self.save("ended_early", True, synced=True)
            self.mission = replace(self.mission, ended_early=True)
            self.notify("ended", "The operator has ended the mission.")
            self._enter(RUNNING)
        return True, (
            "No further tour will leave, and the mission ends once those under way are over. "
            "Sensors keep what has not been collected."
        )

    def _on_schedule(self, schedule: Schedule) -> None:
        if self.phase == RUNNING and schedule.is_done and self.wake_s == math.inf:
            self.wake_s = self.now_s + self._reply_timeout_s  # the last receipts are on their way

    def _on_ledger(self, _: Ledger) -> None:
        if self.phase == FINISHING:
            self.wake_s = self.now_s + self._reply_timeout_s / 4

    def wake(self) -> None:
        if self.phase == RUNNING:
            self._enter(FINISHING)
            self.wake_s = self.now_s + 2 * self._ledger_timeout_s
        else:
            self._enter(FINISHED)
            self.wake_s = math.inf

    def _enter(self, phase: str) -> None:
        self.phase = phase
        self.send(replace(self.mission, time_s=self.now_s, phase=phase))
