"""Any base that takes `cmd_vel` and gives odometry, on the ground or in the air."""

from __future__ import annotations

import math

from mdg_ros.arrays import Floats
from mdg_ros.mission.legs import TourLegs
from mdg_ros.mission.messages import Odometry, Velocity
from mdg_ros.mission.role import Port
from mdg_ros.mission.vehicle import DONE, RETURNING
from mdg_ros.scenario.model import Scenario
from mdg_ros.vehicles.follower import Climb, Follower
from mdg_ros.vehicles.leg_vehicle import LegStatus, LegVehicle

_STUCK_S, _STUCK_M = 30.0, 0.2
_CLIMB_TAU_S = 1.5  # the altitude controller's time constant
_AT_HEIGHT_M, _LANDED_M, _OVER_DEPOT_M = 1.0, 0.1, 1.0


class CmdVelVehicle(LegVehicle):
    sends = (Velocity,)

    def __init__(self, port: Port, scenario: Scenario, step_s: float = 0.1) -> None:
        """`step_s` is the time expected between odometry messages, until it has been measured."""
        super().__init__(port, scenario)
        self.stale_after_s = max(1.0, 2.5 * step_s)
        braking_s = self._limits.speed_mps / self._limits.max_acceleration_mps2
        self.coasts_s = 2 * self.stale_after_s + braking_s
        self._step_s = step_s
        self._stuck_s = _STUCK_S + self._limits.u_turn_s
        self._last_odometry_s = -math.inf
        self._speed_mps = self._stalled_s = 0.0
        self._owns_cmd_vel = self._is_landing = False
        self._ground_m: float | None = None

    def begin(self, schedule: TourLegs, first_leg: int = 0) -> None:
        super().begin(schedule, first_leg)
        self._owns_cmd_vel, self._is_landing = True, False
        self._z_m = float(self._cruise.z_m(schedule.legs[self.progress.leg].line[0]))
        """The height that a drone should have where it is."""

    def update(self, pose: Odometry, linger: bool) -> None:
        if pose.time_s - self._last_odometry_s <= self.stale_after_s:
            self._step_s += (pose.time_s - self._last_odometry_s - self._step_s) / 4
        self._last_odometry_s = pose.time_s
        if self._schedule.altitude_m:
            self._fly(pose, linger)
        else:
            super().update(pose, linger)

    def halt(self) -> None:
        self._speed_mps, self._stalled_s = 0.0, 0.0
        if self._owns_cmd_vel:  # before the first tour, the operator may be teleoperating
            self.send(Velocity(self.now_s))

    def _hold_position(self, pose: Odometry) -> None:
        self._speed_mps = 0.0
        self.send(Velocity(self.now_s, climb_mps=self._climb_mps(self._altitude_error_m(pose))))

    def _start_leg(self, line: Floats) -> None:
        self._follower = Follower(line, self._limits)
        self._climb = Climb(line, self._cruise, self._limits)
        self._nearest_m, self._stalled_s = math.inf, 0.0

    def _drive(self, pose: Odometry) -> LegStatus:
        follower, climb = self._follower, self._climb
        speed_mps, turn_radps = follower.steer(pose, self._speed_mps, self._step_s)
        speed_mps = min(speed_mps, climb.most_mps(follower.left_m, self._step_s))
        self._z_m = climb.z_m(follower.left_m)
        climb_m = self._altitude_error_m(pose)
        at_height = abs(climb_m) <= _AT_HEIGHT_M
        if self._is_stuck(follower.left_m + abs(climb_m)):
            self.halt()
            what = "no headway" if at_height else "no nearer to vehicle.altitude_m"
            return LegStatus(follower.left_m, failure=f"{what} for {self._stuck_s:.0f} s")
        change_mps = self._limits.max_acceleration_mps2 * self._step_s
        if follower.arrived and at_height and self._speed_mps <= change_mps:
            return LegStatus(follower.left_m, arrived=True)
        low_mps, high_mps = self._speed_mps - change_mps, self._speed_mps + change_mps
        self._speed_mps = min(max(speed_mps if at_height else 0.0, low_mps), high_mps)
        ahead_m = climb.z_m(follower.left_m - self._speed_mps * self._step_s) - self._z_m
        climb_mps = self._climb_mps(climb_m, ahead_m / self._step_s)
        self.send(Velocity(self.now_s, self._speed_mps, turn_radps, climb_mps))
        return LegStatus(follower.left_m)

    def _is_stuck(self, left_m: float) -> bool:
        self._stalled_s += self._step_s
        if left_m < self._nearest_m - _STUCK_M:
            self._nearest_m, self._stalled_s = left_m, 0.0
        return self._stalled_s > self._stuck_s

    def _altitude_error_m(self, pose: Odometry) -> float:
        """How far below its altitude a drone is. Always 0 for a rover, even on a slope."""
        return self._z_m - pose.z_m if self._schedule.altitude_m else 0.0

    def _climb_mps(self, rise_m: float, slope_mps: float = 0.0) -> float:
        most_mps = self._cruise.climb_mps
        return min(max(slope_mps + rise_m / _CLIMB_TAU_S, -most_mps), most_mps)

    def _fly(self, pose: Odometry, linger: bool) -> None:
        """Fly the tour, then land: descend to the height of the first odometry message."""
        if self._ground_m is None:
            kept = self.load("ground_m")
            self._ground_m = pose.z_m if kept is None else kept
            self.save("ground_m", self._ground_m)
        above_m = pose.z_m - self._ground_m
        if not self._is_landing:
            depot = self._schedule.legs[-1].line[-1]
            down_m = float(self._cruise.z_m(depot)) - self._ground_m
            settling_s = 3 * _CLIMB_TAU_S * (down_m > _LANDED_M)
            self._landing_s = down_m / self._cruise.climb_mps + settling_s
            super().update(pose, linger)
            is_over_depot = math.dist((pose.x_m, pose.y_m), depot) <= _OVER_DEPOT_M
            if self.progress.activity != DONE or not is_over_depot:
                return
            self.progress.activity, self._is_landing, self._nearest_m = RETURNING, True, math.inf
        if above_m <= _LANDED_M or self._is_stuck(above_m):
            self.progress.activity = DONE
            self.halt()
        else:
            self.send(Velocity(self.now_s, climb_mps=self._climb_mps(-above_m)))
