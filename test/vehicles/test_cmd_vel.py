import math
from dataclasses import replace

import numpy as np
import pytest
import shapely
from builders import small_scenario
from vehicles.contract import VehicleContract
from vehicles.drive import DEPOT, TOUR, Drive, Rig, shifted

from mdg_ros.graph.vehicles import control_step_s, with_mission_margins
from mdg_ros.mission.messages import Odometry, Velocity
from mdg_ros.mission.role import Role
from mdg_ros.simulation.base import SimulatedBase, Unicycle
from mdg_ros.vehicles.cmd_vel import CmdVelVehicle


def rig_of(scenario, base, where, heading_rad=0.0, step_s=0.1):
    return Rig(lambda port: CmdVelVehicle(port, scenario, step_s), [base], where, heading_rad)


def built_in_rig(bus, scenario):
    body, step = Unicycle(scenario), control_step_s(scenario)
    base = SimulatedBase(bus.port("base"), scenario, body, step)
    return rig_of(scenario, base, lambda: (body.pose.x_m, body.pose.y_m), step_s=step)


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

    return rig_of(scenario, base, where, heading_rad)


@pytest.mark.slow
class TestBuiltInBase(VehicleContract):
    @pytest.fixture
    def make_rig(self):
        return built_in_rig


class TestOdometryThatStartsAtTheDepotWithAHeading(VehicleContract):
    kind = "cmd_vel"

    @pytest.fixture
    def make_rig(self):
        return plain_rig


class Multicopter(PlainBase):
    """Stands on the ground at first, and its velocity follows commands with a lag, so it skids."""

    def __init__(self, port, scenario):
        super().__init__(port, scenario)
        self.place, self.velocity, self.yaw_rad = np.append(scenario.depot, 0.0), np.zeros(3), 0.0
        self.track = []

    def wake(self):
        command = self.command
        self.yaw_rad += command.turn_radps * 0.1
        east, north = (command.speed_mps * f(self.yaw_rad) for f in (math.cos, math.sin))
        self.velocity += (np.array([east, north, command.climb_mps]) - self.velocity) / 3
        self.place += self.velocity * 0.1
        self.place[2] = max(self.place[2] - 0.02, 0.0)  # and it sinks
        x_m, y_m, z_m = self.place.tolist()
        self.track.append((x_m, y_m, z_m))
        self.send(Odometry(self.now_s, x_m, y_m, self.yaw_rad, command.speed_mps, z_m=z_m))
        self.wake_s = round(self.now_s + 0.1, 6)


class TestDrone(VehicleContract):
    kind, settings, overhead_s = "gazebo", {"altitude_m": 10}, 16.0

    @pytest.fixture
    def make_rig(self):
        def make(bus, scenario):
            drone = Multicopter(bus.port("base"), scenario)
            return rig_of(scenario, drone, lambda: tuple(drone.place[:2]))

        return make

    def test_leaves_the_depot_only_at_its_altitude_and_lands_there(self, drive):
        drive.set_off()
        drive.finish()
        track = np.array(drive.rig.hardware[0].track)
        away = np.linalg.norm(track[:, :2] - DEPOT, axis=1) > 0.5
        assert abs(track[away, 2] - 10).max() <= 1
        assert track[-1, 2] <= 0.1


def drive_of(make_rig, **vehicle):
    scenario = small_scenario(depot=list(DEPOT), mission={"period_s": 3600}, vehicle=vehicle)
    return Drive(with_mission_margins(scenario), make_rig)


def test_drives_no_further_than_planned_and_keeps_to_the_line():
    rng = np.random.default_rng(0)
    headings = np.cumsum(rng.normal(0, 1, 30))
    pieces = np.c_[np.cos(headings), np.sin(headings)] * rng.exponential(4, (30, 1))
    tour = [(x, y, 2.0 * (rng.random() < 0.3)) for x, y in (DEPOT + pieces.cumsum(0)).tolist()]
    tour = [(*DEPOT, 0), *tour, (*DEPOT, 0)]
    drive, line = drive_of(built_in_rig), shapely.LineString([place[:2] for place in tour])
    drive.set_off(tour)
    assert 0.98 * line.length < drive.finish().travel_m <= line.length
    assert line.distance(shapely.points(drive.track)).max() < 0.2


def test_commands_keep_to_the_limits_even_if_turning_takes_a_minute():
    drive = drive_of(plain_rig, speed_mps=2, acceleration_mps2=0.5, turn_rate_radps=0.05)
    commands, base = [], drive.rig.hardware[0]
    drive.set_off([(*DEPOT, 0), (*np.add(DEPOT, (-8, 18)), 2), (*DEPOT, 0)])
    drive.run_until(lambda: commands.append(base.command) or drive.reports)
    assert drive.reports[0].completed
    speeds_mps = [command.speed_mps for command in commands]
    assert max(speeds_mps) == 2 and abs(np.diff(speeds_mps)).max() <= 0.5 * 0.1 + 1e-6
    assert max(abs(command.turn_radps) for command in commands) == 0.05


def parked_at(x_m, y_m):
    def make(bus, scenario):
        rig = plain_rig(bus, scenario, heading_rad=0.0)
        rig.hardware[0].body.pose = Odometry(0.0, x_m - DEPOT[0], y_m - DEPOT[1], 0.0, 0.0)
        return rig

    return make


def test_parked_beside_the_end_of_a_closed_tour_it_still_drives_all_of_it():
    drive = drive_of(parked_at(20, -4))
    drive.set_off([(*DEPOT, 0), (35, -10, 0), (20, 5, 0), (*DEPOT, 0)])
    assert drive.finish().completed
    assert drive.gaps_m((35, -10)).min() < 0.5


def test_stays_put_if_its_map_is_not_the_scenarios():
    drive = drive_of(parked_at(1700, 0))
    drive.set_off()
    assert drive.run_for(5) == 0
    assert "1666 m from its route" in drive.finish().reason
    assert [stop.reached for stop in drive.reports[0].stops] == [False] * 3


@pytest.mark.parametrize(
    ("vehicle", "reason"), [({}, "no headway"), ({"altitude_m": 10}, "vehicle.altitude_m")]
)
def test_a_base_that_cannot_move_gives_up_each_leg_and_says_why(vehicle, reason):
    drive = drive_of(plain_rig, **vehicle)
    drive.rig.hardware[0].body.move = lambda command, seconds: None
    drive.set_off(TOUR[:3])
    report = drive.finish()
    assert not report.completed and reason in report.stops[0].reason
    assert drive.rig.hardware[0].command.speed_mps == 0


def test_odometry_that_is_reset_in_mid_tour_does_not_lead_it_through_the_barn():
    drive = drive_of(plain_rig)
    drive.set_off()
    drive.run_to((28, -8))
    drive.distort = lambda pose: replace(pose, x_m=0.0, y_m=0.0, yaw_rad=0.0)
    drive.run_for(1)
    assert drive.run_for(30) < 0.05 and "jumped" in drive.said("implausible_pose")[0].text


def test_a_heading_that_jumps_is_not_excused_by_its_turn_rate_nor_by_a_power_cut():
    def once(pose):
        drive.distort = lambda pose: replace(pose, yaw_rad=pose.yaw_rad + 2)
        return replace(drive.distort(pose), turn_radps=20.0)

    drive = drive_of(plain_rig)
    drive.distort = once
    drive.run_for(1)
    assert "heading jumped" in drive.said("implausible_pose")[0].text
    drive.cut_power()
    drive.restart(autostart=True)
    drive.offer()
    assert drive.run_for(10) == 0


def test_a_base_that_was_rebooted_at_the_depot_facing_another_way_waits_for_start():
    drive = drive_of(plain_rig)
    drive.set_off([(*DEPOT, 0), (28, -4, 0), (*DEPOT, 0)])
    drive.finish()
    drive.distort = lambda pose: None
    drive.run_for(60)
    body = drive.rig.hardware[0].body
    drive.distort, body.pose = shifted(0), Odometry(0.0, 0.0, 0.0, 0.0, 0.0)
    drive.run_for(1)
    drive.offer(leaves_s=drive.now_s)
    assert drive.run_for(10) == 0 and "heading jumped" in drive.said("implausible_pose")[0].text
    assert drive.operator.start()[0] and drive.run_for(10) > 3


def test_driven_behind_a_shed_while_paused_it_comes_back_round_it():
    shed = shapely.box(26, -4, 34, 4)
    scenario = small_scenario(depot=list(DEPOT), obstacles=[shed.exterior.coords[:-1]])
    drive = Drive(with_mission_margins(scenario, "cmd_vel"), parked_at(*DEPOT))
    drive.set_off([(*DEPOT, 0), (45, -10, 2), (*DEPOT, 0)])
    drive.run_to((30, -10))
    drive.operator.pause()
    body = drive.rig.hardware[0].body
    for x_m, y_m in shapely.LineString([(9, 0), (2, 0), (2, 18), (10, 18)]).segmentize(0.1).coords:
        body.pose = replace(body.pose, x_m=x_m, y_m=y_m)
        drive.run_for(0.1)
    assert drive.operator.resume()[0] and drive.finish().completed
    assert shapely.LineString(drive.track).distance(shed) > 0.5


def test_a_teleoperated_base_is_not_said_to_be_paused_or_at_home():
    drive = drive_of(plain_rig)
    drive.send(Velocity(drive.now_s, 1.0))
    drive.run_for(15)
    assert not drive.operator.pause()[0]
    drive.send(Velocity(drive.now_s))
    drive.run_for(2)
    assert "15 m from the depot" in drive.operator.return_home()[1]


def test_leaves_cmd_vel_to_the_operator_until_the_first_tour():
    drive = drive_of(plain_rig)
    drive.send(Velocity(drive.now_s, 0.3))
    drive.operator.pause()
    assert drive.run_for(2) > 0.5
