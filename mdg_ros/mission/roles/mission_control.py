"""Says when the mission begins and ends."""

from __future__ import annotations

import math
from dataclasses import replace

from mdg_ros.mission.clock import reply_timeout_s
from mdg_ros.mission.messages import (
    ERROR,
    FINISHED,
    FINISHING,
    RUNNING,
    Ledger,
    MissionState,
    Notice,
    TourReport,
)
from mdg_ros.mission.role import Handlers, Port, Role
from mdg_ros.planning.timetable import Timetable
from mdg_ros.scenario.model import Scenario


class MissionControl(Role):
    sends = (MissionState, Notice)

    def __init__(self, port: Port, scenario: Scenario) -> None:
        super().__init__(port)
        self.phase = ""
        self.mission = MissionState(0.0, RUNNING, 0.0, 1.0, 0)
        """The epoch and time scale that it announces."""
        self._last_tour = Timetable(scenario).last_tour
        self._period_s = scenario.settings.mission.period_s
        self._reply_timeout_s = reply_timeout_s(scenario)
        self._vehicle_home = False

    def handlers(self) -> Handlers:
        return {TourReport: self._on_tour_report, Ledger: self._on_ledger}

    def start(self) -> None:
        self._enter(RUNNING)
        if self._last_tour is not None:
            # A period for the last tour, and as long again for a vehicle in trouble.
            self.wake_s = (self._last_tour + 3) * self._period_s + 30 * self._reply_timeout_s

    def _on_tour_report(self, report: TourReport) -> None:
        if self.phase == RUNNING and report.period == self._last_tour:
            self._vehicle_home = True
            self.wake_s = self.now_s + self._reply_timeout_s  # the last receipts are on their way

    def _on_ledger(self, _: Ledger) -> None:
        if self.phase == FINISHING:
            self.wake_s = self.now_s + self._reply_timeout_s / 4

    def wake(self) -> None:
        if self.phase == RUNNING:
            if not self._vehicle_home:
                self.notify("no_tour_report", "The vehicle never reported its last tour.", ERROR)
            self._enter(FINISHING)
            self.wake_s = self.now_s + 10 * self._reply_timeout_s
        else:
            self._enter(FINISHED)
            self.wake_s = math.inf

    def _enter(self, phase: str) -> None:
        self.phase = phase
        self.send(replace(self.mission, time_s=self.now_s, phase=phase))
