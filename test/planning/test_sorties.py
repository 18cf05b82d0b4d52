import math

import numpy as np
import pytest
from wide_fields import AGE_S, CORNERS, TWO, assert_flyable, scattered, wide_scenario

from mdg_ros.errors import InputError
from mdg_ros.files import config_folder
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.plan import Plan
from mdg_ros.planning.planner import make_plan
from mdg_ros.planning.sorties.round_dispatcher import RoundDispatcher
from mdg_ros.planning.sorties.search import shortest_trips
from mdg_ros.planning.timetable import Timetable
from mdg_ros.scenario.load import dump_scenario, load_scenario, parse_scenario


def planned(**changes):
    scenario = wide_scenario(**changes)
    plan = make_plan(scenario)
    assert_flyable(scenario, plan.sorties)
    return plan


def uploaded_kbit(plan):
    return sum(sum(c.uploads_kbit.values()) for s in plan.sorties for c in [*s.stops, *s.passes])


def assert_serves_all(plan, age_s=AGE_S):
    assert (plan.silent, plan.warnings) == ([], [])
    assert plan.fair_share > 0.999 and plan.oldest_s <= age_s


def test_a_round_serves_a_field_that_one_tour_cannot():
    assert len(planned(mission={"max_age_s": None}).silent) == 2
    plan = planned()
    assert_serves_all(plan)
    sensed_kbit = 600 * sum(sum(period.rates_kbps.values()) for period in plan.periods)
    assert uploaded_kbit(plan) == pytest.approx(sensed_kbit, rel=1e-3)
    # Two sorties, each three times in 4,800 s: no more than the age calls for, and one at the end.
    assert len(plan.sorties) <= 7
    assert Plan.from_json(plan.to_json(), "plan") == plan


def test_each_vehicle_takes_the_sensors_near_its_depot():
    plan = planned(fleet=TWO)
    assert_serves_all(plan)
    for sortie in plan.sorties:
        heard = {name for c in [*sortie.stops, *sortie.passes] for name in c.uploads_kbit}
        assert {name[1] for name in heard} == {sortie.vehicle[0]}


def test_a_fleet_with_no_age_flies_a_round_after_each_period():
    plan = planned(fleet=TWO, mission={"max_age_s": None, "periods": 3})
    assert [sortie.leaves_at_s for sortie in plan.sorties] == [600, 600, 1200, 1200, 1800, 1800]
    assert_serves_all(plan, 900)


@pytest.mark.parametrize("method", ["best", "wang"])
def test_one_tour_a_period_is_listed_as_sorties_too(method):
    plan = planned(method=method, mission={"max_age_s": None, "periods": 3})
    assert [s.leaves_at_s for s in plan.sorties] == [600, 1200, 1800]
    assert [(s.route, s.stops) for s in plan.sorties] == [(p.route, p.stops) for p in plan.periods]


def test_the_papers_methods_stay_as_they_are_and_say_so():
    scenario = wide_scenario(method="mdg-eh", fleet=TWO)
    assert "Only the method best keeps to mission.max_age_s" in scenario.warnings[0]
    assert {sortie.vehicle for sortie in make_plan(scenario).sorties} == {"west"}


def test_slack_in_the_age_buys_a_longer_tour():
    def share(age_s):
        overrides = [f"mission.max_age_s={age_s}", "mission.travel_budget_m=2000"]
        plan = make_plan(load_scenario(config_folder() / "short.yaml", overrides))
        assert plan.oldest_s <= age_s and not plan.warnings
        return plan.fair_share

    assert 0.8 < share(7200) < 0.98 < share(21600)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"mission": {"max_age_s": 60}}, "shorter than any sortie"),
        ({"mission": {"max_age_s": 600}}, "add about 1 vehicle"),
        ({"mission": {"travel_budget_m": 12_000}}, "allow more travel"),
    ],
)
def test_an_age_that_cannot_be_kept_is_explained_and_the_advice_holds(changes, cause):
    plan = planned(**changes)
    [warning] = plan.warnings
    assert cause in warning and plan.silent == [] and plan.fair_share > 0.97
    age_s = int(warning.partition("Raise it to about ")[2].split(",")[0].rstrip("."))
    assert_serves_all(planned(mission=changes["mission"] | {"max_age_s": age_s}), age_s)


def test_a_sensor_beyond_reach_is_named_and_stops_nobody():
    plan = planned(sensors=[*CORNERS, {"id": "lost", "x": 9000, "y": 0}])
    assert plan.silent == ["lost"] and plan.of_ceiling > 0.999
    assert "Beyond the reach of every vehicle, with no relay: lost." in plan.warnings


def test_a_sensor_beyond_reach_is_served_through_a_relay():
    chain = [{"id": f"c{i}", "x": 1500 + 150 * i, "y": 0} for i in range(4)]
    plan = planned(sensors=[*CORNERS, *chain])
    assert plan.silent == [] and plan.oldest_s <= AGE_S
    assert ("c3", "c2") in {(flow.source, flow.to) for flow in plan.periods[0].flows}


def test_travel_that_is_short_of_one_round_serves_the_nearest():
    plan = planned(
        sensors=[*CORNERS, {"id": "near", "x": 300, "y": 0}], mission={"travel_budget_m": 1000}
    )
    assert sorted(plan.silent) == ["ne", "nw", "se", "sw"]
    assert any(warning.startswith("Left out, for want of travel") for warning in plan.warnings)


def late_round(now_s, travelled_m):
    scenario = wide_scenario(mission={"max_age_s": 600})
    dispatcher = RoundDispatcher(scenario, Timetable(scenario))
    dispatcher.books.travelled_m = travelled_m
    return dispatcher.replan(now_s, dispatcher.plan.budget_j)


def test_a_round_that_takes_too_long_is_no_quicker_near_the_end():
    """Its stops, and so the rates, are sized for its span."""
    assert late_round(4790, 0).span_s == pytest.approx(late_round(0, 0).span_s, rel=0.1)


def test_nobody_is_left_out_of_a_last_round_that_is_partly_flown():
    assert not late_round(4790, 57_000).visited(4).all()
    assert late_round(4900, 57_000).visited(4).all()


def test_a_small_buffer_brings_the_vehicle_more_often():
    plan = planned(sensor={"buffer_kbit": 2000})
    assert plan.fair_share > 0.99 and plan.oldest_s < 1150


def test_a_slow_radio_lowers_the_rates_and_keeps_the_age():
    plan = planned(radio={"rate_kbps": 5})
    assert plan.oldest_s <= AGE_S and not plan.warnings and 0.3 < plan.fair_share < 0.9


def test_sorties_keep_to_the_working_hours():
    mission = {"period_s": 3600, "periods": 72, "hours": [8, 18], "max_age_s": 16 * 3600}
    plan = planned(mission=mission, radio={"rate_kbps": 5000})
    assert_serves_all(plan, 16 * 3600)
    for sortie in plan.sorties:
        assert 8 * 3600 <= sortie.leaves_at_s % 86_400 < sortie.returns_at_s % 86_400 <= 18 * 3600
    late = planned(
        mission=mission | {"max_age_s": 6 * 3600, "travel_budget_m": 99_000},
        radio={"rate_kbps": 5000},
    )
    assert "no vehicle may be out for 14 h" in late.warnings[0] and late.fair_share > 0.99


@pytest.mark.parametrize("seed", range(4))
def test_random_fields_with_obstacles_and_a_mixed_fleet(seed):
    rng = np.random.default_rng(seed)
    corners = rng.uniform([-900, 100], [500, 600], (2, 2)) * [[1, 1], [1, -1]]
    boxes = [[[x, y], [x + 400, y], [x + 400, y + 90], [x, y + 90]] for x, y in corners.tolist()]
    fleet = [TWO[0], TWO[1] | {"speed_mps": 14, "endurance_s": 280}]
    field = {
        "sensors": scattered(25, 1700, seed),
        "obstacles": boxes,
        "vehicle": {"clearance_m": 5},
    }
    assert_serves_all(planned(fleet=fleet, mission={"max_age_s": 2400}, **field), 2400)


def test_the_search_finds_the_shortest_round_of_a_field_that_can_be_worked_out():
    """Each of three spokes is too long to share a sortie, so each is there and back."""
    angles = [0, 2 * math.pi / 3, -2 * math.pi / 3]
    places = [(r * math.cos(a), r * math.sin(a)) for a in angles for r in (500, 1000, 1500)]
    sensors = [{"id": f"s{i}", "x": x, "y": y} for i, (x, y) in enumerate(places)]
    fleet = Timetable(wide_scenario(sensors=sensors, vehicle={"altitude_m": 0})).fleet
    trips = shortest_trips(fleet, np.arange(9), np.zeros(9), 1e9, np.random.default_rng(0))
    assert [trip.route.length_m for trip in trips] == pytest.approx(
        [2 * (1500 - 160)] * 3, abs=0.01
    )


def test_a_stop_costs_braking_time_only_if_an_acceleration_is_given():
    def lost_s(**vehicle):
        sortie = planned(vehicle=vehicle).sorties[0]
        moving_s = Route(sortie.route).length_m / 10 + sum(s.duration_s for s in sortie.stops)
        return sortie.returns_at_s - sortie.leaves_at_s - moving_s

    assert lost_s() == pytest.approx(0, abs=1e-6)
    assert lost_s(acceleration_mps2=2) > 3 * 10 / 2


def test_drones_fly_at_heights_of_their_own_and_a_fleet_is_stored_as_given():
    scenario = wide_scenario(fleet=[*TWO, {"name": "high", "altitude_m": 90}])
    assert [own.settings.vehicle.altitude_m for own in scenario.vehicles.values()] == [20, 30, 90]
    assert parse_scenario(dump_scenario(scenario)).settings == scenario.settings


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fleet": [TWO[0], TWO[0]]}, "two vehicles are named 'west'"),
        ({"fleet": [{"name": "a b"}, {"name": "a-b"}]}, "alike in a topic"),
        ({"fleet": []}, "fleet is empty"),
        ({"fleet": [{"name": "a", "speed": 3}]}, "Did you mean speed_mps"),
        (
            {"fleet": TWO, "obstacles": [[[150, -50], [250, -50], [250, 50], [150, 50]]]},
            "vehicle 'east': the depot is inside obstacles",
        ),
        (
            {"fleet": TWO, "faults": [{"kind": "lost_vehicle", "vehicle": "up", "period": 1}]},
            "no 'up'",
        ),
        ({"mission": {"max_age_s": None}, "vehicle": {"recharge_s": 600}}, "leaves no time"),
        ({"mission": {"max_age_s": 0}}, "mission.max_age_s"),
    ],
)
def test_bad_input_names_its_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        wide_scenario(**changes)
