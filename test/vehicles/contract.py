"""What every vehicle must do, shown on the local bus with the real mobile sink.

To test a back end, subclass `VehicleContract` as `TestSomething`, name its `kind`, and give it a
fixture `make_rig`: a function of (bus, scenario) that returns a `Rig`. Everything is judged on the
hardware's true position, which the vehicle under test cannot see.
"""

import math
from dataclasses import replace

import numpy as np
import pytest
from builders import small_scenario
from vehicles.drive import DEPOT, PERIOD_S, SAMPLE_S, TOUR, Drive, shifted

from mdg_ros.graph.vehicles import with_mission_margins
from mdg_ros.mission.messages import (
    ERROR,
    INFO,
    Itinerary,
    Poll,
    Upload,
)
from mdg_ros.mission.role import Role
from mdg_ros.planning.tours.contacts import Contact


class _Whisperer(Role):
    """The sensor `near`, which should be heard at the first stop, but only is from 15 m."""

    xy, waiting_kbit = (10.0, 0.0), 1000.0

    def handlers(self):
        return {Poll: self._answer}

    def _answer(self, poll):
        airtime_s = dict(zip(poll.sensor_ids, poll.airtime_s, strict=True)).get("near")
        if airtime_s is not None and math.dist((poll.x_m, poll.y_m), self.xy) < 15:
            self.waiting_kbit = max(self.waiting_kbit - 250 * airtime_s, 0.0)
            self.send(Upload(self.now_s, "near", (), self.waiting_kbit, "", poll.time_s))


class VehicleContract:
    kind = "sim"
    """Its name in the catalogue, which sets the plan's margins."""
    settings = {}
    """Keys of the scenario's `vehicle` section, such as `altitude_m`."""
    stop_error_m, corner_error_m, wait_error_s = 0.5, 0.5, 2.0
    overhead_s = 0.0
    """What a tour may take beyond its plan and `time_margin`, as for take-off and landing."""
    braking_s = 2.0
    """From being halted to standing still."""
    moves_closer = True

    still_m = 0.1

    @pytest.fixture
    def make_drive(self, make_rig):
        drives = []

        def make(make_rig=make_rig, vehicle=None, **changes):
            scenario = small_scenario(
                depot=list(DEPOT),
                origin={"lat": 47.0, "lon": 8.0},
                mission={"period_s": PERIOD_S},
                vehicle=self.settings | (vehicle or {}),
                **changes,
            )
            drives.append(Drive(with_mission_margins(scenario, self.kind), make_rig))
            return drives[-1]

        yield make
        for drive in drives:
            drive.bus.stop()

    @pytest.fixture
    def drive(self, make_drive):
        return make_drive()

    def stands_still(self, drive):
        drive.run_for(self.braking_s)
        return drive.run_for(8) < self.still_m

    def assert_has_stopped(self, drive):
        assert self.stands_still(drive)

    def assert_made_every_stop(self, drive):
        report = drive.finish()
        assert report.completed, report.reason
        assert [stop.reached for stop in report.stops] == [True] * 3
        assert drive.distance_m(DEPOT) <= self.stop_error_m

    def test_drives_a_closed_tour_that_crosses_itself_and_makes_its_stops_on_time(self, drive):
        drive.set_off()
        self.assert_made_every_stop(drive)
        report, margin = drive.reports[0], drive.scenario.settings.vehicle.time_margin
        nearest = [drive.gaps_m(place[:2]).argmin() for place in TOUR[1:-1]]
        assert nearest == sorted(nearest)
        assert all(drive.gaps_m(place[:2]).min() <= self.corner_error_m for place in TOUR)
        moves_m = np.linalg.norm(np.diff(drive.track, axis=0, prepend=[DEPOT]), axis=1)
        for stop in report.stops:
            is_there = drive.gaps_m((stop.x_m, stop.y_m)) <= self.stop_error_m
            stood_s = SAMPLE_S * (is_there & (moves_m < 0.2 * SAMPLE_S)).sum()
            turning_s = math.pi / drive.scenario.settings.vehicle.turn_rate_radps
            assert -1 <= stood_s - stop.planned_wait_s <= self.wait_error_s + turning_s
            assert 0 <= round(stop.wait_s - stop.planned_wait_s, 3) <= self.wait_error_s
        # So short a tour is mostly corners, and each costs a base time to brake and turn.
        planned_s = drive.path.at_s[-1] - PERIOD_S + 3 * (len(TOUR) - 1)
        assert report.time_s - PERIOD_S <= planned_s / (1 - margin) + self.overhead_s

    def test_never_moves_before_it_is_started(self, drive):
        drive.offer()
        assert drive.run_for(20) < self.still_m
        assert "not_started" in [notice.kind for notice in drive.notices]
        drive.operator.start()
        drive.run_to(TOUR[1][:2])

    def test_stands_while_paused_and_then_carries_on(self, drive):
        drive.set_off()
        drive.run_to((28, -8))
        drive.operator.pause()
        assert self.stands_still(drive)
        drive.operator.resume()
        self.assert_made_every_stop(drive)

    def test_returns_home_when_called_and_says_what_it_missed(self, drive):
        drive.set_off()
        drive.run_to((28, -13))
        drive.operator.return_home()
        report = drive.finish()
        assert not report.completed and "operator" in report.reason
        assert [stop.reached for stop in report.stops] == [True, False, False]
        assert drive.distance_m(DEPOT) <= self.stop_error_m
        assert drive.gaps_m((34, -10)).min() > 3

    def test_halts_on_stale_odometry_until_it_is_back(self, drive):
        drive.set_off()
        drive.run_to((28, -8))
        drive.distort = lambda pose: None
        drive.run_for(drive.rig.vehicle.stale_after_s)
        assert self.stands_still(drive)
        drive.distort = shifted(0)
        self.assert_made_every_stop(drive)
        assert [n.level for n in drive.notices if n.kind == "stale_odometry"] == [ERROR, INFO]

    def test_stops_on_shutdown(self, drive):
        drive.set_off()
        drive.run_to((28, -8))
        drive.shut_down()
        self.assert_has_stopped(drive)

    @pytest.mark.parametrize("end", ["kill", "crash", "shut_down"])
    def test_a_pause_outlasts_its_node_even_with_autostart(self, drive, end):
        drive.set_off()
        drive.run_to((28, -8))
        assert drive.operator.pause()[0]
        getattr(drive, end)()
        drive.restart(autostart=True)
        assert self.stands_still(drive)
        assert drive.operator.resume()[0]
        assert drive.finish().left_s and drive.distance_m(DEPOT) <= self.stop_error_m

    @pytest.mark.parametrize("end", ["shut_down", "cut_power"])
    @pytest.mark.parametrize("order", ["return_home", "pause"])
    def test_after_a_recall_or_a_pause_no_tour_leaves_by_autostart(self, drive, order, end):
        drive.operator.start()
        assert getattr(drive.operator, order)()[0]
        getattr(drive, end)()
        drive.restart(autostart=True)
        drive.offer()
        assert drive.run_for(20) < self.still_m

    def test_it_can_be_called_home_from_a_tour_that_the_next_path_has_overtaken(self, drive):
        drive.set_off()
        drive.run_to((28, -13))
        drive.kill()
        drive.offer(leaves_s=drive.now_s)
        drive.run_for(1)
        drive.restart(autostart=False)
        drive.run_for(1)
        assert drive.operator.return_home()[0]
        assert "operator" in drive.finish().reason
        assert drive.distance_m(DEPOT) <= self.stop_error_m and self.stands_still(drive)

    def test_one_pose_from_the_future_harms_neither_this_tour_nor_the_next(self, drive):
        def once(pose):
            drive.distort = shifted(0)
            return replace(pose, time_s=pose.time_s + 3600)

        drive.set_off()
        drive.run_to((28, -8))
        drive.distort = once
        drive.run_for(1)
        assert drive.operator.return_home()[0]
        assert "operator" in drive.finish().reason
        drive.offer(leaves_s=drive.now_s)
        drive.operator.start()
        drive.run_to(TOUR[1][:2])

    def test_a_clock_that_is_set_back_stops_neither_the_tour_nor_the_watchdog(self, drive):
        drive.set_off()
        drive.run_to((28, -8))
        drive.clock_error_s = -600.0
        drive.run_to((28, -13))
        drive.distort = lambda pose: None
        drive.run_for(drive.rig.vehicle.stale_after_s)
        assert self.stands_still(drive)
        drive.distort = shifted(0)
        self.assert_made_every_stop(drive)

    def test_a_robot_on_a_simulators_clock_is_noticed_before_any_tour(self, drive):
        drive.distort = lambda pose: replace(pose, time_s=pose.time_s - 1.7e9)
        drive.run_until(lambda: drive.said("clock_skew"))
        assert "add use_sim_time:=true" in drive.said("clock_skew")[0].text
        drive.distort = shifted(0)
        drive.run_until(lambda: drive.said("clock_skew")[-1].level == INFO)

    def test_it_does_not_claim_to_come_home_blind(self, drive):
        drive.set_off()
        drive.run_to((28, -8))
        drive.distort = lambda pose: replace(pose, time_s=pose.time_s + 3600)
        drive.run_for(2 * drive.rig.vehicle.stale_after_s)
        assert "s ahead of this clock" in drive.said("stale_odometry")[0].text
        is_true, words = drive.operator.return_home()
        assert not is_true and "odometry" in words and self.stands_still(drive)

    @pytest.mark.parametrize("is_down", [False, True], ids=["running", "while its node is down"])
    def test_after_a_jump_it_stands_until_the_operator_has_checked(self, drive, is_down):
        drive.set_off()
        drive.run_to((28, -8))
        if is_down:
            drive.kill()
        drive.distort = shifted(40)
        if is_down:
            drive.restart()
        drive.run_for(1)
        assert self.stands_still(drive) and "jumped" in drive.said("implausible_pose")[0].text
        drive.distort = shifted(0)
        drive.restart()
        assert self.stands_still(drive)
        assert not drive.operator.start()[0] and not drive.operator.return_home()[0]
        assert self.stands_still(drive)
        assert drive.operator.resume()[0]
        drive.finish()
        assert drive.distance_m(DEPOT) <= self.stop_error_m

    def test_a_jump_is_not_excused_by_the_speed_that_is_worked_out_from_it(self, drive):
        def once(pose):
            drive.distort = shifted(40)
            return replace(pose, x_m=pose.x_m + 40, speed_mps=400.0)

        drive.set_off()
        drive.run_to((28, -8))
        drive.distort = once
        drive.run_for(1)
        assert self.stands_still(drive) and "jumped" in drive.said("implausible_pose")[0].text

    def test_a_glitch_that_is_over_at_once_needs_no_operator(self, drive):
        drive.set_off()
        drive.run_to((28, -8))
        drive.distort = shifted(40)
        drive.run_until(lambda: drive.said("implausible_pose"))
        drive.distort = shifted(0)
        self.assert_made_every_stop(drive)
        assert drive.reports[0].travel_m < 100

    @pytest.mark.parametrize(
        ("ground", "words"),
        [
            ({"obstacles": [[[36, -30], [56, -30], [56, 10], [36, 10]]]}, "in an obstacle"),
            ({"boundary": [[0, -30], [36, -30], [36, 10], [0, 10]]}, "outside the boundary"),
        ],
    )
    def test_it_stops_where_it_may_not_be_and_cannot_be_sent_on(self, make_drive, ground, words):
        drive = make_drive(**ground)
        drive.set_off([(*DEPOT, 0), (60, -10, 3), (*DEPOT, 0)])
        drive.run_until(lambda: drive.said("implausible_pose"))
        assert self.stands_still(drive) and 36 <= drive.rig.where()[0] < 40
        for command in (drive.operator.resume, drive.operator.return_home):
            is_true, answer = command()
            assert not is_true and words in answer
        assert self.stands_still(drive)

    def test_a_repeated_path_does_not_start_the_tour_again(self, drive):
        drive.set_off()
        drive.run_to((28, -13))
        drive.offer()
        self.assert_made_every_stop(drive)
        drive.offer()
        assert self.stands_still(drive)
        assert len(drive.reports) == 1
        assert np.diff((drive.gaps_m(TOUR[1][:2]) < 3).astype(int)).clip(0).sum() == 1

    @pytest.mark.parametrize("left_s", [45, 80])
    def test_keeps_its_time_limit_when_it_is_late(self, drive, left_s):
        """From (28, -8), home is 8 s away; the rest is 53 s of driving and 40 s of waits."""
        drive.set_off([(x, y, 30 if wait_s == 10 else wait_s and 10) for x, y, wait_s in TOUR])
        drive.run_to((28, -8))
        drive.operator.pause()
        drive.run_for(2 * PERIOD_S - left_s - self.overhead_s - drive.now_s)
        drive.operator.resume()
        report = drive.finish()
        assert report.time_s <= 2 * PERIOD_S
        assert drive.distance_m(DEPOT) <= self.stop_error_m
        assert any(not s.reached or s.wait_s < s.planned_wait_s - 1 for s in report.stops)

    def test_it_moves_closer_to_a_sensor_that_a_stop_does_not_reach(self, drive):
        tour, at_m = [(*DEPOT, 0), (28, -4, 4), (*DEPOT, 0)], 10.0
        sensor = _Whisperer(drive.bus.port("near"))
        drive.bus.add(sensor)
        stop = Contact(at_m, at_m, 4.0, np.array([0]), np.array([1000.0]), np.zeros(0, int))
        kbit, (x_m, y_m, _) = np.array([1000.0, 0, 0, 0]), np.transpose(tour)
        drive.send(Itinerary(PERIOD_S, 0, x_m, y_m, False, (stop,), 0 * kbit, kbit, 0, detour_m=30))
        drive.set_off(tour)
        report = drive.finish()
        assert report.completed and drive.distance_m(DEPOT) < 2 * self.stop_error_m
        assert (sensor.waiting_kbit == 0) == self.moves_closer
        assert report.detour_m == pytest.approx(13 * self.moves_closer, abs=2)
        failed = (report.attempt_sensor == 0) & (report.attempt_acks == 0)
        assert np.hypot(report.attempt_x_m - 28, report.attempt_y_m + 4)[failed].min() < 3
