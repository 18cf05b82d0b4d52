"""One tour on an autopilot, from upload to standstill: what to tell it next, and when it ends."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from mdg_ros.errors import InputError
from mdg_ros.mission.messages import Odometry
from mdg_ros.mission.vehicle import DONE, RETURNING
from mdg_ros.vehicles.mavlink import commands, transfer
from mdg_ros.vehicles.mavlink.authority import Authority
from mdg_ros.vehicles.mavlink.autopilots import Autopilot
from mdg_ros.vehicles.mavlink.items import Mission, difference
from mdg_ros.vehicles.mavlink.link import Link, LinkError, Talk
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
        build: Callable[..., Mission],
        speed_mps: float,
        may_arm: bool,
        stage: str,
    ) -> None:
        """`build` is `mission_of` with all but its legs filled in."""
        self._link, self._autopilot, self._authority = link, autopilot, authority
        self._tracker, self._build, self._speed_mps = tracker, build, speed_mps
        self._modes, self._may_arm, self.stage = autopilot.modes, may_arm, stage
        self.trouble = ""
        """The last order that failed under way, until one succeeds."""
        self._step: Talk[None] | None = None
        self._is_verified = self._is_checking = self._is_parking = self._is_abandoned = False
        self._needs_way_home = tracker.progress.activity == RETURNING
        self._was_unheard = True
        tracker.watch(build(tracker.schedule.legs))

    @property
    def awaits_pilot(self) -> bool:
        is_ours = self._link.is_armed and not self._authority.taken
        return self.stage == LOADED and not self._may_arm and not is_ours

    def go_home(self, reason: str, pose: Odometry) -> None:
        if self._tracker.progress.activity not in (RETURNING, DONE):
            self._needs_way_home = not self._tracker.is_homing(pose) or self._is_grounded
            self._tracker.cut_short(reason)

    def on_started_by_pilot(self) -> None:
        self._step, self._is_verified = None, False
        if self.stage == DUE and self._link.is_armed:
            self._authority.taken = "the pilot started a mission that is not the tour"

    def on_handed_back(self) -> None:
        if self.stage == STARTED:  # it may be anywhere by now
            self._tracker.cut_short("it was handed back after a takeover")
            self._needs_way_home = True

    def lose_touch(self) -> None:
        self._step, self._was_unheard = None, True

    def steer(self, pose: Odometry, is_halted: bool) -> None:
        """After each poll of a living link."""
        link, tracker, self._pose = self._link, self._tracker, pose
        if self.stage == LOADED and link.is_armed and link.mode == self._modes.mission:
            self.stage, self._needs_way_home = STARTED, tracker.progress.activity == RETURNING
        if self.stage == STARTED and link.is_armed:
            self._was_unheard &= not link.heard("HEARTBEAT")
            if not self._needs_way_home:
                tracker.seq = max(tracker.seq, link.seq)
        if self._step is None and link.heard("HEARTBEAT"):
            self._authority.ask_nothing()  # a lost order must not hide a pilot's
        if self._authority.taken or link.in_failsafe:
            self._step, self._is_verified = None, False
            return
        if self._step is None or (is_halted and self._is_checking):
            self._is_checking = False
            choose = self._step_under_way if self.stage == STARTED else self._step_to_leave
            self._step = choose(is_halted)
        if self._step is not None:
            try:
                next(self._step)
            except StopIteration:
                self._step, self.trouble = None, ""
            except (LinkError, InputError) as error:
                self._step = None
                self._on_failure(error)

    def follow(self, pose: Odometry, step_s: float) -> None:
        """Bring the tour's progress up to date."""
        link, tracker, taken = self._link, self._tracker, self._authority.taken
        if self.stage != STARTED:
            if self._step is None and tracker.progress.activity == RETURNING:
                tracker.end()
            return
        tracker.follow(pose)
        if not link.is_armed:
            self._on_disarmed(pose)
        elif self._is_abandoned and not self._autopilot.flies and link.mode == self._modes.hold:
            tracker.end()
        elif taken or self._is_abandoned or self._is_on_its_own:
            if link.mode == self._modes.rtl and not taken:
                tracker.cut_short("it was sent home when its node stopped")
            if pose.time_s > tracker.schedule.deadline_s:
                tracker.end(taken or "it was not home in time")
        elif link.mode == self._modes.mission and not self._needs_way_home:
            self._supervise(pose, step_s)

    def _supervise(self, pose: Odometry, step_s: float) -> None:
        tracker = self._tracker
        is_home = tracker.is_at_last_item and tracker.is_near(pose, tracker.depot)
        if is_home and tracker.is_still(pose) and not self._autopilot.flies:
            self._is_parking = self._may_arm
            if not self._may_arm:
                tracker.end()
        elif failure := tracker.failure(pose, step_s):
            if tracker.progress.activity == RETURNING or tracker.is_homing(pose):
                self._abandon(failure)
            else:
                self.go_home(failure, pose)
        elif tracker.is_out_of_time(pose) and not tracker.is_homing(pose):
            self.go_home("it turned home to keep its time limit", pose)

    def _on_disarmed(self, pose: Odometry) -> None:
        tracker, authority = self._tracker, self._authority
        is_rtl = self._link.mode == self._modes.rtl
        is_due = tracker.is_at_last_item or self._is_parking or self._was_unheard or is_rtl
        if not (authority.taken or (is_due and tracker.is_near(pose, tracker.depot, _AT_DEPOT_M))):
            authority.taken = "it was disarmed before the end of its tour"
        tracker.end(authority.taken)

    def _on_failure(self, error: Exception) -> None:
        self._authority.ask_nothing()
        if isinstance(error, commands.UndoneError):
            self._authority.taken = str(error)
        elif self.stage != STARTED:
            self._tracker.cut_short(f"it did not leave: {error}")
        elif self._is_parking and not self._autopilot.flies:
            self._tracker.end(str(error))
        else:
            self.trouble = str(error)
            if self._link.mode != self._modes.mission:
                self._abandon(self.trouble)

    def _abandon(self, reason: str) -> None:
        self._is_abandoned = True
        self._tracker.fail(reason)

    @property
    def _is_on_its_own(self) -> bool:
        """It will land and disarm without another word from us."""
        return self._link.mode == self._modes.rtl or self._authority.has_ended

    @property
    def _is_grounded(self) -> bool:
        return self._autopilot.flies and self._link.has_landed

    # Each step is short, and is chosen afresh from what the autopilot says of itself.

    def _step_to_leave(self, is_halted: bool) -> Talk[None] | None:
        if self._tracker.progress.activity in (RETURNING, DONE) or self.awaits_pilot:
            return None
        if is_halted:
            self._is_verified = False  # much may be done to a vehicle during a pause
            return None
        if not self._is_verified:
            return self._load(self._pose)
        if not self._link.is_armed:
            return commands.set_armed(self._link, True, self._authority.ask_to_arm)
        return self._start()

    def _step_under_way(self, is_halted: bool) -> Talk[None] | None:
        link, tracker, modes = self._link, self._tracker, self._modes
        if not link.is_armed or self._is_on_its_own:
            return None
        if self._is_grounded and (self._is_abandoned or self._needs_way_home):
            return self._stand_down()
        if self._is_abandoned:
            return self._set_mode(modes.rtl if self._autopilot.flies else modes.hold)
        if self._is_parking:
            return commands.set_armed(link, False)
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
            return commands.set_current(link, range(tracker.skip_to, len(tracker.mission.items)))
        return None

    def _load(self, pose: Odometry) -> Talk[None]:
        link, tracker = self._link, self._tracker
        self.stage = DUE
        self._autopilot.check(tracker.schedule.altitude_m)
        if not tracker.is_near(pose, tracker.depot, _AT_DEPOT_M):
            away_m = math.dist((pose.x_m, pose.y_m), tracker.depot)
            raise InputError(f"it is {away_m:,.0f} m from the depot: move it, or check origin")
        stands = link.has_landed if self._autopilot.flies else tracker.is_still(pose)
        if link.is_armed and not stands:
            raise InputError("the vehicle is already under way")
        if link.is_armed or self._may_arm:  # in its mission mode it would run an unchecked upload
            yield from self._set_mode(self._modes.ready)
        yield from self._install(tracker.mission)
        self.stage = LOADED

    def _load_way_home(self) -> Talk[None]:
        yield from self._link.wait(lambda: self._tracker.is_still(self._pose), _BRAKING_S)
        mission = self._build([self._tracker.way_home(self._pose)], takes_off=False)
        yield from self._install(mission)
        self._tracker.watch(mission)
        self._needs_way_home = False

    def _install(self, mission: Mission) -> Talk[None]:
        self._is_verified, first = False, self._autopilot.first_seq
        yield from transfer.install(self._link, mission.items, self._autopilot)
        # An upload leaves the current item where the last mission left it.
        yield from commands.set_current(self._link, range(first, first + 2))
        self._is_verified = True

    def _check_mission(self) -> Talk[None]:
        """After a restart or a pilot's turn, anything may be on board."""
        kept = yield from transfer.download(self._link)
        if not difference(self._tracker.mission.items, kept, self._autopilot):
            self._is_verified = True
        elif self._link.mode == self._modes.mission:
            self._authority.taken = "it runs a mission that is not the tour"
        else:
            self._tracker.cut_short("its mission was changed")
            self._needs_way_home = True

    def _start(self) -> Talk[None]:
        try:
            yield from self._set_mode(self._modes.mission)
        except LinkError as error:
            if not isinstance(error, commands.UndoneError):
                with suppress(LinkError):
                    yield from commands.set_armed(self._link, False)
            raise

    def _resume(self) -> Talk[None]:
        seq, count = max(self._link.seq, self._tracker.skip_to), len(self._tracker.mission.items)
        yield from self._set_mode(self._modes.mission)
        if not self._autopilot.is_px4:
            # ArduPilot has forgotten the speed, and with MIS_RESTART also where it was.
            yield from commands.set_current(self._link, range(seq, count))
            yield from commands.set_speed(self._link, self._speed_mps)

    def _stand_down(self) -> Talk[None]:
        self._is_parking = True
        yield from self._set_mode(self._modes.ready)
        yield from commands.set_armed(self._link, False)

    def _set_mode(self, mode: int) -> Talk[None]:
        on_send = partial(self._authority.ask_for, mode)
        return commands.set_mode(self._link, self._autopilot, mode, on_send)
