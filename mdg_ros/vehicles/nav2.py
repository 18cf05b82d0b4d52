"""A Nav2 robot, sent to one pose at a time.

Given a whole tour, Nav2 would finish as soon as it passed the tour's end, which is also its start.
Given only the stops, it would choose its own path and miss the sensors that upload as it passes. So
every waypoint is a goal of its own, and we time the stops.
"""

from __future__ import annotations

import math
from collections import deque
from importlib.util import find_spec
from typing import NamedTuple, Protocol

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.mission.messages import Notice, Odometry
from mdg_ros.mission.role import Port
from mdg_ros.mission.vehicle import DONE
from mdg_ros.scenario.model import Scenario
from mdg_ros.vehicles.leg_vehicle import LegStatus, LegVehicle

_FURTHEST_GOAL_M = 20.0  # a rolling costmap rejects a goal outside its window
_GOAL_TOLERANCE_M = 0.5  # twice Nav2's default
_PASSING_M = 1.0
_TIMEOUT_FACTOR, _RECOVERY_S = 3.0, 45.0


class Goal(NamedTuple):
    x_m: float
    y_m: float
    yaw_rad: float


class Navigator(Protocol):
    """The part of Nav2 that we use. Only `close` may block."""

    outcome: str | None
    """The latest goal's result: None while it runs, "" on success, or the reason for failure."""

    def go_to(self, goal: Goal) -> None:
        """Send a goal, which pre-empts any that is running."""

    def cancel(self) -> None:
        """Cancel our own goal, if any. Other clients' goals are left alone."""

    def limit_speed(self, speed_mps: float | None) -> None: ...

    def close(self) -> None:
        """Wait briefly until Nav2 has confirmed the last requests."""


class Nav2Vehicle(LegVehicle):
    sends = (Notice, Odometry)

    def __init__(
        self, port: Port, scenario: Scenario, navigator: Navigator, max_speed_mps: float
    ) -> None:
        super().__init__(port, scenario)
        self._navigator = navigator
        # A limit above a Nav2 controller's top speed would make it exceed that speed.
        self._speed_mps = min(self._field.speed_mps, max_speed_mps)
        self._passing_m = min(_PASSING_M, self._field.position_error_m / 2)
        self._goals: deque[Goal] = deque()
        self._is_sent = self._is_limited = False

    def start(self) -> None:
        if self._speed_mps < self._field.speed_mps:
            self.notify(
                "nav2_too_slow",
                f"Tours are planned for {self._field.speed_mps:g} m/s, but Nav2 is held to "
                f"{self._speed_mps:g}: lower vehicle.speed_mps, or raise nav2_max_speed_mps.",
            )

    def stop(self) -> None:
        self.halt()
        self._lift_limit()
        self._navigator.close()

    def halt(self) -> None:
        self._is_sent = False
        self._navigator.cancel()
        if self.progress.activity == DONE:
            self._lift_limit()

    def _start_leg(self, line: Floats) -> None:
        self._goals, self._is_sent = deque(_goals(line)), False

    def _drive(self, pose: Odometry) -> LegStatus:
        goals, here = self._goals, (pose.x_m, pose.y_m)
        while True:
            goal, is_last = goals[0], len(goals) == 1
            distance_m = math.dist(here, goal[:2])
            if not is_last and distance_m <= self._passing_m:
                outcome: str | None = ""  # the next goal takes over, with no stop
            elif is_last and not self._is_sent and distance_m <= _GOAL_TOLERANCE_M / 2:
                outcome = ""
            else:
                outcome = self._navigate_to(goal, distance_m)
            if outcome is None:
                places = [here, *(goal[:2] for goal in goals)]
                return LegStatus(sum(map(math.dist, places, places[1:])))
            if outcome:
                self.halt()
                outcome = f"Nav2 did not reach ({goal.x_m:.1f}, {goal.y_m:.1f}): {outcome}"
            if is_last:
                return LegStatus(distance_m, arrived=not outcome, failure=outcome)
            if outcome:
                self.notify("nav2_goal_skipped", f"{outcome}. Going on to the next corner.")
            goals.popleft()
            self._is_sent = False

    def _navigate_to(self, goal: Goal, distance_m: float) -> str | None:
        if not self._is_sent:
            self._is_sent = self._is_limited = True
            self._sent_s = self.now_s
            self._allowed_s = _TIMEOUT_FACTOR * distance_m / self._speed_mps + _RECOVERY_S
            self._navigator.limit_speed(self._speed_mps)
            self._navigator.go_to(goal)
        outcome = self._navigator.outcome
        if outcome is None and self.now_s > self._sent_s + self._allowed_s:
            return f"it was not there after {self._allowed_s:.0f} s"
        if outcome == "" and distance_m > max(self._field.position_error_m, _GOAL_TOLERANCE_M):
            return f"it reports success {distance_m:.1f} m away"
        return outcome

    def _lift_limit(self) -> None:
        if self._is_limited:
            self._is_limited = False
            self._navigator.limit_speed(None)


def _goals(line: Floats) -> list[Goal]:
    """Goals along a polyline. Each faces along its segment, so Nav2 need not turn on arrival."""
    goals = []
    for start, end in zip(line, line[1:], strict=False):
        yaw_rad = math.atan2(end[1] - start[1], end[0] - start[0])
        count = math.ceil(math.dist(start, end) / _FURTHEST_GOAL_M)
        goals += [Goal(x, y, yaw_rad) for x, y in np.linspace(start, end, count + 1)[1:].tolist()]
    return goals or [Goal(float(line[0, 0]), float(line[0, 1]), 0.0)]


def check(scenario: Scenario, is_here: bool) -> None:
    if scenario.settings.vehicle.altitude_m:
        raise InputError(
            "vehicle.altitude_m is not 0, and Nav2 stays on the ground: set it to 0, or choose "
            "the vehicle mavlink or cmd_vel"
        )
    for package in ("nav2_msgs", "tf2_msgs"):
        if is_here and not find_spec(package):
            raise InputError(
                f"the vehicle nav2 needs {package}: source the robot's ROS 2, or "
                f"`sudo apt install ros-$ROS_DISTRO-{package.replace('_', '-')}`"
            )
