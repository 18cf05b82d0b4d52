"""Base class for vehicles that take one leg at a time. It times stops and keeps the deadline."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.mission.legs import TourLegs
from mdg_ros.mission.messages import Odometry
from mdg_ros.mission.role import Port
from mdg_ros.mission.vehicle import DONE, DRIVING, RETURNING, WAITING, Progress, Vehicle
from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.geometry.route import Route
from mdg_ros.scenario.model import Scenario

# The prior for actual over ideal travel time, and how many seconds of driving it is worth.
_PRIOR_SLOWDOWN, _PRIOR_WEIGHT_S = 1.03, 60.0
_SAME_PLACE_M, _OFF_ROUTE_M, _LOST_M = 0.3, 2.0, 25.0
_TIME_RESERVE_SHARE = 0.01


@dataclass(frozen=True)
class LegStatus:
    left_m: float
    arrived: bool = False
    failure: str = ""


@dataclass
class _Detour:
    start: Floats
    """Where it left its route."""
    back_s: float
    is_over: bool = False


class LegVehicle(Vehicle):
    def __init__(self, port: Port, scenario: Scenario) -> None:
        super().__init__(port)
        self._field, self._limits = FieldModel.of(scenario), scenario.settings.vehicle
        self._landing_s = 0.0
        self.progress = Progress()

    @abstractmethod
    def _start_leg(self, line: Floats) -> None:
        """Start on a polyline that begins near the vehicle and ends at its next stop."""

    @abstractmethod
    def _drive(self, pose: Odometry) -> LegStatus:
        """Do one control step along the polyline. This also resumes after a `halt`."""

    def _hold_position(self, pose: Odometry) -> None:
        self.halt()

    def begin(self, schedule: TourLegs, first_leg: int = 0) -> None:
        self._schedule = schedule
        self._cruise = self._field.pace.cruise.for_path(schedule.altitude_m)
        whole = Route(self._cruise.waypoints(np.vstack([leg.line for leg in schedule.legs])))
        climbing_s = self._cruise.climbing_s(whole.points, self._field.speed_mps)
        level_m = whole.arc_m + np.r_[0, climbing_s.cumsum()] * self._field.speed_mps
        self._level_m = (whole.arc_m, level_m)
        """Distances along the tour, and the level ones that take as long."""
        allowed_s = min(self._field.tour_limit_s, schedule.deadline_s - self.now_s)
        self._reserve_s = _TIME_RESERVE_SHARE * max(allowed_s, 0.0)
        self.progress = Progress(DRIVING, min(first_leg, len(schedule.legs) - 1))
        self._leg_started = False
        self._line, self._left_m = schedule.legs[0].line, 0.0
        self._detour: _Detour | None = None
        self._last: Odometry | None = None
        self._arrival_s = self._leave_s = self._next_check_s = 0.0
        self._driven_m = self._driving_s = 0.0
        tour = schedule.legs[-1].arrival_s
        self._is_restarted = self.load("leg_vehicle_tour") == tour
        self.save("leg_vehicle_tour", tour)

    def detour(self, place: tuple[float, float]) -> bool:
        pose, progress = self._last, self.progress
        if pose is None or progress.activity not in (DRIVING, WAITING):
            return False
        here, there = np.array([pose.x_m, pose.y_m]), np.array(place)
        start = self._detour.start if self._detour else here
        out, back = self._path_between(here, there), self._path_between(there, start)
        back_s = self._way_s(back) + self._limits.u_turn_s
        out_s = self._way_s(out) + self._limits.u_turn_s
        if out_s + back_s + self._later_wait_s >= self._spare_s(pose, self._left_m):
            return False
        self._detour, progress.detour = _Detour(start, back_s), WAITING
        if math.dist(here, there) > _SAME_PLACE_M:
            progress.detour = DRIVING
            self._start_leg(out)
        return True

    def go_home(self, reason: str) -> None:
        progress = self.progress
        self._detour, progress.detour = None, ""
        if progress.activity == WAITING and self._last is not None:
            progress.made(self._schedule.legs[progress.leg], self._arrival_s, self._last, reason)
            progress.leg += 1
        if progress.activity in (DRIVING, WAITING):
            progress.missed(self._schedule.legs[progress.leg :], reason)
            progress.activity, progress.reason, self._leg_started = RETURNING, reason, False

    def update(self, pose: Odometry, linger: bool) -> None:
        if self._last is None and (reason := self._why_lost(pose)):
            self.go_home(reason)
            self.progress.activity = DONE
        last, self._last = self._last or pose, pose
        step_s, step_m = (
            pose.time_s - last.time_s,
            math.hypot(pose.x_m - last.x_m, pose.y_m - last.y_m),
        )
        braking_s = self._limits.speed_mps / self._limits.max_acceleration_mps2 / 2
        rolling_s = braking_s + 1.5 * min(step_s, self.stale_after_s)
        if step_m > _OFF_ROUTE_M + self._limits.speed_mps * rolling_s:
            self._rejoin(last, pose)
        if self._detour is not None:
            if self._make_detour(self._detour, pose, linger):
                return
        elif self.progress.activity == WAITING:
            self._wait(pose, step_s, linger)
        elif step_s <= self.stale_after_s:  # a gap in odometry must not count as slow driving
            climbed_m = 0.0 if self._cruise.is_level else abs(pose.z_m - last.z_m)
            climbed_s = climbed_m / self._cruise.climb_mps
            self._driven_m += max(step_m, climbed_s * self._field.speed_mps)
            self._driving_s += step_s
        if self.progress.activity in (DRIVING, RETURNING):
            self._travel(pose)
        if self.progress.activity == WAITING:
            self._hold_position(pose)
        elif self.progress.activity == DONE:
            self.halt()

    def _rejoin(self, left: Odometry, pose: Odometry) -> None:
        """It was moved while halted, so the straight way back to its line may not be free."""
        progress, here = self.progress, np.array([pose.x_m, pose.y_m])
        if progress.activity == RETURNING:
            self._leg_started = False
        elif progress.activity != DONE:
            start = self._detour.start if self._detour else np.array([left.x_m, left.y_m])
            self._detour, progress.detour = _Detour(start, 0.0, is_over=True), DRIVING
            self._start_leg(self._path_between(here, start))

    def _make_detour(self, detour: _Detour, pose: Odometry, linger: bool) -> bool:
        """One step of it. False once the vehicle is back on its route."""
        progress, here = self.progress, np.array([pose.x_m, pose.y_m])
        if progress.detour == WAITING:
            spare_s = self._spare_s(pose, self._left_m) - self._later_wait_s - detour.back_s
            if linger and spare_s > 0:
                self._hold_position(pose)
                return True
            detour.is_over, progress.detour = True, DRIVING
            is_back = math.dist(here, detour.start) <= _OFF_ROUTE_M and progress.activity == DRIVING
            if is_back or math.dist(here, detour.start) <= _SAME_PLACE_M:
                return self._end_detour()
            self._start_leg(self._path_between(here, detour.start))
        status = self._drive(pose)
        if not (status.arrived or status.failure):
            return True
        if detour.is_over:
            return self._end_detour()
        progress.detour = WAITING
        self._hold_position(pose)
        return True

    def _end_detour(self) -> bool:
        self._detour, self.progress.detour = None, ""
        if self.progress.activity == DRIVING and self._leg_started:
            route = Route(self._line)
            along_m = max(route.length_m - self._left_m, 0.0)
            rest = self._line[:-1][route.arc_m[:-1] > along_m]
            self._line = np.vstack([route.at(along_m), rest, self._line[-1]])
            self._start_leg(self._line)
        return False

    @property
    def _later_wait_s(self) -> float:
        first = self.progress.leg + (self.progress.activity == WAITING)
        return sum(leg.wait_s for leg in self._schedule.legs[first:])

    def _why_lost(self, pose: Odometry) -> str:
        """Refuse to start far from the route, which usually means that the frames disagree."""
        route = Route(np.vstack([leg.line for leg in self._schedule.legs]))
        here = np.array([pose.x_m, pose.y_m])
        off_m = math.dist(here, route.at(route.nearest_m(here)))
        if off_m <= _LOST_M + self._field.position_error_m:
            return ""
        return (
            f"it did not leave: it is at ({pose.x_m:.0f}, {pose.y_m:.0f}), {off_m:.0f} m from its "
            "route. Put it at the depot, and check that its map has the scenario's origin"
        )

    def _travel(self, pose: Odometry) -> None:
        progress, legs = self.progress, self._schedule.legs
        if not self._leg_started:
            self._leg_started, self._line = True, self._line_from(pose)
            self._start_leg(self._line)
        status = self._drive(pose)
        self._left_m = status.left_m
        if progress.activity == RETURNING:
            if status.failure:
                progress.reason += f", and it could not get there: {status.failure}"
            if status.arrived or status.failure:
                progress.activity = DONE
        elif status.failure:
            progress.missed(legs[progress.leg : progress.leg + 1], status.failure)
            if progress.leg == len(legs) - 1:
                progress.reason = f"it could not get home: {status.failure}"
            self._next_leg()
        elif not status.arrived:
            self._turn_home_if_late(pose, status.left_m)
        elif legs[progress.leg].wait_s > 0:
            # When running late, shorten all the remaining stops by the same share.
            planned_s = sum(leg.wait_s for leg in legs[progress.leg :])
            share = min(max(self._spare_s(pose, 0.0) / planned_s, 0.0), 1.0)
            progress.activity, self._arrival_s = WAITING, pose.time_s
            self._leave_s = pose.time_s + legs[progress.leg].wait_s * share
        else:
            self._next_leg()

    def _wait(self, pose: Odometry, step_s: float, linger: bool) -> None:
        legs, index = self._schedule.legs, self.progress.leg
        if pose.time_s < self._leave_s - 1e-6:
            return
        if linger and self._spare_s(pose, 0.0) > self._later_wait_s + step_s:
            return
        short = pose.time_s - self._arrival_s < legs[index].wait_s - 1e-3
        self.progress.made(legs[index], self._arrival_s, pose, "cut short: late" if short else "")
        self._next_leg()

    def _next_leg(self) -> None:
        self._leg_started = False
        if self.progress.leg + 1 < len(self._schedule.legs):
            self.progress.activity, self.progress.leg = DRIVING, self.progress.leg + 1
        else:
            self.progress.activity = DONE

    def _line_from(self, pose: Odometry) -> Floats:
        here = np.array([pose.x_m, pose.y_m])
        if self.progress.activity == RETURNING:
            return self._path_between(here, self._schedule.legs[-1].line[-1])
        line = self._schedule.legs[self.progress.leg].line
        if math.dist(here, line[0]) <= _OFF_ROUTE_M + self._field.position_error_m:
            return line
        if self.progress.leg == 0 and not self._is_restarted:
            # Go to the leg's start, since the nearest point may be the end of a closed tour.
            return np.vstack([self._path_between(here, line[0]), line[1:]])
        # After a failed leg or a restart, join the leg where it is nearest.
        route = Route(line)
        along_m = route.nearest_m(here)
        return np.vstack([self._path_between(here, route.at(along_m)), line[route.arc_m > along_m]])

    def _path_between(self, start: Floats, goal: Floats) -> Floats:
        if not self._field.obstacles and self._field.boundary is None:
            return np.array([start, goal])
        from mdg_ros.planning.geometry.free_space import free_path

        return free_path(self._field, start, goal)

    def _way_s(self, line: Floats) -> float:
        return self._travel_time_s(self._field.pace.level_m(line))

    def _travel_time_s(self, distance_m: float) -> float:
        ideal_s = self._driven_m / self._field.speed_mps + _PRIOR_WEIGHT_S
        slowdown = (self._driving_s + _PRIOR_SLOWDOWN * _PRIOR_WEIGHT_S) / ideal_s
        return distance_m / self._field.speed_mps * max(slowdown, 1.0)

    def _time_left_s(self, pose: Odometry) -> float:
        reserve_s = self._reserve_s + self._landing_s
        return self._schedule.deadline_s - pose.time_s - reserve_s

    def _spare_s(self, pose: Odometry, leg_left_m: float) -> float:
        """The time that is left for stops, after driving the rest of the route."""
        along_m = self._schedule.legs[self.progress.leg].along_m - leg_left_m
        rest_m = self._level_m[1][-1] - float(np.interp(along_m, *self._level_m)) - min(along_m, 0)
        return self._time_left_s(pose) - self._travel_time_s(rest_m)

    def _turn_home_if_late(self, pose: Odometry, leg_left_m: float) -> None:
        if pose.time_s < self._next_check_s or self._spare_s(pose, leg_left_m) >= 0:
            return
        here, home = np.array([pose.x_m, pose.y_m]), self._schedule.legs[-1].line[-1]
        home_s = self._way_s(self._path_between(here, home))
        slack_s = self._time_left_s(pose) - home_s - self._limits.u_turn_s
        if slack_s > 0:
            # Each second of driving away also adds one to the way home.
            self._next_check_s = pose.time_s + slack_s / 2
        elif slack_s > self._spare_s(pose, leg_left_m):
            self.go_home("it turned home to keep its time limit")
