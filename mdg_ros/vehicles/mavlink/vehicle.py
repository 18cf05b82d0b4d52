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
from mdg_ros.planning.pace import ordered_climb_mps
from mdg_ros.scenario.geo import LocalFrame
from mdg_ros.scenario.model import Scenario
from mdg_ros.vehicles.mavlink.authority import Authority
from mdg_ros.vehicles.mavlink.autopilots import Autopilot
from mdg_ros.vehicles.mavlink.flight import DUE, STARTED, Flight
from mdg_ros.vehicles.mavlink.items import DEGREE, Speeds
from mdg_ros.vehicles.mavlink.link import HEARTBEAT_TIMEOUT_S, Link
from mdg_ros.vehicles.mavlink.tracking import Tracker

_POLL_S, _POSITION_S = 0.1, 0.2  # mission time
_FASTEST_POLL_S, _FASTEST_POSITION_S = 0.01, 0.025  # link time
_UNATTENDED_HOVER_S = 20.0
_STOPPING_S = 20.0  # link time
_LANDED_M, _STILL_MPS = 0.5, 0.3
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
        self._speeds = Speeds(self._field.speed_mps, ordered_climb_mps(scenario))
        self.progress = Progress()
        self._authority = Authority()
        self._autopilot: Autopilot | None = None
        self._tracker: Tracker | None = None
        self._flight: Flight | None = None
        self._pose: Odometry | None = None
        self._tour_s, self._stage, self._reason = 0.0, DUE, ""
        self._updated_s: float | None = None
        self._is_halted = self._is_paused = False
        self._ignores_halt = False
        """Until the next update or pause: a pilot has sent it on, or nobody is there to."""
        self._must_return = False
        """It can hover no longer, so not even a pause holds it."""
        self._unsupported, self._reported = "", ""
        self._stopped_s = self._first_pose_s = math.inf
        self._is_coming_down = False
        """A node that was ending sent it home. Only a new pause holds it again."""
        self._saved: list[Any] = self.load("autopilot") or []
        if self._saved:
            self._tour_s, self._stage, self._reason, *authority = self._saved
            self._is_coming_down = bool(self.load("coming_down"))
            self._authority = Authority(*authority)

    @property
    def is_piloted(self) -> bool:
        return bool(self._authority.takeover)

    @property
    def hovers(self) -> bool:
        return bool(self._autopilot and self._autopilot.flies and not self._link.has_landed)

    def why_unresponsive(self) -> str:
        is_grounded = self._stage != STARTED and self._link.is_alive and self._link.in_failsafe
        return self._why_not_ours() or "a failsafe is active" * is_grounded

    def _why_not_ours(self) -> str:
        link = self._link
        if not link.is_alive:
            return "the autopilot is not heard"
        if not link.is_heard:
            return "the autopilot does not answer"
        return self._authority.takeover

    def start(self) -> None:
        self._scale = self._time_scale()
        self.stale_after_s = HEARTBEAT_TIMEOUT_S * self._scale
        self._link.position_every_s = max(_POSITION_S / self._scale, _FASTEST_POSITION_S)
        self.wake_s = self._started_s = self.now_s

    def begin(self, schedule: TourLegs, first_leg: int = 0) -> None:
        self._tracker = tracker = Tracker(self._field, schedule, first_leg)
        self.progress, self._flight, self._updated_s = tracker.progress, None, None
        self._is_paused = self._ignores_halt = self._must_return = False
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
        self._updated_s = pose.time_s
        self._is_halted = self._is_paused = self._ignores_halt = False
        legs = tracker.schedule.legs
        is_held = self._flight is None or self._flight.is_held or self.is_piloted
        self.progress.held_s += step_s * is_held
        if self._stage != STARTED:
            if self._unsupported:
                tracker.cut_short(f"it did not leave: {self._unsupported}")
            elif tracker.is_too_late_to_leave(pose.time_s):
                tracker.cut_short(f"it could not leave in time: {self._problem()[0] or 'late'}")
            goes_nowhere = not (legs[-1].along_m or legs[-1].wait_s)
            if goes_nowhere or (
                self.progress.reason and self._flight is None and self._stage == DUE
            ):
                self.progress.activity = DONE
        if self._flight is not None and self._link.is_alive:
            self._flight.follow(pose, step_s)
        if self.progress.activity == DONE:
            self._tracker = self._flight = None
            self._tour_s, self._stage, self._must_return = 0.0, DUE, False
            self._set_coming_down(False)

    def halt(self) -> None:
        self._is_halted = True

    def pause(self) -> str:
        if self._must_return:
            return "it can hover no longer, and is coming home"
        self._is_halted = self._is_paused = True
        self._set_coming_down(False)
        self._ignores_halt = self.progress.is_halt_overruled = False
        is_armed = self._link.heartbeat is not None and self._link.is_armed
        is_adrift = self._tracker is None and self.hovers
        why = self._why_not_ours() if is_armed or self._stage == STARTED else ""
        return why or "it is in the air, but not on a tour" * is_adrift

    def end_hovering(self, reason: str) -> None:
        if not (self._must_return or self.is_piloted) and self._stage == STARTED:
            self._must_return = True
            self.go_home(reason)
            self.notify(
                "halt_overruled", f"The drone is coming home although it is held: {reason}."
            )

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
        if self._flight is not None and self._stage == STARTED:
            self._flight.on_handed_back()
            then = "it holds until it may move, and then" if self._is_halted else "it"
            answer = f"Handed back: {then} comes home."
        elif self.hovers:
            return False, "It is in the air with no tour under way: land it first."
        elif link.is_armed and (self._pose is None or self._pose.speed_mps > _STILL_MPS):
            return False, "It is moving with no tour under way: stop it first."
        else:
            answer = "Handed back: it stays where it is, until a tour is due."
        self._authority.takeover, self._ignores_halt = "", False
        self.progress.is_halt_overruled = False
        return True, answer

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
        elif self._tracker is not None:
            self._steer(self._tracker)
        if self._flight is not None and self._flight.is_busy:  # an upload waits for each poll
            self.wake_s = self.now_s + _FASTEST_POLL_S * max(self._scale, 2.0)
        if self.is_stopping:
            self._go_on_stopping()
        self._save_state()
        self._report_problem()

    def stop(self) -> None:
        """A rover is put in Hold, and a drone sent home. That takes a few exchanges."""
        self.is_stopping, self._stopped_s = True, self.now_s
        self.wake()

    def _go_on_stopping(self) -> None:
        flight, link, authority = self._flight, self._link, self._authority
        is_out = self._stage == STARTED or authority.requested_mode or authority.requested_arming
        is_settled = link.is_alive and flight and not (flight.is_busy or flight.last_error)
        patience_s = self._scale * (_STOPPING_S if link.is_alive else _STOPPING_S / 2)
        if is_settled or not is_out:
            self.is_stopping = False
        elif self.now_s > self._stopped_s + patience_s:
            self.is_stopping, text = False, "The autopilot has NOT confirmed that its tour is off."
            self.notify("not_stopped", f"{text} Take it over, or leave it to its failsafe.", ERROR)

    def _on_heartbeat(self) -> None:
        try:
            self._autopilot, self._unsupported = Autopilot.of(self._link.heartbeat), ""
        except InputError as error:
            self._autopilot, self._unsupported = None, str(error)
            return
        # The landed state may arrive after the mode change that the landing causes.
        pose, cruise = self._pose, self._field.pace.cruise
        is_low = self._link.has_landed or (
            pose is not None and pose.z_m < _LANDED_M + cruise.ground_m((pose.x_m, pose.y_m)).item()
        )
        has_landed = not self._link.is_armed or (is_low and self._link.seq > 1)
        if self._authority.observe(self._link, self._autopilot, has_landed, self._stage == STARTED):
            # Holding it again would override the pilot's mode change.
            self._ignores_halt = True
            self.progress.is_halt_overruled |= self._is_halted
            if self._flight is not None:
                self._flight.on_started_by_pilot()
            elif self._tracker is None and self._link.is_armed:
                self._authority.takeover = "the pilot started a mission with no tour under way"

    def _on_position(self, position: Any) -> None:
        if (position.lat, position.lon) == (0, 0):  # no fix yet
            return
        x_m, y_m = self._frame.to_xy(position.lat / DEGREE, position.lon / DEGREE)
        heading_deg = 90.0 if position.hdg == _UNKNOWN_HEADING else position.hdg / 100
        yaw_rad = math.remainder(math.radians(90 - heading_deg), math.tau)
        speed_mps, z_m = math.hypot(position.vx, position.vy) / 100, position.relative_alt / 1000
        if self._autopilot is None or not self._autopilot.flies:
            z_m = 0.0  # until it has a home, a rover may give its height above the sea
        if math.isfinite(x_m + y_m):
            self._pose = Odometry(self.now_s, x_m, y_m, yaw_rad, speed_mps, z_m=z_m)
            self._first_pose_s = min(self._first_pose_s, self.now_s)
            self.send(self._pose)

    def _steer(self, tracker: Tracker) -> None:
        if self._autopilot is None or self._pose is None:
            return
        if self._flight is None:
            parts = (self._link, self._autopilot, self._authority, tracker, self._frame)
            self._flight = Flight(*parts, self._speeds, self._may_arm, self._stage)
        pose = replace(self._pose, time_s=self.now_s)
        is_asked = self._is_paused or self.is_stopping or self._updated_s is not None
        if not is_asked and self.now_s < self._first_pose_s + self.stale_after_s / 3:
            return  # a restarted sink needs a pose before it can say whether to carry on
        flight, is_out = self._flight, self._stage == STARTED and not self._authority.takeover
        if self.is_stopping:
            self._ignores_halt = self._stage == STARTED and self._autopilot.flies
            if self._ignores_halt and is_out:
                self._set_coming_down(True)
                flight.come_down(pose)
        elif self._is_halted and self.hovers and is_out and not self._must_return:
            self._bring_home_if_due(flight, tracker, pose)
        self.progress.is_halt_overruled |= self._must_return
        # Only the operator interrupts a landing that needs nothing of us.
        is_exempt = self._ignores_halt or (flight.is_self_landing and not self._is_paused)
        flight.steer(pose, self._is_halted and not (is_exempt or self._must_return))
        self._stage, self._reason = flight.stage, self.progress.reason
        # A tour that is over must be closed, even if it is held.
        self.progress.is_halt_overruled |= self._stage == STARTED and not self._link.is_armed

    def _bring_home_if_due(self, flight: Flight, tracker: Tracker, pose: Odometry) -> None:
        """A drone is not left hovering until its battery is empty."""
        has_waited = self._reason or self.now_s > self._started_s + _UNATTENDED_HOVER_S
        is_forgotten = self.progress.is_unattended and has_waited and not self._is_paused
        if self._is_coming_down or is_forgotten:
            self._ignores_halt = self.progress.is_halt_overruled = True
            flight.go_home("nobody started it again after its node had stopped", pose)
        elif tracker.is_out_of_time(pose, is_holding=True):
            self.end_hovering("it could hover no longer and keep its time limit")

    def _set_coming_down(self, is_coming_down: bool) -> None:
        if is_coming_down != self._is_coming_down:
            self._is_coming_down = is_coming_down
            self.save("coming_down", is_coming_down)

    def _save_state(self) -> None:
        stage = self._flight.stage_if_unseen if self._flight else self._stage
        state = [self._tour_s, stage, self._reason, *vars(self._authority).values()]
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
        if flight is not None and flight.awaits_pilot and flight.awaits_throttle:
            return "the pilot has not raised the throttle", "It takes off when that is done."
        if flight is not None and flight.awaits_pilot:
            throttle = " and raise the throttle" * bool(
                self._autopilot and self._autopilot.is_arducopter
            )
            return "the pilot has not started it", (
                f"The tour is on board and verified: arm it, select its mission mode{throttle}. "
                "Or run with arm:=true."
            )
        if self._authority.takeover:
            # Between tours, its mission mode would run the last tour again.
            by_pilot = ", or the pilot selects its mission mode" * (self._stage == STARTED)
            advice = f"It gets no orders until mobile_sink/hand_back is called{by_pilot}."
            return self._authority.takeover, advice
        if link.in_failsafe and not (flight and flight.last_error):
            return "a failsafe is active", "It has left the mode as it was. No new tour starts."
        error = flight.last_error if flight else ""
        is_loose = bool(error) and self._is_halted and self._stage == STARTED
        return self._unsupported or error, "It has NOT been stopped." * is_loose

    def _report_problem(self) -> None:
        problem, advice = self._problem()
        if problem + advice != self._reported:
            self._reported = problem + advice
            level = WARNING if self._flight and self._flight.awaits_pilot else ERROR
            text = f"Autopilot: {problem or 'all is well again'}. {advice}".strip()
            self.notify("autopilot", text, level if problem else INFO)
