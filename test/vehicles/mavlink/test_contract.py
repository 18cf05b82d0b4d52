"""The vehicles' contract, and what autopilots add to it.

It runs on the stand-in, and on ArduPilot's own simulator if MDG_ARDUPILOT names one.
"""

import itertools
import math

import numpy as np
import pytest
import shapely
from mavlink_rig import rig_maker
from pymavlink.dialects.v20 import common as mav
from vehicles.contract import VehicleContract
from vehicles.drive import DEPOT, PERIOD_S, TOUR

from mdg_ros.mission.legs import TourLegs
from mdg_ros.mission.messages import Battery
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.pace import Pace

FAST = {"speed_mps": 3.0}
BARN = shapely.box(35, -2, 50, 25)
BEHIND_BARN = (62, 30)
ROUND_BARN = [(*DEPOT, 0), (62, -10, 0), (*BEHIND_BARN, 20), (62, -10, 0), (*DEPOT, 0)]
LONG_LEG = [(*DEPOT, 0), (140, -10, 2), (*DEPOT, 0)]


class AutopilotContract(VehicleContract):
    kind = "mavlink"
    overhead_s, braking_s = 15.0, 4.0
    moves_closer = False  # it keeps to the mission that was uploaded and verified
    firmware, pilots_mode = "ardupilot", 5

    @pytest.fixture
    def make_rig(self):
        return rig_maker(self.firmware)

    @pytest.fixture
    def behind_barn(self, make_drive):
        drive = make_drive(vehicle=FAST, obstacles=[BARN.exterior.coords[:-1]])
        drive.set_off(ROUND_BARN)
        drive.run_until(lambda: drive.distance_m(BEHIND_BARN) < 4)
        drive.run_for(3)
        return drive

    def assert_is_home(self, drive):
        drive.run_until(lambda: not drive.rig.stand_in.is_armed)
        assert drive.distance_m(DEPOT) <= self.stop_error_m

    def in_idle_failsafe(self, drive):
        drive.set_off()
        drive.run_to((28, -8))
        drive.rig.stand_in.start_idle_failsafe()
        drive.run_until(lambda: any("failsafe" in n.text for n in drive.said("autopilot")))

    def test_in_a_failsafe_that_takes_no_action_it_obeys_the_operator(self, drive):
        self.in_idle_failsafe(drive)
        assert drive.operator.pause()[0] and self.stands_still(drive)
        assert drive.operator.resume()[0] and drive.run_for(8) > 1
        assert drive.operator.return_home()[0]
        assert "operator" in drive.finish().reason
        self.assert_is_home(drive)

    def test_in_a_failsafe_that_takes_no_action_it_stops_on_shutdown(self, drive):
        self.in_idle_failsafe(drive)
        drive.shut_down()
        self.assert_has_stopped(drive)

    def test_under_a_pilot_or_unheard_it_is_not_said_to_obey(self, drive):
        drive.set_off()
        drive.run_to((28, -8))
        drive.rig.up.cut()
        drive.run_for(6)
        assert "does not answer" in drive.operator.pause()[1]
        drive.rig.up.mend()
        drive.run_for(3)
        assert self.stands_still(drive)
        drive.rig.stand_in.switch(drive.rig.stand_in.autopilot.modes.rtl)
        drive.run_for(1)
        for command in (drive.operator.pause, drive.operator.resume, drive.operator.return_home):
            is_true, answer = command()
            assert not is_true and "took over" in answer

    def test_handed_back_in_rtl_it_pauses_and_comes_home_round_the_barn(self, behind_barn):
        drive, autopilot = behind_barn, behind_barn.rig.stand_in
        autopilot.switch(autopilot.autopilot.modes.rtl)
        drive.run_for(1)
        assert drive.rig.vehicle.hand_back()[0]
        assert drive.operator.pause()[0] and self.stands_still(drive)
        assert drive.operator.resume()[0]
        assert "late" not in drive.finish().reason
        self.assert_is_home(drive)
        assert shapely.LineString(drive.track).distance(BARN) > 1

    @pytest.mark.parametrize("by_pilot", [True, False])
    def test_whoever_selects_the_mission_again_it_keeps_our_speed(self, make_drive, by_pilot):
        drive = make_drive(vehicle={"speed_mps": 1.5})
        autopilot = drive.rig.stand_in
        drive.set_off(LONG_LEG)
        drive.run_to((30, -10))
        autopilot.raise_throttle()
        autopilot.switch(self.pilots_mode) if by_pilot else drive.operator.pause()
        drive.run_for(3)
        autopilot.switch(autopilot.autopilot.modes.mission) if by_pilot else drive.operator.resume()
        assert 30 < drive.run_for(25) < 1.5 * 25 + 2

    def test_called_home_just_after_a_restart_at_the_start_it_does_not_run_on(self, drive):
        autopilot = drive.rig.stand_in
        drive.set_off()
        drive.run_until(
            lambda: (
                mav.MAV_CMD_MISSION_START in drive.rig.up.orders()
                or autopilot.mode == autopilot.autopilot.modes.mission
            )
        )
        drive.kill()
        drive.run_for(3)
        drive.restart()
        drive.operator.return_home()
        assert "operator" in drive.finish().reason
        assert not autopilot.is_armed or self.stands_still(drive)
        assert drive.gaps_m(TOUR[1][:2]).min() > 3

    def test_after_a_battery_swap_it_waits_for_its_position_estimate(self, drive):
        drive.rig.stand_in.boot()
        drive.run_for(8)
        drive.set_off(TOUR[:2] + TOUR[-1:])
        drive.run_for(2)
        drive.rig.vehicle.hand_back()
        assert drive.finish().completed and drive.reports[0].stops[0].arrival_s > PERIOD_S + 30

    def test_a_long_mission_is_uploaded_over_a_slow_radio(self, make_drive):
        drive = make_drive(vehicle=FAST)
        drive.rig.up.fate = drive.rig.down.fate = lambda packet: [0.1]
        drive.set_off(
            [(*DEPOT, 0), *((24 + i, -10 + i % 2 / 10, 0) for i in range(60)), (*DEPOT, 0)]
        )
        assert drive.finish().completed and drive.gaps_m((83, -10)).min() < 3.5

    @pytest.mark.parametrize("speed_mps", [2.0, 5.0])
    def test_a_tour_takes_as_long_as_its_pace_says(self, make_drive, speed_mps):
        drive = make_drive(vehicle={"speed_mps": speed_mps})
        corners = [(60, -10, 3), (75, 10, 0), (60, 30, 2), (50, 32, 4), (20, 30, 0), (10, 10, 1)]
        drive.set_off([(*DEPOT, 0), *corners, (*DEPOT, 0)])
        report, legs = drive.finish(), TourLegs.of(drive.path, math.inf).legs
        route = Route(np.column_stack([drive.path.x_m, drive.path.y_m]))
        stops_m = [leg.along_m for leg in legs if leg.wait_s]
        expected_s = Pace.of(drive.scenario).moving_s(route, stops_m) + 10
        assert report.completed and report.moving_s
        assert report.time_s - report.left_s == pytest.approx(expected_s, rel=0.1)

    def test_it_gives_no_order_once_it_is_back(self, drive):
        """Landing puts its current item back before the stop that it was told to leave."""
        drive.set_off()
        drive.run_until(lambda: drive.rig.vehicle.progress.activity == "waiting")
        drive.operator.pause()
        drive.run_for(15)
        drive.operator.resume()
        drive.run_until(lambda: drive.rig.vehicle.progress.leg == 3 and drive.distance_m(DEPOT) < 4)
        since = len(drive.rig.up.log)
        drive.finish()
        drive.run_for(3)
        assert set(drive.rig.up.orders(since)) <= {mav.MAV_CMD_COMPONENT_ARM_DISARM}


class TestRover(AutopilotContract):
    pilots_mode, braking_s = 4, 9.0  # in Hold it only cuts its throttle, and coasts

    def test_it_is_on_the_ground_whatever_height_it_gives(self, drive):
        poses = []
        drive.distort = lambda pose: poses.append(pose) or pose
        drive.run_for(2)
        assert {pose.z_m for pose in poses} == {0}


class CopterContract(AutopilotContract):
    settings, overhead_s = {"altitude_m": 3.0}, 30.0

    def assert_has_stopped(self, drive):
        """A drone can stand still only on the ground, so it goes home first."""
        self.assert_is_home(drive)
        assert drive.gaps_m((34, -10)).min() > 3

    @pytest.mark.parametrize("end", ["crash", "shut_down"])
    def test_a_pause_outlasts_its_node_even_with_autostart(self, drive, end):
        """A drone is never left hovering by a node that ends, but the next tour is held."""
        drive.set_off()
        drive.run_to((28, -8))
        drive.operator.pause()
        getattr(drive, end)()
        self.assert_is_home(drive)
        drive.restart(autostart=True)
        drive.offer(leaves_s=drive.now_s)
        drive.run_for(20)
        assert not drive.rig.stand_in.is_armed

    def test_at_shutdown_it_comes_home_round_the_barn(self, behind_barn):
        behind_barn.shut_down()
        self.assert_is_home(behind_barn)
        assert shapely.LineString(behind_barn.track).distance(BARN) > 2

    @pytest.mark.parametrize("event", [None, "shut_down", "restart"])
    def test_a_landing_that_takes_long_is_never_turned_into_a_climb(self, drive, event):
        autopilot, heights_m = drive.rig.stand_in, []
        drive.set_off(TOUR[:2] + TOUR[-1:])
        drive.run_until(lambda: drive.rig.vehicle.progress.leg == 1)
        autopilot.stall_landing(True)
        drive.run_until(lambda: drive.distance_m(DEPOT) < 1)
        until_s = drive.now_s + 45
        drive.run_until(lambda: heights_m.append(autopilot.z_m) or drive.now_s > until_s)
        assert "not reported its landing" in drive.said("autopilot")[-1].text
        assert drive.operator.return_home()[0]
        if event:
            getattr(drive, event)()
        drive.run_until(lambda: heights_m.append(autopilot.z_m) or drive.now_s > until_s + 20)
        autopilot.stall_landing(False)
        self.assert_is_home(drive)
        lowest_m = itertools.accumulate(heights_m, min)
        assert max(z_m - low_m for z_m, low_m in zip(heights_m, lowest_m, strict=True)) < 0.4

    def test_paused_before_it_lifts_off_it_still_makes_its_tour_afterwards(self, drive):
        drive.set_off(TOUR[:2] + TOUR[-1:])
        drive.run_until(
            lambda: drive.rig.stand_in.mode == drive.rig.stand_in.autopilot.modes.mission
        )
        drive.run_for(0.6)
        assert drive.operator.pause()[0]
        drive.run_until(lambda: not drive.rig.stand_in.is_armed)
        drive.run_for(2)
        assert drive.operator.resume()[0] and drive.finish().completed

    def test_paused_it_comes_home_before_its_battery_is_empty(self, drive):
        drive.set_off()
        drive.run_to((28, -8))
        drive.operator.pause()
        assert self.stands_still(drive)
        until_s = drive.now_s + 60
        while drive.rig.stand_in.is_armed and drive.now_s < until_s:
            drive.send(Battery(drive.now_s, 0.08))
            drive.run_for(0.1)
        assert "battery" in drive.finish().reason and drive.now_s < until_s
        assert drive.operator.pause()[0]

    def test_it_can_fly_as_low_as_we_allow(self, make_drive):
        drive = make_drive(vehicle={"altitude_m": 2.0})
        drive.set_off(TOUR[:2] + TOUR[-1:])
        assert drive.finish().completed


class TestArduCopter(CopterContract):
    def test_without_arm_the_pilot_is_told_to_raise_the_throttle_and_may_try_again(
        self, make_drive
    ):
        drive = make_drive(rig_maker(self.firmware, may_arm=False))
        autopilot = drive.rig.stand_in

        def arm_and_select_auto():
            drive.run_until(lambda: drive.notices and "on board" in drive.notices[-1].text)
            autopilot.switch(self.pilots_mode)
            drive.run_for(1)
            autopilot.set_armed(True)
            drive.run_for(2)
            autopilot.switch(autopilot.autopilot.modes.mission)
            drive.run_until(lambda: "not raised the throttle" in drive.notices[-1].text)

        drive.set_off(TOUR[:2] + TOUR[-1:])
        drive.run_for(1)
        arm_and_select_auto()
        drive.run_until(lambda: not autopilot.is_armed)  # it gives up waiting
        arm_and_select_auto()
        autopilot.raise_throttle()
        assert drive.finish().completed

    def test_called_off_while_it_awaits_the_throttle_it_is_not_left_ready_to_go(self, make_drive):
        drive = make_drive(rig_maker(self.firmware, may_arm=False))
        autopilot = drive.rig.stand_in
        drive.set_off()
        drive.run_until(lambda: drive.said("autopilot"))
        for act in (
            lambda: autopilot.switch(5),
            lambda: autopilot.set_armed(True),
            lambda: autopilot.switch(3),
        ):
            act()
            drive.run_for(1.5)
        assert drive.operator.return_home()[0]
        drive.run_for(3)
        assert drive.reports and not autopilot.is_armed


@pytest.mark.slow
class TestPx4Copter(CopterContract):
    firmware, pilots_mode = "px4", 3 << 16


class TestRealRover(TestRover):
    # It steers like a car, and counts a waypoint as reached within 3 m.
    firmware, stop_error_m, corner_error_m = "sitl", 2.0, 2.0


class TestRealCopter(TestArduCopter):
    firmware, corner_error_m, still_m = "sitl", 1.0, 0.3
