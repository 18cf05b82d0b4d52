"""Each kind of drone follows the ground: on its tour, on its way home, and when its node ends."""

import os
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hills import hill, hilly
from mavlink_rig import rig_maker
from vehicles.drive import Drive, Rig
from vehicles.mavlink.test_mission import errors_of, flown_on

from mdg_ros.graph.vehicles import check_vehicle, with_mission_margins
from mdg_ros.mission import messages as m
from mdg_ros.planning.geometry.cruise import Cruise
from mdg_ros.scenario.load import load_scenario
from mdg_ros.simulation.base import SimulatedBase, Unicycle
from mdg_ros.vehicles.cmd_vel import CmdVelVehicle

OVER_AND_BACK = [(0, 0, 0), (260, 0, 3), (260, 40, 0), (0, 0, 0)]
KINDS = ["cmd_vel", "ardupilot", "px4", "sitl"]


def ridge(x, y):
    return hill(120, 0, 45, 45)(x, 0 * y)


def by_cmd_vel(bus, scenario):
    body = Unicycle(scenario)
    body.pose = replace(body.pose, z_m=0.0)
    base = SimulatedBase(bus.port("base"), scenario, body, 0.1)
    rig = Rig(
        lambda port: CmdVelVehicle(port, scenario), [base], lambda: (body.pose.x_m, body.pose.y_m)
    )
    rig.z_m = lambda: body.pose.z_m
    return rig


class Flight(Drive):
    def __init__(self, folder, kind, **vehicle):
        limits = {"acceleration_mps2": 2.5} | vehicle
        scenario = hilly(folder, ridge, [(260, 0)], vehicle=limits, mission={"period_s": 600})
        scenario = with_mission_margins(scenario, "cmd_vel" if kind == "cmd_vel" else "mavlink")
        self.above_m = []
        super().__init__(scenario, by_cmd_vel if kind == "cmd_vel" else rig_maker(kind))
        self.set_off(OVER_AND_BACK)

    def wake(self):
        super().wake()
        (x, y), rig = self.track[-1], self.rig
        z_m = rig.stand_in.z_m if hasattr(rig, "stand_in") else rig.z_m()
        if np.hypot(x, y) > 5:
            self.above_m.append(z_m - ridge(x, y))

    def check_heights(self):
        print(f"{min(self.above_m):.1f} to {max(self.above_m):.1f} m above the ground")
        assert 17 <= min(self.above_m) <= max(self.above_m) <= 40


@pytest.fixture
def fly(tmp_path):
    with ExitStack() as stack:

        def make(kind, **vehicle):
            flight = Flight(tmp_path, kind, **vehicle)
            stack.callback(flight.bus.stop)
            return flight

        yield make


@pytest.mark.parametrize("kind", KINDS)
def test_a_tour_follows_the_ground(fly, kind):
    flight = fly(kind)
    report = flight.finish()
    assert report.completed and report.stops[0].reached
    flight.check_heights()


@pytest.mark.parametrize("kind", KINDS)
def test_the_way_home_follows_it_after_a_pause_on_a_slope(fly, kind):
    flight = fly(kind)
    flight.run_until(lambda: flight.track[-1][0] > 80)
    flight.operator.pause()
    flight.run_for(10)
    flight.operator.resume()
    flight.run_until(lambda: flight.track[-1][0] > 220)
    assert flight.operator.return_home()[0]
    assert "called it home" in flight.finish().reason and flight.distance_m((0, 0)) < 3
    flight.check_heights()


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_node_that_ends_does_not_send_its_drone_straight_through_a_hill(fly, kind):
    flight = fly(kind)
    flight.run_until(lambda: flight.track[-1][0] > 220)
    flight.shut_down()
    flight.run_until(lambda: not flight.rig.stand_in.is_armed)
    assert flight.distance_m((0, 0)) < 3
    flight.check_heights()


@pytest.mark.parametrize("kind", KINDS[:2])
def test_a_drone_that_is_short_of_time_allows_for_the_climb_home(fly, kind):
    flight = fly(kind, endurance_s=200, climb_mps=1.0)
    report = flight.finish()
    assert "time limit" in report.reason and flight.distance_m((0, 0)) < 3
    assert report.time_s - report.left_s <= 200


def test_the_stand_in_has_ground_to_hit(fly):
    flight = fly("ardupilot")
    flight.run_until(lambda: flight.track[-1][0] > 250)
    stand_in = flight.rig.stand_in
    stand_in.switch(stand_in.autopilot.modes.rtl)
    assert not flight.finish().completed
    assert stand_in.body.has_crashed and 120 < stand_in.xy[0] < 200


def test_flying_on_the_globe_without_terrain_says_so_once(tmp_path, caplog):
    scenario = hilly(tmp_path, ridge, [(260, 0)])
    check_vehicle(scenario, "mavlink")
    assert not caplog.text
    check_vehicle(hilly(tmp_path, ridge, [(260, 0)], terrain=None), "mavlink")
    assert caplog.text.count("flat ground is assumed") == 1


@pytest.mark.slow
@pytest.mark.parametrize("firmware", ["ardupilot", "sitl"])
def test_a_mission_on_a_real_mountain(firmware):
    if not (data := os.environ.get("MDG_DATA")):
        pytest.skip("MDG_DATA is not set")
    overrides = ["mission.periods=1", "mission.period_s=2500", "mission.travel_budget_m=15000"]
    scenario = load_scenario(Path(data, "../scenarios/hills.yaml"), overrides)
    scenario = with_mission_margins(scenario, "mavlink")
    summary, heard = flown_on(firmware, scenario)
    poses = np.array([(pose.x_m, pose.y_m, pose.z_m) for pose in heard[m.Odometry]])
    poses = poses[np.hypot(*poses[:, :2].T) > 10]
    above_m = poses[:, 2] - Cruise.of(scenario).ground_m(poses[:, :2])
    print(f"{above_m.min():.1f} to {above_m.max():.1f} m, times off by {errors_of(heard)}")
    assert 35 <= above_m.min() <= above_m.max() <= 120
    assert summary["silent"] == [] and summary["delivered_kbit"] > 0.99 * summary["sensed_kbit"]
    assert heard[m.TourReport][0].completed and abs(errors_of(heard)[0]) < 0.1
