import math
from dataclasses import replace

import pytest
from vehicles.contract import Rig, VehicleContract

from mdg_ros.mission.messages import Odometry, Velocity
from mdg_ros.mission.role import Role
from mdg_ros.vehicles.simulated import SimulatedBase, Unicycle, step_s
from mdg_ros.vehicles.velocity import VelocityVehicle


def built_in_rig(bus, scenario):
    body, step = Unicycle(scenario), step_s(scenario)
    base = SimulatedBase(bus.port("base"), body, step, scenario.settings.mission.period_s)
    vehicle = VelocityVehicle(bus.port("mobile_sink"), scenario, step)
    return Rig(vehicle, [base], lambda: (body.pose.x_m, body.pose.y_m))


class PlainBase(Role):
    """Like Gazebo's and many real ones: odometry starts at zero, and a command lasts for ever."""

    def __init__(self, port, scenario):
        super().__init__(port)
        self.body, self.command, self.wake_s = Unicycle(scenario), Velocity(0.0), self.now_s
        self.body.pose = Odometry(0.0, 0.0, 0.0, 0.0, 0.0, frame="odom")

    def handlers(self):
        return {Velocity: lambda command: setattr(self, "command", command)}

    def wake(self):
        self.body.move(self.command, 0.1)
        self.send(replace(self.body.pose, time_s=self.now_s, frame="odom"))
        self.wake_s = round(self.now_s + 0.1, 6)


def plain_rig(bus, scenario, heading_rad=2.0):
    base, (east_m, north_m) = PlainBase(bus.port("base"), scenario), scenario.depot

    def where():
        pose = base.body.pose
        bearing_rad, distance_m = math.atan2(pose.y_m, pose.x_m), math.hypot(pose.x_m, pose.y_m)
        return (
            east_m + distance_m * math.cos(bearing_rad + heading_rad),
            north_m + distance_m * math.sin(bearing_rad + heading_rad),
        )

    return Rig(VelocityVehicle(bus.port("mobile_sink"), scenario), [base], where, heading_rad)


class TestBuiltInBase(VehicleContract):
    @pytest.fixture
    def make_rig(self):
        return built_in_rig


class TestOdometryThatStartsAtTheDepotWithAHeading(VehicleContract):
    kind = "cmd_vel"

    @pytest.fixture
    def make_rig(self):
        return plain_rig
