"""The state machine for one tour on an autopilot, from upload to the final stop."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

from mdg_ros.errors import InputError
from mdg_ros.mission.legs import Leg
from mdg_ros.mission.messages import Odometry
from mdg_ros.mission.vehicle import DONE, RETURNING
from mdg_ros.scenario.geo import LocalFrame
from mdg_ros.vehicles.mavlink import protocol
from mdg_ros.vehicles.mavlink.authority import Authority
from mdg_ros.vehicles.mavlink.autopilots import Autopilot
from mdg_ros.vehicles.mavlink.items import Mission, difference, mission_of
from mdg_ros.vehicles.mavlink.link import Exchange, Link, LinkError
from mdg_ros.vehicles.mavlink.tracking import Tracker

DUE, LOADED, STARTED = "due", "loaded", "started"
_AT_DEPOT_M = 10.0
_BRAKING_S = 5.0


class Flight:
    _pose: Odometry

    def __init__(
        self,
        link: Link,
        autopilot: Autopilot,
        authority: Authority,
        tracker: Tracker,
        frame: LocalFrame,
        may_arm: bool,
        stage: str,
    ) -> None:
        self._link, self._autopilot, self._authority = link, autopilot, authority
        self._tracker, self._frame, self._speed_mps = tracker, frame, tracker.field.speed_mps
        self._modes, self._may_arm, self.stage = autopilot.modes, may_arm, stage
        self.last_error = ""
        """Why the last command during the tour failed. Cleared when one succeeds."""
        self._exchange: Exchange[None] | None = None
        self._is_verified = self._is_checking = self._is_disarming = self._is_abandoned = False
        self._needs_way_home = tracker.progress.activity == RETURNING
        self._was_disconnected = True
        tracker.set_mission(self._build(tracker.schedule.legs))

    @property
    def awaits_pilot(self) -> bool:
        is_ours = self._link.is_armed and not self._authority.takeover
        return self.stage == LOADED and not self._may_arm and not is_ours

    def go_home(self, reason: str, pose: Odometry) -> None:
        if self._tracker.progress.activity not in (RETURNING, DONE):
            self._needs_way_home = not self._tracker.is_heading_home(pose) or self._is_grounded
            self._tracker.cut_short(reason)

    def on_started_by_pilot(self) -> None:
        self._exchange, self._is_verified = None, False
        if self.stage == DUE and self._link.is_armed:
            self._authority.takeover = "the pilot started a mission that is not the tour"

    def on_handed_back(self) -> None:
        if self.stage == STARTED:  # the pilot may have taken it anywhere
            self._tracker.cut_short("it was handed back after a takeover")
            self._needs_way_home = True

    def on_link_lost(self) -> None:
        self._exchange, self._was_disconnected = None, True

    def steer(self, pose: Odometry, is_halted: bool) -> None:
        """Advance the current exchange or start the next, after each poll of a live link."""
        link, tracker, self._pose = self._link, self._tracker, pose
        if self.stage == LOADED and link.is_armed and link.mode == self._modes.mission:
            self.stage, self._needs_way_home = STARTED, tracker.progress.activity == RETURNING
        if self.stage == STARTED and link.is_armed:
            self._was_disconnected &= not link.received("HEARTBEAT")
            if not self._needs_way_home:
                tracker.seq = max(tracker.seq, link.seq)
        if self._exchange is None and link.received("HEARTBEAT"):
            # Or a pilot's mode change could pass for our own lost command.
            self._authority.expect_nothing()
        if self._authority.takeover or link.in_failsafe:
            self._exchange, self._is_verified = None, False
            return
        if self._exchange is None or (is_halted and self._is_checking):
            self._is_checking = False
            choose = self._next_under_way if self.stage == STARTED else self._next_before_start
            self._exchange = choose(is_halted)
        if self._exchange is not None:
            try:
                next(self._exchange)
            except StopIteration:
                self._exchange, self.last_error = None, ""
            except (LinkError, InputError) as error:
                self._exchange = None
                self._on_failure(error)

    def follow(self, pose: Odometry, step_s: float) -> None:
        """Bring the tour's progress up to date."""
        link, tracker, takeover = self._link, self._tracker, self._authority.takeover
        if self.stage != STARTED:
            if self._exchange is None and tracker.progress.activity == RETURNING:
                tracker.end()
            return
        tracker.follow(pose)
        if not link.is_armed:
            self._on_disarmed(pose)
        elif self._is_abandoned and not self._autopilot.flies and link.mode == self._modes.hold:
            tracker.end()
        elif takeover or self._is_abandoned or self._is_self_landing:
            if link.mode == self._modes.rtl and not takeover:
                tracker.cut_short("it was sent home when its node stopped")
            if pose.time_s > tracker.schedule.deadline_s:
                tracker.end(takeover or "it was not home in time")
        elif link.mode == self._modes.mission and not self._needs_way_home:
            self._supervise(pose, step_s)

    def _supervise(self, pose: Odometry, step_s: float) -> None:
        tracker = self._tracker
        is_home = tracker.is_at_last_item and tracker.is_near(pose, tracker.depot)
        if is_home and tracker.is_still(pose) and not self._autopilot.flies:
            self._is_disarming = self._may_arm
            if not self._may_arm:
                tracker.end()
        elif failure := tracker.failure(pose, step_s):
            if tracker.progress.activity == RETURNING or tracker.is_heading_home(pose):
                self._abandon(failure)
            else:
                self.go_home(failure, pose)
        elif tracker.is_out_of_time(pose) and not tracker.is_heading_home(pose):
            self.go_home("it turned home to keep its time limit", pose)

    def _on_disarmed(self, pose: Odometry) -> None:
        tracker, authority = self._tracker, self._authority
        is_rtl = self._link.mode == self._modes.rtl
        is_due = tracker.is_at_last_item or self._is_disarming or self._was_disconnected or is_rtl
        if not (
            authority.takeover or (is_due and tracker.is_near(pose, tracker.depot, _AT_DEPOT_M))
        ):
            authority.takeover = "it was disarmed before the end of its tour"
        tracker.end(authority.takeover)

    def _on_failure(self, error: Exception) -> None:
        self._authority.expect_nothing()
        if isinstance(error, protocol.OverriddenError):
            self._authority.takeover = str(error)
        elif self.stage != STARTED:
            self._tracker.cut_short(f"it did not leave: {error}")
        elif self._is_disarming and not self._autopilot.flies:
            self._tracker.end(str(error))
        else:
            self.last_error = str(error)
            if self._link.mode != self._modes.mission:
                self._abandon(self.last_error)

    def _abandon(self, reason: str) -> None:
        self._is_abandoned = True
        self._tracker.fail(reason)

    @property
    def _is_self_landing(self) -> bool:
        """Whether it will land and disarm without further commands."""
        return self._link.mode == self._modes.rtl or self._authority.has_ended

    @property
    def _is_grounded(self) -> bool:
        return self._autopilot.flies and self._link.has_landed

    # Each exchange is short. The next is chosen from the autopilot's latest telemetry.

    def _next_before_start(self, is_halted: bool) -> Exchange[None] | None:
        if self._tracker.progress.activity in (RETURNING, DONE) or self.awaits_pilot:
            return None
        if is_halted:
            self._is_verified = False  # the mission on board may be changed during a pause
            return None
        if not self._is_verified:
            return self._load()
        if not self._link.is_armed:
            return protocol.set_armed(self._link, True, self._authority.expect_arming)
        return self._start()

    def _next_under_way(self, is_halted: bool) -> Exchange[None] | None:
        link, tracker, modes = self._link, self._tracker, self._modes
        if not link.is_armed or self._is_self_landing:
            return None
        if self._is_grounded and (self._is_abandoned or self._needs_way_home):
            return self._disarm_on_ground()
        if self._is_abandoned:
            return self._set_mode(modes.rtl if self._autopilot.flies else modes.hold)
        if self._is_disarming:
            return protocol.set_armed(link, False)
        if self._is_grounded and tracker.is_at_last_item:
            return None  # too late to pause
        if (is_halted or self._needs_way_home) and link.mode != modes.hold:
            return self._set_mode(modes.hold)
        if is_halted:
            return None
        if self._needs_way_home:
            return self._load_way_home()
        if not self._is_verified:
            self._is_checking = True
            return self._check_mission()
        if link.mode != modes.mission:
            return self._resume()
        if link.seq < tracker.skip_to:
            return protocol.set_current(link, range(tracker.skip_to, len(tracker.mission.items)))
        return None

    def _build(self, legs: Sequence[Leg], takes_off: bool = True) -> Mission:
        cruise = (self._speed_mps, self._tracker.schedule.altitude_m)
        return mission_of(legs, self._frame, self._autopilot, *cruise, takes_off=takes_off)

    def _load(self) -> Exchange[None]:
        link, tracker, pose = self._link, self._tracker, self._pose
        self.stage = DUE
        self._autopilot.check(tracker.schedule.altitude_m)
        if not tracker.is_near(pose, tracker.depot, _AT_DEPOT_M):
            away_m = math.dist((pose.x_m, pose.y_m), tracker.depot)
            raise InputError(f"it is {away_m:,.0f} m from the depot: move it, or check origin")
        stands = link.has_landed if self._autopilot.flies else tracker.is_still(pose)
        if link.is_armed and not stands:
            raise InputError("the vehicle is already under way")
        if link.is_armed or self._may_arm:  # in mission mode it would start the upload unverified
            yield from self._set_mode(self._modes.ready)
        yield from self._upload(tracker.mission)
        self.stage = LOADED

    def _load_way_home(self) -> Exchange[None]:
        yield from self._link.wait(lambda: self._tracker.is_still(self._pose), _BRAKING_S)
        mission = self._build([self._tracker.way_home(self._pose)], takes_off=False)
        yield from self._upload(mission)
        self._tracker.set_mission(mission)
        self._needs_way_home = False

    def _upload(self, mission: Mission) -> Exchange[None]:
        self._is_verified, first = False, self._autopilot.first_seq
        yield from protocol.upload_and_verify(self._link, mission.items, self._autopilot)
        # An upload leaves the current item where the last mission left it.
        yield from protocol.set_current(self._link, range(first, first + 2))
        self._is_verified = True

    def _check_mission(self) -> Exchange[None]:
        """Read the mission back, since a restart or a takeover may have changed it."""
        stored = yield from protocol.download(self._link)
        if not difference(self._tracker.mission.items, stored, self._autopilot):
            self._is_verified = True
        elif self._link.mode == self._modes.mission:
            self._authority.takeover = "it runs a mission that is not the tour"
        else:
            self._tracker.cut_short("its mission was changed")
            self._needs_way_home = True

    def _start(self) -> Exchange[None]:
        try:
            yield from self._set_mode(self._modes.mission)
        except LinkError as error:
            if not isinstance(error, protocol.OverriddenError):
                with suppress(LinkError):
                    yield from protocol.set_armed(self._link, False)
            raise

    def _resume(self) -> Exchange[None]:
        seq, count = max(self._link.seq, self._tracker.skip_to), len(self._tracker.mission.items)
        yield from self._set_mode(self._modes.mission)
        if not self._autopilot.is_px4:
            # A mode change resets ArduPilot's speed, and with MIS_RESTART its current item too.
            yield from protocol.set_current(self._link, range(seq, count))
            yield from protocol.set_speed(self._link, self._speed_mps)

    def _disarm_on_ground(self) -> Exchange[None]:
        self._is_disarming = True
        yield from self._set_mode(self._modes.ready)
        yield from protocol.set_armed(self._link, False)

    def _set_mode(self, mode: int) -> Exchange[None]:
        on_send = partial(self._authority.expect_mode, mode)
        return protocol.set_mode(self._link, self._autopilot, mode, on_send)
