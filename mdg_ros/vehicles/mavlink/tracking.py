"""Tracks an autopilot's progress through a tour, and detects when it is late or stuck.

Times here are mission time.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import shapely

from mdg_ros.arrays import Floats
from mdg_ros.mission.legs import Leg, TourLegs
from mdg_ros.mission.messages import Odometry
from mdg_ros.mission.vehicle import DONE, DRIVING, RETURNING, WAITING, Progress
from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.geometry.free_space import free_path, free_space_of
from mdg_ros.planning.geometry.route import Route
from mdg_ros.vehicles.mavlink.items import Mission, whole_seconds

_NEAR_M = 3.0  # ArduPilot counts a waypoint as reached within 2 m
_STILL_MPS, _ABOVE_M = 0.3, 0.5
_RETURN_SHARE, _REJOIN_SHARE = 0.8, 0.6  # of the altitude, to be kept over the ground
_OVERDUE_S = 5.0
_STUCK_S, _STUCK_M = 30.0, 0.5
# To stop, take a new mission and set off again. A rover must also drive a loop to turn round.
_TURNING_HOME_S, _TURNING_ROUND_S, _TIME_RESERVE_S = 10.0, 10.0, 3.0
# The prior for actual over expected travel time, and how many seconds of travel it is worth.
_PRIOR_SLOWDOWN, _PRIOR_WEIGHT_S = 1.05, 30.0


class Tracker:
    mission: Mission

    def __init__(self, field: FieldModel, schedule: TourLegs, first_leg: int) -> None:
        self.field, self.schedule = field, schedule
        self.cruise = field.pace.cruise.for_path(schedule.altitude_m)
        self.progress = Progress(DRIVING, min(first_leg, len(schedule.legs) - 1))
        self.depot: Floats = schedule.legs[-1].line[-1]
        self.seq = 0
        """The furthest item of `mission` that the vehicle has got to."""
        self.skip_to = 0
        """The item to jump to when the autopilot overstays a stop."""
        self._near_m = max(_NEAR_M, field.position_error_m)
        self._launch_s, self._landing_s = field.pace.launch_s, field.pace.landing_s
        self._pace = replace(field.pace, launch_s=0.0, landing_s=0.0)
        self._arrival_s: float | None = None
        self._at_stop: Odometry | None = None
        self._gained_s = self._moving_s = self._next_check_s = self._leave_s = 0.0
        self._next_stop = self.progress.leg
        """The first leg whose stop is not over. It passes the last leg during the landing."""
        self._start_leg()

    def _start_leg(self) -> None:
        self._leg_s = self._leg_allowed_s = self._stalled_s = self._z_m = 0.0
        self._nearest_m = math.inf
        self._last_left_s: float | None = None

    def set_mission(self, mission: Mission) -> None:
        """Track this mission: the tour, or the way home that has replaced it."""
        self.mission, self.seq, self.skip_to = mission, 0, 0
        route, has_hold = Route(mission.xy), [bool(item.hold_s) for item in mission.items]
        self._arc_m = route.arc_m
        self._places_m, delay_s = self._pace.delays(route, route.arc_m[has_hold])
        delay_s[-2:] = (delay_s[-2:].sum(), 0.0)[-len(delay_s) :]  # none is left once it is home
        self._rest_s = np.cumsum(delay_s[::-1])[::-1]
        self._start_leg()

    def cut_short(self, reason: str) -> None:
        progress = self.progress
        if progress.activity == WAITING:
            self._leave_stop(reason)
        if progress.activity in (DRIVING, WAITING):
            progress.missed(self.schedule.legs[self._next_stop :], reason)
            progress.activity, progress.reason = RETURNING, reason

    def fail(self, reason: str) -> None:
        """Like `cut_short`, but a second reason is kept too."""
        self.cut_short(reason)
        if reason not in self.progress.reason:
            self.progress.reason += f", and then {reason}"

    def end(self, reason: str = "") -> None:
        if reason:
            self.fail(reason)
        else:
            self.seq = len(self.mission.items)
            self._pass_stops()
        self.progress.activity = DONE

    def is_near(self, pose: Odometry, place: Floats, at_least_m: float = 0.0) -> bool:
        return math.dist((pose.x_m, pose.y_m), place) <= max(self._near_m, at_least_m)

    def is_still(self, pose: Odometry) -> bool:
        return abs(pose.speed_mps) < min(_STILL_MPS, self.field.speed_mps / 2)

    @property
    def is_at_last_item(self) -> bool:
        return self.seq >= len(self.mission.items) - 1

    def follow(self, pose: Odometry) -> None:
        """Update the stops. The pose shows arrival, as ArduPilot reports only departure."""
        if not self._has_stops_left():
            return
        index = self.progress.leg
        leg = self.schedule.legs[index]
        is_due = leg.wait_s > 0 and self.seq >= self.mission.ends[index].start
        if is_due and self.is_near(pose, leg.line[-1]):
            self._at_stop = pose
            if self._arrival_s is None and self.is_still(pose):
                self.progress.activity, self._arrival_s = WAITING, pose.time_s
                self._leave_s = pose.time_s + self._allowed_wait_s(pose, leg)
        self._pass_stops()
        if self.progress.activity == WAITING and pose.time_s >= self._leave_s:
            self.skip_to = self.mission.ends[self.progress.leg].stop

    def failure(self, pose: Odometry, step_s: float) -> str:
        """The progress watchdog. Counts `step_s`, and says why the leg has failed, if it has."""
        if self.progress.activity == WAITING and pose.time_s < self._leave_s:
            return ""
        left_m = self._left_m(pose)
        left_s = self._expected_s(left_m)
        if not self._is_low(pose) and self._last_left_s is not None:
            self._gained_s += self._last_left_s - left_s
            self._moving_s += step_s
        self._last_left_s = left_s
        self._leg_s += step_s
        self._stalled_s += step_s
        if left_m < self._nearest_m - _STUCK_M or abs(pose.z_m - self._z_m) > 2 * _STUCK_M:
            self._nearest_m, self._z_m, self._stalled_s = left_m, pose.z_m, 0.0
        if self._stalled_s > _STUCK_S:
            return f"it made no headway for {_STUCK_S:.0f} s"
        returning = self.progress.activity == RETURNING
        line = self.mission.xy if returning else self.schedule.legs[self.progress.leg].line
        planned_s = self._leg_allowed_s = self._leg_allowed_s or self.field.pace.moving_s(
            Route(line)
        )
        return "a leg took far too long" if self._leg_s > 3 * planned_s + _STUCK_S else ""

    def is_too_late_to_leave(self, now_s: float) -> bool:
        """Whether it could not even get to its first stop and back."""
        legs = self.schedule.legs
        there_and_back_s = min(2 * legs[0].length_m, legs[-1].along_m) / self.field.speed_mps
        return there_and_back_s + self._launch_s > self._time_left_s(now_s)

    def is_out_of_time(self, pose: Odometry, is_holding: bool = False) -> bool:
        """Whether it must make for home now, by the shortest way."""
        if self._left_s(pose) + is_holding * _TURNING_HOME_S < self._time_left_s(pose.time_s):
            return False
        if pose.time_s < self._next_check_s:
            return False
        home_s = self._slowdown * self._pace.moving_s(Route(self.way_home(pose).line))
        home_s += _TURNING_HOME_S + _TURNING_ROUND_S * (not self.schedule.altitude_m)
        slack_s = self._time_left_s(pose.time_s) - home_s
        self._next_check_s = pose.time_s + slack_s / 3  # check early: it may be moving away
        return slack_s <= 0

    def is_heading_home(self, pose: Odometry) -> bool:
        """Whether the rest of the mission has no stops and is about as short as the way home."""
        if any(item.hold_s for item in self.mission.items[self.seq :]):
            return False
        return self._left_m(pose) <= self.way_home(pose).length_m + self._near_m

    def is_low_over_depot(self, pose: Odometry) -> bool:
        """Whether a drone is taking off or landing, so that any way home would lead it up."""
        is_above = math.dist((pose.x_m, pose.y_m), self.depot) < _ABOVE_M and self.is_still(pose)
        is_low = self._is_low(pose) and self.is_near(pose, self.depot)
        return self.schedule.altitude_m > 0 and (is_low or is_above)

    def is_above_way_home(self, pose: Odometry) -> bool:
        """Whether a drone that flew straight home at its present height would clear the ground."""
        return self._clears(pose, (*self.depot, pose.z_m), _RETURN_SHARE)

    def _clears(self, pose: Odometry, goal: tuple[float, ...], share: float) -> bool:
        clearance_m = self.cruise.clearance_m((pose.x_m, pose.y_m, pose.z_m), goal)
        return clearance_m >= share * self.cruise.altitude_m

    def _is_low(self, pose: Odometry) -> bool:
        """Whether a drone is well under the height that it should have where it is."""
        under_m = self.cruise.z_m((pose.x_m, pose.y_m)).item() - pose.z_m
        return bool(self.schedule.altitude_m) and under_m > 1 + self.cruise.over_m / 2

    def can_go_straight(self, pose: Odometry, goal: Floats) -> bool:
        """Whether the line there is clear, both from here and from where it could have stopped."""
        here, free_space = np.array([pose.x_m, pose.y_m]), free_space_of(self.field)
        ahead = self.mission.xy[min(self.seq, len(self._arc_m) - 1)] - here
        braking_m = pose.speed_mps * self._pace.bend_s(math.pi) / 2
        stopped = here + ahead * min(braking_m / max(math.hypot(*ahead), 1e-9), 1.0)
        return bool(free_space.sees(free_space.nearest(np.array([here, stopped])), goal).all())

    def can_rejoin(self, pose: Odometry) -> bool:
        """Whether its way to the current item crosses no obstacle, boundary or hill."""
        goal = self.mission.xy[min(self.seq, len(self._arc_m) - 1)]
        line = shapely.LineString([(pose.x_m, pose.y_m), goal])
        boundary, is_short = self.field.boundary, line.length <= self._near_m
        return is_short or (
            not shapely.crosses(self.field.obstacles, line).any()
            and (boundary is None or not boundary.crosses(line))
            and self._clears(pose, (*goal, self.cruise.z_m(goal).item()), _REJOIN_SHARE)
        )

    def way_home(self, pose: Odometry) -> Leg:
        line = free_path(self.field, (pose.x_m, pose.y_m), self.depot)
        length_m = Route(line).length_m
        return Leg(line, length_m, length_m, 0.0, 0.0)

    def _pass_stops(self) -> None:
        while self._has_stops_left() and self.seq >= self.mission.ends[self._next_stop].stop:
            self._leave_stop()

    def _has_stops_left(self) -> bool:
        is_touring = self.progress.activity in (DRIVING, WAITING)
        return is_touring and self._next_stop < len(self.schedule.legs)

    def _leave_stop(self, reason: str = "") -> None:
        progress, legs, pose = self.progress, self.schedule.legs, self._at_stop
        leg = legs[progress.leg]
        if pose is None:
            progress.missed((leg,), "the vehicle was not seen there")
        else:
            arrival_s = pose.time_s if self._arrival_s is None else self._arrival_s
            if not reason and self.skip_to >= self.mission.ends[progress.leg].stop:
                is_short = pose.time_s - arrival_s < leg.wait_s
                reason = "cut short: late" if is_short else "it had to be told to leave"
            progress.made(leg, arrival_s, pose, reason)
        self._arrival_s = self._at_stop = None
        self._next_stop += 1
        progress.activity, progress.leg = DRIVING, min(self._next_stop, len(legs) - 1)
        self._start_leg()

    def _allowed_wait_s(self, pose: Odometry, leg: Leg) -> float:
        """When running late, shorten all the remaining stops by the same share."""
        waits_s = sum(
            whole_seconds(later.wait_s) for later in self.schedule.legs[self.progress.leg :]
        )
        spare_s = self._time_left_s(pose.time_s) - self._left_s(pose)
        if spare_s >= waits_s:
            return whole_seconds(leg.wait_s) + _OVERDUE_S
        return leg.wait_s * max(spare_s, 0.0) / waits_s

    def _left_m(self, pose: Odometry) -> float:
        seq = min(self.seq, len(self._arc_m) - 1)
        to_item_m = math.dist((pose.x_m, pose.y_m), self.mission.xy[seq])
        return to_item_m + float(self._arc_m[-1] - self._arc_m[seq])

    def _time_left_s(self, now_s: float) -> float:
        return self.schedule.deadline_s - now_s - self._landing_s - _TIME_RESERVE_S

    def _expected_s(self, left_m: float) -> float:
        """For the last `left_m` of the mission, without its holds."""
        delay_s = np.interp(self._arc_m[-1] - left_m, self._places_m, self._rest_s)
        return left_m / self.field.speed_mps + float(delay_s)

    def _left_s(self, pose: Odometry) -> float:
        return self._slowdown * self._expected_s(self._left_m(pose))

    @property
    def _slowdown(self) -> float:
        expected_s = max(self._gained_s, 0.0) + _PRIOR_WEIGHT_S
        return max((self._moving_s + _PRIOR_SLOWDOWN * _PRIOR_WEIGHT_S) / expected_s, 1.0)
