"""The `Vehicle` for an ArduPilot or PX4 autopilot (docs/field/mavlink.md)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mdg_ros.errors import InputError
from mdg_ros.mission.legs import TourLegs
from mdg_ros.mission.messages import ERROR, INFO, WARNING, Battery, Notice, Odometry
from mdg_ros.mission.role import Port
from mdg_ros.mission.vehicle import DONE, Progress, Vehicle
from mdg_ros.planning.field import FieldModel
from mdg_ros.scenario.geo import LocalFrame
from mdg_ros.scenario.model import Scenario
from mdg_ros.vehicles.mavlink.authority import Authority
from mdg_ros.vehicles.mavlink.autopilots import Autopilot
from mdg_ros.vehicles.mavlink.flight import DUE, STARTED, Flight
from mdg_ros.vehicles.mavlink.items import DEGREE
from mdg_ros.vehicles.mavlink.link import HEARTBEAT_TIMEOUT_S, Link
from mdg_ros.vehicles.mavlink.protocol import mode_command
from mdg_ros.vehicles.mavlink.tracking import Tracker

_POLL_S, _POSITION_S = 0.1, 0.2  # mission time
_FASTEST_POLL_S, _FASTEST_POSITION_S = 0.01, 0.025  # link time
_UNATTENDED_HOVER_S = 20.0
_LANDED_M = 0.5
_UNKNOWN_HEADING = 0xFFFF


class MavlinkVehicle(Vehicle):
    sends = (Odometry, Battery, Notice)

    def __init__(
        self,
        port: Port,
        scenario: Scenario,
        link: Link,
        may_arm: bool,
        time_scale: Callable[[], float] = lambda: 1.0,
    ) -> None:
        """`time_scale` gives mission seconds per second of the link, once the mission runs."""
        super().__init__(port)
        assert scenario.origin is not None
        self._field, self._frame = FieldModel.of(scenario), LocalFrame(scenario.origin)
        self._link, self._may_arm, self._time_scale = link, may_arm, time_scale
        self.progress = Progress()
        self._authority = Authority()
        self._autopilot: Autopilot | None = None
        self._tracker: Tracker | None = None
        self._flight: Flight | None = None
        self._pose: Odometry | None = None
        self._tour_s, self._stage, self._reason = 0.0, DUE, ""
        self._updated_s: float | None = None
        self._is_halted = self._ignores_halt = self._must_return = False
        self._unsupported, self._reported = "", ""
        self._saved: list[Any] = []

    def start(self) -> None:
        self._scale = self._time_scale()
        self.stale_after_s = HEARTBEAT_TIMEOUT_S * self._scale
        self._link.position_every_s = max(_POSITION_S / self._scale, _FASTEST_POSITION_S)
        self.wake_s = self._started_s = self.now_s
        if saved := self.load("autopilot"):
            self._tour_s, self._stage, self._reason, *authority = saved
            self._authority = Authority(*authority)

    def begin(self, schedule: TourLegs, first_leg: int = 0) -> None:
        self._tracker = tracker = Tracker(self._field, schedule, first_leg)
        self.progress, self._flight, self._updated_s = tracker.progress, None, None
        self._ignores_halt = self._must_return = False
        if abs(schedule.legs[0].arrival_s - self._tour_s) > 1e-3:
            self._tour_s, self._reason = schedule.legs[0].arrival_s, ""
            self._stage = STARTED if first_leg else DUE
        elif self._reason:
            tracker.cut_short(self._reason)
        if self._may_arm and self._stage == DUE and self._authority.mode is None:
            # It must not arm as soon as it powers up, while someone is still holding it.
            self._authority.takeover = "it was not connected when its tour was due"

    def update(self, pose: Odometry, linger: bool) -> None:
        """`linger` is ignored, since the autopilot times each hold itself."""
        tracker = self._tracker
        if tracker is None:
            return
        is_fresh = self._updated_s is not None and not self._is_halted
        step_s = pose.time_s - (self._updated_s or 0.0) if is_fresh else 0.0
        self._updated_s, self._is_halted, self._ignores_halt = pose.time_s, False, False
        legs = tracker.schedule.legs
        if self._stage != STARTED:
            if self._unsupported:
                tracker.cut_short(f"it did not leave: {self._unsupported}")
            elif tracker.is_too_late_to_leave(pose.time_s):
                tracker.cut_short(f"it could not leave in time: {self._problem()[0] or 'late'}")
            goes_nowhere = not (legs[-1].along_m or legs[-1].wait_s)
            if goes_nowhere or (self.progress.reason and self._flight is None):
                self.progress.activity = DONE
        if self._flight is not None and self._link.is_alive:
            self._flight.follow(pose, step_s)
        if self.progress.activity == DONE:
            self._tracker = self._flight = None
            self._tour_s, self._stage = 0.0, DUE

    def halt(self) -> None:
        self._is_halted = True

    def go_home(self, reason: str) -> None:
        if self._flight is not None and self._pose is not None:
            self._flight.go_home(reason, self._pose)
        elif self._tracker is not None:
            self._tracker.cut_short(reason)

    def hand_back(self) -> tuple[bool, str]:
        """The operator returns control to this node after a takeover."""
        link = self._link
        if not self._authority.takeover:
            return False, "Nobody has taken the vehicle over."
        if not link.is_alive or link.in_failsafe:
            return False, "Not while its link is down or a failsafe is active."
        if self._is_airborne and not (self._flight and self._stage == STARTED):
            return False, "It is in the air with no tour under way: land it first."
        self._authority.takeover = ""
        if self._flight is not None:
            self._flight.on_handed_back()
        return True, "Handed back: it will come home if it is out, and leave when a tour is due."

    def wake(self) -> None:
        link = self._link
        self.wake_s = self.now_s + max(_POLL_S, _FASTEST_POLL_S * self._scale)
        link.poll(self.now_s / self._scale)
        if link.received("HEARTBEAT"):
            self._on_heartbeat()
        for position in link.received("GLOBAL_POSITION_INT")[-1:]:
            self._on_position(position)
        for status in link.received("SYS_STATUS")[-1:]:
            if 0 <= status.battery_remaining <= 100:  # it is -1 with no battery monitor
                self.send(Battery(self.now_s, status.battery_remaining / 100))
        if not link.is_alive:
            if self._flight is not None:
                self._flight.on_link_lost()
        elif self._tracker is not None and self._updated_s is not None:
            self._steer(self._tracker)
        elif self._is_left_hovering() and link.received("HEARTBEAT"):
            self._command_failsafe()
        self._save_state()
        self._report_problem()

    def stop(self) -> None:
        self._link.poll(self.now_s / self._scale)
        if self._link.received("HEARTBEAT"):
            self._on_heartbeat()
        if self._link.is_alive and (self._stage == STARTED or self._authority.requested_mode):
            self._command_failsafe()
        self._save_state()

    @property
    def _is_airborne(self) -> bool:
        return bool(self._autopilot and self._autopilot.flies and not self._link.has_landed)

    def _on_heartbeat(self) -> None:
        try:
            self._autopilot, self._unsupported = Autopilot.of(self._link.heartbeat), ""
        except InputError as error:
            self._autopilot, self._unsupported = None, str(error)
            return
        # The landed state may arrive after the mode change that the landing causes.
        is_low = self._link.has_landed or (self._pose is not None and self._pose.z_m < _LANDED_M)
        has_landed = not self._link.is_armed or (is_low and self._link.seq > 1)
        if self._authority.observe(self._link, self._autopilot, has_landed):
            self._ignores_halt = True  # holding it again would override the pilot's mode change
            if self._flight is not None:
                self._flight.on_started_by_pilot()

    def _on_position(self, position: Any) -> None:
        if (position.lat, position.lon) == (0, 0):  # no fix yet
            return
        x_m, y_m = self._frame.to_xy(position.lat / DEGREE, position.lon / DEGREE)
        heading_deg = 90.0 if position.hdg == _UNKNOWN_HEADING else position.hdg / 100
        yaw_rad = math.remainder(math.radians(90 - heading_deg), math.tau)
        speed_mps, z_m = math.hypot(position.vx, position.vy) / 100, position.relative_alt / 1000
        if math.isfinite(x_m + y_m):
            self._pose = Odometry(self.now_s, x_m, y_m, yaw_rad, speed_mps, z_m=z_m)
            self.send(self._pose)

    def _steer(self, tracker: Tracker) -> None:
        if self._autopilot is None or self._pose is None:
            return
        if self._flight is None:
            parts = (self._link, self._autopilot, self._authority, tracker, self._frame)
            self._flight = Flight(*parts, self._may_arm, self._stage)
        pose = replace(self._pose, time_s=self.now_s)
        is_held = self._is_halted and not (self._ignores_halt or self._must_return)
        may_hover = is_held and self._is_airborne and not self._authority.takeover
        if may_hover and self._stage == STARTED and tracker.is_out_of_time(pose):
            self._must_return = True
            self._flight.go_home("it could hover no longer and keep its time limit", pose)
            self.notify("halt_overruled", "The drone can hover no longer: it is coming home.")
        self._flight.steer(pose, is_held)
        self._stage, self._reason = self._flight.stage, self.progress.reason

    def _is_left_hovering(self) -> bool:
        """Whether a killed process left the drone hovering, and nobody has resumed the tour."""
        if self._stage != STARTED or self._autopilot is None or not self._is_airborne:
            return False
        is_hovering = self._link.mode == self._autopilot.modes.hold
        return is_hovering and self.now_s > self._started_s + _UNATTENDED_HOVER_S

    def _command_failsafe(self) -> None:
        """Command RTL for a drone, or Hold for a rover, without waiting for an ack."""
        link, autopilot, tracker = self._link, self._autopilot, self._tracker
        if autopilot is None or self._authority.takeover or link.in_failsafe or not link.is_armed:
            return
        is_landing = self._flight is not None and tracker is not None and tracker.is_at_last_item
        if autopilot.flies and is_landing and link.mode == autopilot.modes.mission:
            return
        mode = autopilot.modes.rtl if autopilot.flies else autopilot.modes.hold
        self._authority.expect_mode(mode)
        for attempt in range(3):
            link.command(*mode_command(autopilot, mode), attempt=attempt)

    def _save_state(self) -> None:
        state = [self._tour_s, self._stage, self._reason, *vars(self._authority).values()]
        if state != self._saved:
            self._saved = state
            self.save("autopilot", state)

    def _problem(self) -> tuple[str, str]:
        """Why we cannot command the vehicle, and what the operator can do about it."""
        link, flight = self._link, self._flight
        if not link.is_alive:
            if self.now_s < self._started_s + 2 * self.stale_after_s and not link.heartbeat:
                return "", ""
            return (
                f"no heartbeat comes from MAVLink system {link.target[0]}",
                "Check the link, mavlink_url and mavlink_system.",
            )
        if flight is not None and flight.awaits_pilot:
            return "the pilot has not started it", (
                "The tour is on board and verified: arm it and select its mission mode, or run "
                "with arm:=true."
            )
        if self._authority.takeover:
            # Between tours, its mission mode would run the last tour again.
            by_pilot = ", or the pilot selects its mission mode" * (self._stage == STARTED)
            advice = f"It gets no orders until mobile_sink/hand_back is called{by_pilot}."
            return self._authority.takeover, advice
        if link.in_failsafe:
            return "a failsafe is active", "It gets no orders until that is over."
        return self._unsupported or (flight.last_error if flight else ""), ""

    def _report_problem(self) -> None:
        problem, advice = self._problem()
        if problem != self._reported:
            self._reported = problem
            level = WARNING if self._flight and self._flight.awaits_pilot else ERROR
            text = f"Autopilot: {problem or 'all is well again'}. {advice}".strip()
            self.notify("autopilot", text, level if problem else INFO)
