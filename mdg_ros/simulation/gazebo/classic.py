"""The rover in Gazebo Classic 11, which is stepped in lockstep with the mission's clock."""

from __future__ import annotations

import math
import signal
import time
from contextlib import ExitStack
from pathlib import Path

from mdg_ros.errors import InputError, MissionError
from mdg_ros.files import write_whole
from mdg_ros.mission.messages import Odometry, Velocity
from mdg_ros.scenario.model import Scenario
from mdg_ros.simulation.base import Body
from mdg_ros.simulation.gazebo import server
from mdg_ros.simulation.gazebo.sdf import PHYSICS_STEP_S, check_clearance, world_sdf
from mdg_ros.simulation.gazebo.transport import Client, decode, encode

_TIMEOUT_S = 60.0
_MAX_TURN_RADPS = 3.0  # the plugin takes the rate as an angle, which wraps at pi


def check(scenario: Scenario, is_here: bool) -> None:
    if scenario.settings.vehicle.altitude_m:
        raise InputError(
            "vehicle.altitude_m is not 0, and Gazebo Classic has only the rover: set it to 0, or "
            "fly in Gazebo Harmonic or with the vehicle mavlink-stand-in"
        )
    check_clearance(scenario, is_here)
    if is_here and (why := server.why_missing()):
        raise InputError(why)


class ClassicRover(Body):
    """Its pose is Gazebo's ground truth."""

    def __init__(self, scenario: Scenario, folder: Path) -> None:
        """The world file and Gazebo's log are written to `folder`."""
        super().__init__(scenario)
        self._scenario, self._folder = scenario, folder
        self._steps, self._time_s, self._speed_mps = 0, 0.0, 0.0
        self._resources = ExitStack()

    def open(self) -> None:
        world = world_sdf(self._scenario, classic=True, start=self.pose)
        write_whole(self._folder / server.WORLD, world)
        self.process, self.port = server.start(self._folder)
        self._resources.callback(self.process.wait)
        self._resources.callback(self.process.kill)
        try:
            client = self._resources.enter_context(self._connect())
            self._wheels = client.advertise("/gazebo/mdg/rover/vel_cmd", "gazebo.msgs.Pose")
            self._clock = client.advertise("/gazebo/mdg/world_control", "gazebo.msgs.WorldControl")
            self._poses = client.subscribe(
                "/gazebo/mdg/pose/local/info", "gazebo.msgs.PosesStamped"
            )
            self.move(Velocity(0.0), 0.2)
        except OSError as error:
            self.close()
            log = self._folder / server.LOG
            raise MissionError(f"Gazebo Classic did not start ({error}): see {log}") from None

    def move(self, command: Velocity, seconds: float) -> None:
        self._time_s += seconds
        if (steps := round(self._time_s / PHYSICS_STEP_S) - self._steps) <= 0:
            return
        self._drive(command, seconds)
        # Freeze the process between steps: when only paused, Gazebo keeps sending empty messages,
        # and queues those that we do not read.
        self.process.send_signal(signal.SIGCONT)
        x_m, y_m, yaw_rad = self._step(steps)
        self.process.send_signal(signal.SIGSTOP)
        last = self.pose
        ahead_m = (x_m - last.x_m) * math.cos(yaw_rad) + (y_m - last.y_m) * math.sin(yaw_rad)
        turned_rad = math.remainder(yaw_rad - last.yaw_rad, math.tau)
        self.pose = Odometry(0.0, x_m, y_m, yaw_rad, ahead_m / seconds, turned_rad / seconds)

    def close(self) -> None:
        self._resources.close()

    def _connect(self) -> Client:
        until = time.monotonic() + _TIMEOUT_S
        while True:
            try:
                return Client(self.port, _TIMEOUT_S)
            except ConnectionRefusedError:
                if self.process.poll() is not None or time.monotonic() > until:
                    raise
                time.sleep(0.05)

    def _drive(self, command: Velocity, seconds: float) -> None:
        """The drive plugin applies no limits, and turns clockwise for a positive yaw rate."""
        change_mps = self._limits.max_acceleration_mps2 * seconds
        self._speed_mps += min(max(command.speed_mps - self._speed_mps, -change_mps), change_mps)
        max_radps = min(self._limits.turn_rate_radps, _MAX_TURN_RADPS)
        half = -min(max(command.turn_radps, -max_radps), max_radps) / 2
        position = encode({1: float(self._speed_mps), 2: 0.0, 3: 0.0})
        orientation = encode({2: 0.0, 3: 0.0, 4: math.sin(half), 5: math.cos(half)})
        self._wheels.send(encode({3: position, 4: orientation}))

    def _step(self, steps: int) -> tuple[float, float, float]:
        """Run this many physics steps, and return x, y and yaw.

        A pose is sent only in the step in which it changed, and a busy Gazebo drops messages. If
        the last one is lost, one more step is run to get another.
        """
        while True:
            self._steps += steps
            self._clock.send(encode({3: steps}))
            steps, reached = 1, 0
            while reached < self._steps:
                message = decode(self._poses.receive())
                stamp = decode(message[1][0])
                reached = round((stamp[1][0] + stamp[2][0] / 1e9) / PHYSICS_STEP_S)
            for pose in map(decode, message[2]):
                if pose[1] == [b"rover"]:
                    position, orientation = decode(pose[3][0]), decode(pose[4][0])
                    # Roll and pitch are 0.
                    yaw_rad = 2 * math.atan2(orientation[4][0], orientation[5][0])
                    return position[1][0], position[2][0], math.remainder(yaw_rad, math.tau)
