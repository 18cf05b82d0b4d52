"""Any base that takes `cmd_vel` and gives odometry."""

from __future__ import annotations

import math

from mdg_ros.arrays import Floats
from mdg_ros.mission.messages import Odometry, Velocity
from mdg_ros.mission.role import Port
from mdg_ros.mission.schedule import Schedule
from mdg_ros.planning.site import Site
from mdg_ros.scenario.model import Scenario
from mdg_ros.vehicles.follower import Follower, Limits
from mdg_ros.vehicles.legs import Headway, LegVehicle

_STUCK_S, _STUCK_M = 30.0, 0.2


class VelocityVehicle(LegVehicle):
    sends = (Velocity,)

    def __init__(self, port: Port, scenario: Scenario, step_s: float = 0.1) -> None:
        """`step_s` is the time expected between odometry messages, until it has been measured."""
        super().__init__(port, Site.of(scenario))
        self.stale_after_s = max(1.0, 2.5 * step_s)
        self._limits = Limits.of(scenario.settings.vehicle)
        self._step_s = step_s
        self._seen_s = -math.inf
        self._speed_mps = 0.0
        self._in_charge = False

    def begin(self, schedule: Schedule, first_leg: int = 0) -> None:
        super().begin(schedule, first_leg)
        self._in_charge = True

    def update(self, pose: Odometry, linger: bool) -> None:
        if pose.time_s - self._seen_s <= self.stale_after_s:
            self._step_s += (pose.time_s - self._seen_s - self._step_s) / 4
        self._seen_s = pose.time_s
        super().update(pose, linger)

    def halt(self) -> None:
        self._speed_mps, self._stalled_s = 0.0, 0.0
        if self._in_charge:  # until the first tour, `cmd_vel` is the operator's
            self.send(Velocity(self.now_s))

    def _set_off(self, line: Floats) -> None:
        self._follower = Follower(line, self._limits)
        self._nearest_m, self._stalled_s = math.inf, 0.0

    def _drive(self, pose: Odometry) -> Headway:
        follower = self._follower
        speed_mps, turn_radps = follower.steer(pose, self._step_s)
        self._stalled_s += self._step_s
        if follower.left_m < self._nearest_m - _STUCK_M:
            self._nearest_m, self._stalled_s = follower.left_m, 0.0
        if self._stalled_s > _STUCK_S:
            self.halt()
            return Headway(follower.left_m, failure=f"no headway for {_STUCK_S:.0f} s")
        if not follower.arrived:
            change_mps = self._limits.acceleration_mps2 * self._step_s
            low_mps, high_mps = self._speed_mps - change_mps, self._speed_mps + change_mps
            self._speed_mps = min(max(speed_mps, low_mps), high_mps)
            self.send(Velocity(self.now_s, self._speed_mps, turn_radps))
        return Headway(follower.left_m, follower.arrived)
