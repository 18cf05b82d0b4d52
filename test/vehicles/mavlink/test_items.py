import math

import pytest
from mavlink_rig import ORIGIN, field
from pymavlink import mavutil
from pymavlink.dialects.v20 import common as mav
from vehicles.drive import TOUR, path_of

from mdg_ros.errors import InputError
from mdg_ros.mission.legs import TourLegs
from mdg_ros.planning.geometry.cruise import Cruise
from mdg_ros.scenario.geo import LocalFrame
from mdg_ros.scenario.values import LatLon
from mdg_ros.vehicles.mavlink.autopilots import FIRMWARES, Autopilot, check
from mdg_ros.vehicles.mavlink.items import Speeds, difference, mission_of

FRAME = LocalFrame(LatLon(**ORIGIN))
COPTER, ROVER = Autopilot("ardupilot", True), Autopilot("ardupilot", False)
PX4 = Autopilot("px4", True)
WAYPOINT, LAND, TAKEOFF, SPEED = 16, 21, 22, 178


def mission(autopilot, tour=TOUR):
    legs = TourLegs.of(path_of(tour), math.inf).legs
    return mission_of(legs, FRAME, autopilot, Speeds(4.0), Cruise(12.0 * autopilot.flies))


def out_and_back(wait_s):
    return [(0, 0, 0), (100, 0, wait_s), (0, 0, 0)]


@pytest.mark.parametrize(
    ("autopilot", "commands", "stop_seq"),
    [
        (COPTER, [WAYPOINT, TAKEOFF, SPEED, WAYPOINT, WAYPOINT, LAND], 3),
        (PX4, [TAKEOFF, SPEED, WAYPOINT, WAYPOINT, LAND], 2),
        (ROVER, [WAYPOINT, SPEED, WAYPOINT, WAYPOINT], 2),
    ],
)
def test_item_0_is_home_on_ardupilot_only_and_the_stop_is_found_by_number(
    autopilot, commands, stop_seq
):
    made = mission(autopilot, out_and_back(5))
    assert [item.command for item in made.items] == commands
    assert list(made.ends[0]) == [stop_seq]
    # At 47 degrees north a degree of longitude is 76,056 m.
    stop = made.items[stop_seq]
    assert (stop.x / 1e7, stop.y / 1e7) == pytest.approx((47, 8 + 100 / 76_056), abs=2e-7)


@pytest.mark.parametrize(
    ("wait_s", "holds_s"),
    [(0.01, [1]), (12.0, [12]), (12.2, [13]), (3600, [3600]), (40_000, [3600] * 11 + [400])],
)
def test_holds_are_whole_seconds_never_shorter_and_split_at_an_hour(wait_s, holds_s):
    made = mission(ROVER, out_and_back(wait_s))
    assert [made.items[seq].param1 for seq in made.ends[0]] == holds_s


@pytest.mark.parametrize("autopilot", [COPTER, PX4, ROVER])
def test_uses_only_commands_frames_and_nans_that_both_autopilots_take(autopilot):
    """So no LOITER_TIME, which refuses a NaN yaw, and no NAV_DELAY, which may wait for a date."""
    for item in mission(autopilot).items[autopilot.first_seq :]:
        assert item.command in (WAYPOINT, LAND, TAKEOFF, SPEED)
        assert item.frame == (2 if item.command == SPEED else 3)
        assert math.isnan(item.param4) == (item.command != SPEED)
        if item.command == SPEED:
            assert (item.param1, item.param2, item.param3) == (1, 4.0, -1)


@pytest.mark.parametrize(
    "change",
    [{"x": 470_000_020}, {"z": 11.9}, {"param1": 4}, {"frame": 0}, {"command": 19}],
    ids=str,
)
def test_a_read_back_may_be_rounded_but_not_different(change):
    sent = mission(PX4, out_and_back(5)).items
    kept = list(sent)
    kept[2] = sent[2]._replace(frame=6, x=sent[2].x + 1, z=11.99, param2=0, param4=0)
    assert difference(sent, kept, PX4) == ""
    kept[2] = sent[2]._replace(**change)
    assert "item 2" in difference(sent, kept, PX4)
    assert "4 items, not 5" in difference(sent, sent[:-1], PX4)


@pytest.mark.parametrize(
    ("autopilot", "names"),
    [
        (COPTER, ["GUIDED", "BRAKE", "AUTO", "RTL", "LAND"]),
        (ROVER, ["HOLD", "HOLD", "AUTO", "RTL", "HOLD"]),
        (PX4, ["LOITER", "LOITER", "MISSION", "RTL", "LAND"]),
    ],
)
def test_mode_numbers_are_those_that_pymavlink_knows(autopilot, names):
    """The stand-in shares our table, so it could not tell."""
    flags = mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED | 0b11100  # stabilised, guided and automatic
    for mode, name in zip(vars(autopilot.modes).values(), names, strict=True):
        firmware = FIRMWARES[autopilot.firmware]
        heartbeat = mav.MAVLink_heartbeat_message(autopilot.mav_type, firmware, flags, mode, 4, 3)
        assert mavutil.mode_string_v10(heartbeat) == name
        assert Autopilot.of(heartbeat) == autopilot


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"origin": None}, "origin"),
        ({"vehicle": {"altitude_m": 1}}, "altitude_m is 1: give at least 2"),
        (
            {"vehicle": {"altitude_m": 15, "endurance_s": 40}},
            "only 34 s: raise vehicle.endurance_s",
        ),
    ],
)
def test_refuses_a_scenario_that_cannot_be_flown(changes, words):
    with pytest.raises(InputError, match=words):
        check(field(**changes))


def test_take_off_and_landing_need_no_time_margin():
    scenario = field({"altitude_m": 15, "endurance_s": 100, "time_margin": 0})
    assert check(scenario) is None
