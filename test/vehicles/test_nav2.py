"""The Nav2 vehicle's logic, without ROS."""

import math

import pytest
from builders import small_scenario
from vehicles.contract import DEPOT, TOUR, Rig, VehicleContract

from mdg_ros.errors import InputError
from mdg_ros.mission.messages import Odometry
from mdg_ros.mission.role import Role
from mdg_ros.vehicles import nav2
from mdg_ros.vehicles.nav2 import Nav2Vehicle


class Robot(Role):
    """A navigator that goes straight to its goal at twice the plan's speed, unless limited."""

    def __init__(self, port):
        super().__init__(port)
        self.place, self.wake_s = DEPOT, self.now_s
        self.goal = self.outcome = self.limit_mps = None
        self.goals, self.limits = [], []
        self.outcomes = {}  # by place: what to answer without going there

    def go_to(self, goal):
        self.goal, self.outcome = goal[:2], None
        self.goals.append(self.goal)
        self.limits.append(self.limit_mps)

    def cancel(self):
        self.goal = None

    def limit_speed(self, speed_mps):
        self.limit_mps = speed_mps

    def close(self):
        pass

    def wake(self):
        if self.goal in self.outcomes:
            self.outcome = self.outcomes[self.goal]
        elif self.goal and (distance_m := math.dist(self.place, self.goal)) <= 0.25:
            self.goal, self.outcome = None, ""
        elif self.goal:
            share = (self.limit_mps or 2.0) * 0.1 / distance_m
            pairs = zip(self.place, self.goal, strict=True)
            self.place = tuple(here + (there - here) * share for here, there in pairs)
        self.send(Odometry(self.now_s, *self.place, 0.0, 0.0))
        self.wake_s = round(self.now_s + 0.1, 6)


class TestNav2(VehicleContract):
    kind, corner_error_m = "nav2", 0.7

    @pytest.fixture
    def max_speed_mps(self):
        return 2.0

    @pytest.fixture
    def make_rig(self, max_speed_mps):
        def make(bus, scenario):
            robot = Robot(bus.port("robot"))
            vehicle = Nav2Vehicle(bus.port("mobile_sink"), scenario, robot, max_speed_mps)
            return Rig(vehicle, [robot], lambda: robot.place)

        return make

    @pytest.fixture
    def robot(self, drive):
        return drive.rig.hardware[0]

    def test_a_closed_tour_goes_corner_by_corner_with_no_goal_far_away(self, drive, robot):
        drive.set_off([(*DEPOT, 0), (50, -10, 0), (20, 0, 0), (*DEPOT, 0)])
        assert drive.finish().completed
        assert robot.goals == [(35, -10), (50, -10), (35, -5), (20, 0), DEPOT]

    @pytest.mark.parametrize(
        ("outcome", "reason"),
        [("goal off map", "goal off map"), ("", "reports success"), (None, "not there after")],
    )
    def test_a_failed_leg_is_reported_and_skipped(self, drive, robot, outcome, reason):
        robot.outcomes[TOUR[1][:2]] = outcome
        drive.set_off()
        stops = drive.finish().stops
        assert [stop.reached for stop in stops] == [False, True, True]
        assert reason in stops[0].reason
        assert drive.distance_m(DEPOT) < 0.5

    def test_a_failed_corner_does_not_cost_the_stop_behind_it(self, drive, robot):
        robot.outcomes[TOUR[2][:2]] = "goal occupied"
        drive.set_off()
        self.assert_made_every_stop(drive)
        (notice,) = [notice for notice in drive.notices if notice.kind == "nav2_goal_skipped"]
        assert "(28.0, -16.0): goal occupied" in notice.text

    def test_a_wait_can_be_cancelled(self, drive):
        drive.set_off([(*DEPOT, 0), (28, -4, 200), (*DEPOT, 0)])
        drive.run_for(20)
        drive.sink.return_home()
        assert drive.finish().stops[0].wait_s < 12

    @pytest.mark.parametrize("max_speed_mps", [0.5, 2.0])
    def test_each_goal_has_a_speed_limit_within_the_robots_own(self, drive, robot, max_speed_mps):
        drive.set_off()
        drive.finish()
        assert set(robot.limits) == {min(max_speed_mps, 1.0)}
        assert robot.limit_mps is None
        assert ("nav2_too_slow" in [n.kind for n in drive.notices]) == (max_speed_mps < 1)


def test_refuses_an_altitude():
    with pytest.raises(InputError, match="altitude_m"):
        nav2.check(small_scenario(vehicle={"altitude_m": 5}), is_here=False)


def test_needs_nav2_msgs_only_on_the_robot(monkeypatch):
    monkeypatch.setattr(nav2, "find_spec", lambda name: None)
    nav2.check(small_scenario(), is_here=False)
    with pytest.raises(InputError, match=r"apt install .*nav2-msgs"):
        nav2.check(small_scenario(), is_here=True)
