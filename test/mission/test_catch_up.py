"""Rounds keep their age when visits fail and recharging is long."""

import numpy as np
from missions import Mission
from wide_fields import AGE_S, CORNERS, wide_scenario

from mdg_ros.mission import messages as m
from mdg_ros.planning.period import PeriodPlanner
from mdg_ros.planning.sorties.holdings import Holdings

PAIR = [{"name": "a"}, {"name": "b"}]
SLOW = {"recharge_s": 550}  # one vehicle can just fly both sorties of a round


def dispatcher_with(**changes):
    planner = PeriodPlanner(wide_scenario(**changes))
    planner.plan(0, planner.rounds.plan.budget_j, 1.0)
    return planner.rounds


def miss(dispatcher, sensor):
    """At 1000 s the other sensors of its sortie have just been emptied."""
    holdings = dispatcher.books.holdings
    its = next(sortie for sortie in dispatcher.plan.round.sorties if sensor in sortie.sensors)
    holdings.since_s[its.sensors] = 1000.0
    holdings.since_s[sensor], holdings.misses[sensor] = 0.0, 1
    return its


def test_a_free_vehicle_fetches_a_missed_sensor_at_once_and_nobody_is_late():
    dispatcher = dispatcher_with(fleet=PAIR, vehicle=SLOW)
    flown = miss(dispatcher, 0)
    dispatcher.books.ready_s[list(dispatcher.fleet).index(flown.vehicle)] = 1550.0
    line_up = dispatcher.line_up(1000.0)
    relief, leaves_s = line_up[0]
    assert relief.vehicle != flown.vehicle and 0 in relief.sensors and leaves_s == 1000
    assert not len(dispatcher.late(1000.0, line_up))


def test_a_free_vehicle_flies_the_sortie_of_one_that_is_still_recharging():
    dispatcher = dispatcher_with(fleet=PAIR, vehicle=SLOW)
    busy = dispatcher.plan.round.sorties[0].vehicle
    dispatcher.books.ready_s[list(dispatcher.fleet).index(busy)] = 2 * AGE_S
    assert not len(dispatcher.late(0.0, dispatcher.line_up(0.0)))


def test_a_lone_vehicle_takes_a_missed_sensor_along_on_its_next_sortie():
    dispatcher = dispatcher_with(vehicle=SLOW, sensors=[*CORNERS, {"id": "mid", "x": 0, "y": 300}])
    miss(dispatcher, 4)
    dispatcher.books.ready_s[0] = 1450.0
    line_up = dispatcher.line_up(1000.0)
    assert 4 in line_up[0].sortie.sensors and len(line_up[0].sortie.sensors) == 3
    assert not len(dispatcher.late(1000.0, line_up))


def test_with_no_vehicle_free_only_the_missed_sensor_is_late_and_it_is_named():
    dispatcher = dispatcher_with(vehicle=SLOW)
    miss(dispatcher, 0)
    dispatcher.books.holdings.since_s[1:] = 1700.0
    dispatcher.books.ready_s[0] = 2250.0
    line_up = dispatcher.line_up(1700.0)
    assert line_up[0].leaves_s == 2250 and dispatcher.late(1700.0, line_up).tolist() == [0]


def test_relayed_data_keeps_its_age():
    holdings = Holdings.empty(4, 9000.0)
    holdings.since_s[:], holdings.kbit[:], holdings.kbps[:] = [100, 500, 500, 500], 5.0, 1.0
    senders = np.array([True, True, False, False])
    holdings.relay(senders, np.array([1, 0]), np.array([2, 1]), earlier_s=300.0)
    assert holdings.since_s.tolist() == [100, 500, 100, 500]


def faded(period, periods):
    """A mission on an uneven radio, in which `nw` cannot be heard for a while."""
    fade = {"kind": "weak_radio", "sensors": ["nw"], "fade_db": 100}
    faults, world = [fade | {"period": period, "periods": periods}], {"shadowing_db": 2, "seed": 1}
    mission = Mission(wide_scenario(fleet=PAIR, vehicle=SLOW, world=world, faults=faults)).run()
    heard = {r.tour_id: {c.sensor for c in r.collected} for r in mission.heard(m.TourReport)}
    assert any(i.waiting_kbit[0] and 0 not in heard[i.tour_id] for i in mission.heard(m.Itinerary))
    return mission.summary


def test_on_an_uneven_radio_time_is_kept_in_hand_for_a_relief():
    summary = faded(3.5, 0.75)
    assert summary["oldest_s"] <= AGE_S and summary["buffered_kbit"] == 0


def test_a_sensor_that_seemed_hopeless_is_named_and_tried_again_at_the_end():
    summary = faded(4, 1.75)
    assert "nw" in summary["late"] and summary["buffered_kbit"] == 0
    assert any("Beyond the reach" in text for text in summary["warnings"])
