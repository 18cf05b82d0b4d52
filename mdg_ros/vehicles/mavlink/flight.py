"""The state machine for one tour on an autopilot, from upload to the final stop."""

from __future__ import annotations

import math
from collections.abc import Sequence

from mdg_ros.errors import InputError
from mdg_ros.mission.legs import Leg
from mdg_ros.mission.messages import Odometry
from mdg_ros.mission.vehicle import AT_DEPOT_M, DONE, RETURNING
from mdg_ros.scenario.geo import LocalFrame
from mdg_ros.vehicles.mavlink import protocol
from mdg_ros.vehicles.mavlink.authority import Authority
from mdg_ros.vehicles.mavlink.autopilots import Autopilot
from mdg_ros.vehicles.mavlink.exchanges import Exchanges, WithdrawnError
from mdg_ros.vehicles.mavlink.items import Mission, Speeds, mission_of
from mdg_ros.vehicles.mavlink.link import Exchange, Link, LinkError
from mdg_ros.vehicles.mavlink.tracking import Tracker

DUE, LOADED, STARTED = "due", "loaded", "started"
NODE_STOPPED = "it was sent home when its node stopped"
_BRAKING_S, _SETTING_OFF_S = 5.0, 3.0
# Long enough for a position estimate after power-on. Any longer, and it might arm in the hands of
# whoever came to see what was wrong.
_PRE_ARM_S = 90.0
_SPEEDING, _SPEEDING_MPS, _SPEED_EVERY_S = 1.2, 0.5, 5.0


class Flight:
    _pose: Odometry

    def __init__(
        self,
        link: Link,
        autopilot: Autopilot,
        authority: Authority,
        tracker: Tracker,
        frame: LocalFrame,
        speeds: Speeds,
        may_arm: bool,
        stage: str,
    ) -> None:
        self._link, self._autopilot, self._authority = link, autopilot, authority
        self._tracker, self._frame, self._speeds = tracker, frame, speeds
        self._modes, self._may_arm, self.stage = autopilot.modes, may_arm, stage
        self._orders = Exchanges(link, autopilot, authority, self._may_go)
        self.last_error = ""
        """Why the last command failed. Cleared when one succeeds."""
        self._exchange: Exchange[None] | None = None
        self._is_verified = self._is_disarming = self._is_abandoned = self._is_halted = False
        self._was_reselected, self._on_course_s = False, 0.0
        self._can_wait = self._is_starting = False
        """Of the exchange: whether a halt may break it off, and whether it starts the tour."""
        self._needs_way_home = self._is_returning and not self.is_self_landing
        self._was_disconnected = self._needs_speed = True
        self._speed_sent_s, self._refused_s = -math.inf, math.inf
        tracker.set_mission(self._build(tracker.schedule.legs))

    @property
    def awaits_pilot(self) -> bool:
        is_ours = self._link.is_armed and not self._authority.takeover
        return self.stage == LOADED and (self.awaits_throttle or not (self._may_arm or is_ours))

    @property
    def awaits_throttle(self) -> bool:
        """In Auto by a pilot's switch, ArduCopter stays down until the throttle is raised."""
        link = self._link
        is_waiting = link.is_armed and link.mode == self._modes.mission and link.has_landed
        return is_waiting and self._autopilot.is_arducopter and not self._is_starting

    @property
    def stage_if_unseen(self) -> str:
        """Once the start has been ordered, the tour may be flown without our hearing of it."""
        return STARTED if self._is_starting and self.is_busy else self.stage

    @property
    def is_held(self) -> bool:
        is_kept = self.awaits_pilot or bool(self.last_error) or self._link.in_failsafe
        return self.stage != STARTED and is_kept

    @property
    def is_busy(self) -> bool:
        return self._exchange is not None

    @property
    def is_self_landing(self) -> bool:
        """Whether it will land and disarm without a mission."""
        is_in_mode = self._link.mode in (self._modes.rtl, self._modes.land)
        return (is_in_mode and self._autopilot.flies) or self._authority.has_ended

    def go_home(self, reason: str, pose: Odometry) -> None:
        if self._tracker.progress.activity not in (RETURNING, DONE):
            self._needs_way_home |= not self._tracker.is_heading_home(pose) or self._is_grounded
            self._tracker.cut_short(reason)

    def come_down(self, pose: Odometry) -> None:
        """Send a drone home for good. RTL is quickest, but flies through fences and hills."""
        if self.stage != STARTED or self._is_abandoned:
            return
        tracker = self._tracker
        is_lined_up = self._is_returning or tracker.is_heading_home(pose)
        is_clear = tracker.can_go_straight(pose, tracker.depot) and tracker.is_above_way_home(pose)
        self.go_home(NODE_STOPPED, pose)
        self._is_abandoned = is_clear and not (is_lined_up and self._is_on_course)

    def on_started_by_pilot(self) -> None:
        self._exchange, self._is_verified, self._needs_speed = None, False, True
        self._was_reselected = self.stage == STARTED
        if self.stage == DUE and self._link.is_armed:
            self._authority.takeover = "the pilot started a mission that is not the tour"

    def on_handed_back(self) -> None:
        if self.stage == STARTED:  # the pilot may have taken it anywhere
            self._tracker.cut_short("it was handed back after a takeover")
            self._needs_way_home, self._is_abandoned = True, False

    def on_link_lost(self) -> None:
        self.stage, self._is_starting = self.stage_if_unseen, False
        self._exchange, self._was_disconnected, self._needs_speed = None, True, True

    def steer(self, pose: Odometry, is_halted: bool) -> None:
        """Advance the current exchange or start the next, after each poll of a live link."""
        link, tracker, self._pose, self._is_halted = self._link, self._tracker, pose, is_halted
        if (
            self.stage == LOADED
            and self._is_running
            and (self._is_returning or not self.awaits_throttle)
        ):
            self.stage, self._needs_way_home = STARTED, self._is_returning
        elif self.stage == STARTED and is_halted and self._has_idled_out:
            self.stage, self._is_verified, tracker.seq = DUE, False, 0
        if self.stage == STARTED and link.is_armed:
            self._was_disconnected &= not link.received("HEARTBEAT")
            if not self._needs_way_home:
                tracker.seq = max(tracker.seq, link.seq)
        if self._exchange is None and link.received("HEARTBEAT"):
            # Or a pilot's mode change could pass for our own lost command.
            self._authority.expect_nothing()
        if self._authority.takeover:
            self._exchange, self._is_verified, self.last_error = None, False, ""
            return
        if self._can_wait and (is_halted or self._needs_way_home or self._is_abandoned):
            self._exchange = None
        if self._exchange is not None:
            self._advance(self._exchange)
        if self._exchange is None and not self._authority.takeover:
            self._can_wait = self._is_starting = False
            choose = self._next_under_way if self.stage == STARTED else self._next_before_start
            self._exchange = choose()
            if self._exchange is not None:
                self._advance(self._exchange)

    def follow(self, pose: Odometry, step_s: float) -> None:
        """Bring the tour's progress up to date."""
        link, tracker, takeover = self._link, self._tracker, self._authority.takeover
        if self.stage != STARTED:
            is_ours_to_stop = self.stage == LOADED and self._is_running and not takeover
            if self._exchange is None and self._is_returning and not is_ours_to_stop:
                tracker.end()
            return
        tracker.follow(pose)
        if not link.is_armed:
            self._on_disarmed(pose)
        elif self._is_abandoned and not self._autopilot.flies and link.mode == self._modes.hold:
            tracker.end()
        elif takeover or self._is_abandoned or self.is_self_landing:
            # In the air it stays on its tour, so that it can still be handed back and held.
            is_aloft = self._autopilot.flies and not link.has_landed
            if pose.time_s > tracker.schedule.deadline_s and not is_aloft:
                tracker.end(takeover or "it was not home in time")
        elif self._is_on_course:
            self._supervise(pose, step_s)
        self._on_course_s = (self._on_course_s + step_s) * self._is_on_course

    def _advance(self, exchange: Exchange[None]) -> None:
        try:
            next(exchange)
        except StopIteration:
            self._exchange, self.last_error = None, ""
        except (LinkError, InputError) as error:
            self._exchange = None
            self._on_failure(error)

    def _supervise(self, pose: Odometry, step_s: float) -> None:
        tracker = self._tracker
        is_home = tracker.is_at_last_item and tracker.is_near(pose, tracker.depot)
        if is_home and self._autopilot.flies:
            # No order would bring it down sooner, and RTL would lift it off again.
            if tracker.failure(pose, step_s):
                self.last_error = "it has not reported its landing, and is left to detect it"
        elif is_home and tracker.is_still(pose) and self._on_course_s > _SETTING_OFF_S:
            self._is_disarming = self._may_arm
            if not self._may_arm:
                tracker.end()
        elif failure := tracker.failure(pose, step_s):
            if self._is_returning or tracker.is_heading_home(pose):
                self._abandon(failure)
            else:
                self.go_home(failure, pose)
        elif tracker.is_out_of_time(pose) and not tracker.is_heading_home(pose):
            self.go_home("it turned home to keep its time limit", pose)

    def _on_disarmed(self, pose: Odometry) -> None:
        tracker, authority = self._tracker, self._authority
        is_due = tracker.is_at_last_item or self._is_disarming or self._was_disconnected
        is_home = tracker.is_near(pose, tracker.depot, AT_DEPOT_M)
        if not (authority.takeover or (is_home and (is_due or self.is_self_landing))):
            authority.takeover = "it was disarmed before the end of its tour"
        tracker.end(authority.takeover)

    def _on_failure(self, error: Exception) -> None:
        self._authority.expect_nothing()
        if isinstance(error, WithdrawnError):
            return
        if isinstance(error, protocol.OverriddenError):
            self._authority.takeover = str(error)
        elif self.stage != STARTED:
            self.last_error, now_s = str(error), self._pose.time_s
            self._refused_s = min(self._refused_s, now_s)
            # A rover arms without a position estimate, and then refuses to start.
            may_pass = isinstance(error, protocol.RefusedError)
            may_pass &= not (self._is_starting and self._autopilot.flies)
            if not may_pass or now_s > self._refused_s + _PRE_ARM_S:
                self._tracker.cut_short(f"it did not leave: {error}")
        elif self._is_disarming and not self._autopilot.flies:
            self._tracker.end(str(error))
        else:
            self.last_error = str(error)
            is_refusal = self._link.is_heard and not self._is_halted
            if self._link.mode != self._modes.mission and is_refusal:
                self._abandon(self.last_error)

    def _abandon(self, reason: str) -> None:
        self._is_abandoned = True
        self._tracker.fail(reason)

    def _may_go(self) -> bool:
        is_called_off = self._needs_way_home if self.stage == STARTED else self._is_returning
        return not (self._is_halted or self._is_abandoned or is_called_off)

    @property
    def _is_returning(self) -> bool:
        return self._tracker.progress.activity == RETURNING

    @property
    def _is_running(self) -> bool:
        return self._link.is_armed and self._link.mode == self._modes.mission

    @property
    def _has_idled_out(self) -> bool:
        """Whether a drone that was held before it could lift off has disarmed itself."""
        is_down = self._autopilot.flies and not self._link.is_armed and not self._was_disconnected
        has_left = self._tracker.seq > self._autopilot.first_seq or self._is_returning
        return is_down and not (has_left or self._authority.takeover)

    @property
    def _is_on_course(self) -> bool:
        return self._link.mode == self._modes.mission and not self._needs_way_home

    @property
    def _is_grounded(self) -> bool:
        return self._autopilot.flies and self._link.has_landed

    # Each exchange is short. The next is chosen from the autopilot's latest telemetry.

    def _next_before_start(self) -> Exchange[None] | None:
        if self._tracker.progress.activity in (RETURNING, DONE) or self.awaits_pilot:
            return None
        if self._is_halted or self._link.in_failsafe:
            self._is_verified = False  # the mission on board may be changed meanwhile
            return None
        if not self._is_verified:
            return self._load()
        if not self._link.is_armed:
            return self._orders.arm()
        self._is_starting, self._needs_speed = True, False
        return self._orders.start()

    def _next_under_way(self) -> Exchange[None] | None:
        link, tracker, modes = self._link, self._tracker, self._modes
        if not link.is_armed or self._authority.has_ended:
            return None
        is_called_off = self._is_abandoned or self._needs_way_home
        if self._is_grounded and (tracker.is_at_last_item or self.is_self_landing):
            return None  # it is about to disarm
        if self._is_disarming or (self._is_grounded and is_called_off):
            self._is_disarming = True
            return self._orders.disarm()
        if self._is_halted:
            self._needs_way_home |= self.is_self_landing
            return self._enter(modes.hold)
        if is_called_off and tracker.is_low_over_depot(self._pose):
            self._needs_way_home, self._is_abandoned = False, True
            return None if self.is_self_landing else self._enter(modes.land)
        if self._is_abandoned:
            can_return = self._autopilot.flies and tracker.is_above_way_home(self._pose)
            last_resort = modes.rtl if can_return else modes.land
            return None if self.is_self_landing else self._enter(last_resort)
        if self._needs_way_home:
            return self._enter(modes.hold) or self._load_way_home()
        return None if self.is_self_landing else self._next_on_mission()

    def _next_on_mission(self) -> Exchange[None] | None:
        link, tracker, pose = self._link, self._tracker, self._pose
        items = range(max(link.seq, tracker.skip_to), len(tracker.mission.items))
        is_speeding = pose.speed_mps > _SPEEDING * self._speeds.ground_mps + _SPEEDING_MPS
        self._needs_speed |= is_speeding and pose.time_s > self._speed_sent_s + _SPEED_EVERY_S
        self._can_wait = True
        if link.mode == self._modes.mission and self._needs_speed:
            self._needs_speed, self._speed_sent_s = False, pose.time_s
            was_reselected, self._was_reselected = self._was_reselected, False
            if was_reselected:
                return self._orders.resume(items, self._speeds)
            return protocol.set_speeds(link, self._autopilot, self._speeds)
        if not self._is_verified:
            return self._check_mission()
        if link.mode != self._modes.mission:
            self._can_wait = False
            if tracker.can_rejoin(pose):
                return self._orders.resume(items, self._speeds)
            tracker.cut_short("it was moved off its route")
            self._needs_way_home = True
            return self._next_under_way()
        # Not by the autopilot's own item, which goes back to the first when it lands.
        return protocol.set_current(link, items) if tracker.seq < tracker.skip_to else None

    def _enter(self, mode: int) -> Exchange[None] | None:
        return None if self._link.mode == mode else self._orders.set_mode(mode)

    def _build(self, legs: Sequence[Leg], takes_off: bool = True) -> Mission:
        cruise = self._tracker.cruise
        how = {"takes_off": takes_off, "climbs_first": not (takes_off or cruise.is_level)}
        return mission_of(legs, self._frame, self._autopilot, self._speeds, cruise, **how)

    def _load(self) -> Exchange[None]:
        link, tracker, pose = self._link, self._tracker, self._pose
        self.stage = DUE
        self._autopilot.check(tracker.schedule.altitude_m)
        if not tracker.is_near(pose, tracker.depot, AT_DEPOT_M):
            away_m = math.dist((pose.x_m, pose.y_m), tracker.depot)
            raise InputError(f"it is {away_m:,.0f} m from the depot: move it, or check origin")

        def stands() -> bool:
            return link.has_landed if self._autopilot.flies else tracker.is_still(self._pose)

        # A new process has yet to hear whether it is on the ground.
        if link.is_armed and not stands() and not (yield from link.wait(stands)):
            raise InputError("the vehicle is already under way")
        if link.is_armed or self._may_arm:  # in mission mode it would start the upload unverified
            yield from self._orders.set_mode(self._modes.ready)
        yield from self._orders.upload(tracker.mission)
        self.stage, self._is_verified = LOADED, True

    def _load_way_home(self) -> Exchange[None]:
        yield from self._link.wait(lambda: self._tracker.is_still(self._pose), _BRAKING_S)
        mission = self._build([self._tracker.way_home(self._pose)], takes_off=False)
        self._is_verified = False
        yield from self._orders.upload(mission)
        self._tracker.set_mission(mission)
        self._needs_way_home, self._is_verified = False, True

    def _check_mission(self) -> Exchange[None]:
        """Read the mission back, since a restart or a takeover may have changed it."""
        if (yield from self._orders.holds(self._tracker.mission)):
            self._is_verified = True
        elif self._link.mode == self._modes.mission:
            self._authority.takeover = "it runs a mission that is not the tour"
        else:
            self._tracker.cut_short("its mission was changed")
            self._needs_way_home = True
