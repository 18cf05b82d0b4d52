"""A simulated base: `cmd_vel` in, odometry out, as on a real one."""

from __future__ import annotations

import math

from mdg_ros.mission.messages import Odometry, Velocity
from mdg_ros.mission.role import Handlers, Port, Role
from mdg_ros.planning.geometry.cruise import Cruise
from mdg_ros.scenario.model import Scenario, period_at

_COMMAND_TIMEOUT_STEPS = 3
_IDLE_REPORTS_PER_PERIOD = 12


class Body:
    """The physics of a base, which starts at the depot."""

    def __init__(self, scenario: Scenario) -> None:
        self._limits = scenario.settings.vehicle
        x_m, y_m = scenario.depot.tolist()
        z_m = float(Cruise.of(scenario).z_m((x_m, y_m)))
        self.pose = Odometry(0.0, x_m, y_m, 0.0, 0.0, z_m=z_m)

    def open(self) -> None:
        """Start any external simulator, with the base at `pose`."""

    def close(self) -> None:
        """Stop any external simulator."""

    def move(self, command: Velocity, seconds: float) -> None:
        raise NotImplementedError


class Unicycle(Body):
    """Unicycle kinematics, within the vehicle's limits on speed, acceleration, turn and climb."""

    def move(self, command: Velocity, seconds: float) -> None:
        limits, pose = self._limits, self.pose
        acceleration_mps2 = limits.max_acceleration_mps2
        wanted_mps = min(max(command.speed_mps, -limits.speed_mps), limits.speed_mps)
        turn_radps = min(max(command.turn_radps, -limits.turn_rate_radps), limits.turn_rate_radps)
        ramp_s = min(abs(wanted_mps - pose.speed_mps) / acceleration_mps2, seconds)
        change_mps = math.copysign(ramp_s * acceleration_mps2, wanted_mps - pose.speed_mps)
        speed_mps = pose.speed_mps + change_mps
        distance_m = speed_mps * seconds - change_mps * ramp_s / 2
        heading = pose.yaw_rad + turn_radps * seconds / 2
        climb_mps = min(max(command.climb_mps, -limits.max_climb_mps), limits.max_climb_mps)
        self.pose = Odometry(
            pose.time_s,
            pose.x_m + distance_m * math.cos(heading),
            pose.y_m + distance_m * math.sin(heading),
            math.remainder(pose.yaw_rad + turn_radps * seconds, math.tau),
            speed_mps,
            turn_radps,
            pose.z_m + climb_mps * seconds * bool(limits.altitude_m),
        )


class SimulatedBase(Role):
    """It stops when commands time out, and then reports rarely so that time can skip ahead."""

    sends = (Odometry,)

    def __init__(self, port: Port, scenario: Scenario, body: Body, step_s: float) -> None:
        super().__init__(port)
        self._body, self._step_s = body, step_s
        self._idle_step_s = scenario.settings.mission.period_s / _IDLE_REPORTS_PER_PERIOD
        self._command, self._steps_left = Velocity(0.0), 0
        self._idle, self._moved_s = True, 0.0

    def handlers(self) -> Handlers:
        return {Velocity: self._on_command}

    def start(self) -> None:
        if saved := self.load("pose"):
            self._body.pose = Odometry(self.now_s, *saved)
        self._body.open()
        self._report()

    def stop(self) -> None:
        self._body.close()

    def wake(self) -> None:
        if not self._idle:
            command = self._command if self._steps_left else Velocity(self.now_s)
            self._steps_left = max(self._steps_left - 1, 0)
            # A simulated clock may have jumped while the first command was on its way.
            self._body.move(command, min(self.now_s - self._moved_s, 4 * self._step_s))
            pose = self._body.pose
            self._idle = not self._steps_left and abs(pose.speed_mps) < 0.01
            self.save("pose", [pose.x_m, pose.y_m, pose.yaw_rad, 0.0, 0.0, pose.z_m])
        self._report()

    def _on_command(self, command: Velocity) -> None:
        if math.isfinite(command.speed_mps + command.turn_radps + command.climb_mps):
            self._command, self._steps_left = command, _COMMAND_TIMEOUT_STEPS
            if self._idle:
                self._idle = False
                self._report()

    def _report(self) -> None:
        pose, self._moved_s = self._body.pose, self.now_s
        motion = (pose.yaw_rad, pose.speed_mps, pose.turn_radps, pose.z_m, pose.frame)
        self.send(Odometry(self.now_s, pose.x_m, pose.y_m, *motion))
        step_s = self._idle_step_s if self._idle else self._step_s
        self.wake_s = round((period_at(self.now_s + 1e-6, step_s) + 1) * step_s, 6)
