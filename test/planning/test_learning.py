"""What the base comes to believe of the radio, and the disks that it plans with."""

import json
import math

import numpy as np
import pytest
from builders import small_scenario
from hypothesis import given
from hypothesis import strategies as st

from mdg_ros.mission.messages import LinkCount, SensorState
from mdg_ros.planning.disks import GRADES
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.learning.belief import RadioBelief
from mdg_ros.planning.radio import Links, Radio
from mdg_ros.scenario.model import DAY_S
from mdg_ros.scenario.radio_tables import CoverageMap

ALONE = [{"id": "a", "x": 0, "y": 0}]
EAST, NORTH = np.array([1.0, 0.0]), np.array([0.0, 1.0])


def walk(belief, heading, heard_m, time_s=0.0, sensor=0):
    """Away from (0, 0), with every packet heard up to a distance, and none beyond."""
    away_m = np.arange(2.5, 50, 2.5)
    acks = 8 * (away_m <= heard_m)
    belief.hear_attempts(
        time_s, [sensor] * len(away_m), np.outer(away_m, heading), 0 * acks + 8, acks
    )


def state_of(name, time_s, hellos, alive=True, **links):
    counts = tuple(LinkCount(other, *each) for other, each in links.items())
    figures = (0.0,) * 6
    return SensorState(
        time_s, name, 0, False, alive, time_s, *figures, 0, hellos=hellos, links=counts
    )


def test_the_circle_stands_while_every_attempt_agrees_with_it():
    belief = RadioBelief(small_scenario(sensors=ALONE))
    walk(belief, EAST, 30)
    assert belief.for_planning(0.5) == (None, None)
    assert belief.coverage()[0].at([27 * NORTH, 33 * NORTH]).tolist() == [1, 0]


def test_packets_that_a_lossy_radio_was_said_to_lose_are_no_surprise():
    belief, rng = (
        RadioBelief(small_scenario(sensors=ALONE, radio={"loss": 0.3})),
        np.random.default_rng(0),
    )
    for tour in range(50):
        places = rng.uniform(-20, 20, (20, 2))
        belief.hear_attempts(tour, [0] * 20, places, [8] * 20, rng.binomial(8, 0.7, 20))
    assert belief.learned() == []


def test_failures_shrink_a_coverage_and_luck_widens_it():
    belief = RadioBelief(small_scenario(sensors=ALONE))
    walk(belief, EAST, 15)
    walk(belief, -EAST, 42)
    coverage = belief.coverage()[0]
    assert (coverage.at([8 * EAST, -36 * EAST]) > 0.9).all()
    assert (coverage.at([24 * EAST, -50 * EAST]) < 0.15).all()


def test_an_untried_place_is_not_a_dead_one_and_is_planned_with_a_margin():
    belief = RadioBelief(small_scenario(sensors=ALONE))
    walk(belief, EAST, 15)
    walk(belief, -EAST, 42)
    untried, dead = belief.coverage()[0].at([25 * NORTH, 25 * EAST])
    assert dead < 0.1 < 0.3 < untried < 0.9

    def reach_m(deviations, heading):
        disks = belief.for_planning(deviations)[0]
        return (disks.xy @ heading + disks.radius_m)[disks.delivery > 0.8].max()

    assert reach_m(1.0, NORTH) < reach_m(-0.3, NORTH) - 3
    assert reach_m(1.0, -EAST) > 33


def test_it_follows_a_coverage_that_shrinks_and_one_that_comes_back():
    belief = RadioBelief(small_scenario(sensors=ALONE))
    for hour, heard_m in enumerate([40] * 20 + [15] * 2):
        walk(belief, EAST, heard_m, 3600 * hour)
    assert belief.coverage()[0].at(28 * EAST) < 0.2
    for hour in range(22, 26):
        walk(belief, EAST, 40, 3600 * hour)
    assert belief.coverage()[0].at(28 * EAST) > 0.8


def test_what_is_never_tried_again_is_forgotten_slowly():
    belief = RadioBelief(small_scenario(sensors=ALONE))
    walk(belief, EAST, 15)
    walk(belief, NORTH, 30, 2 * DAY_S)
    assert belief.learned() == [0]
    walk(belief, NORTH, 30, 60 * DAY_S)
    assert belief.learned() == []


def test_a_sensor_that_is_never_heard_says_nothing_of_the_others_and_is_still_sought():
    belief = RadioBelief(small_scenario(sensors=[*ALONE, {"id": "b", "x": 0, "y": 1e-3}]))
    walk(belief, EAST, 30)
    for heading in (EAST, -EAST, NORTH, -NORTH):
        walk(belief, heading, 0, sensor=1)
    disks = belief.for_planning(0.5)[0]
    assert belief.learned() == [1]
    assert disks.radius_m[disks.sensor == 0].tolist() == [30]
    assert 1 in disks.sensor


def test_one_poor_antenna_in_a_small_field_says_nothing_of_the_others():
    sensors = [{"id": name, "x": 0, "y": i * 1e-3} for i, name in enumerate("abcd")]
    belief = RadioBelief(small_scenario(sensors=sensors))
    for sensor, heard_m in enumerate((30, 30, 30, 12)):
        walk(belief, EAST, heard_m, sensor=sensor)
    assert belief.learned() == [3]
    walk(belief, NORTH, 12, sensor=2)
    assert belief.learned() == [0, 1, 2, 3]


def test_a_sensor_that_comes_back_is_forgiven_its_silence():
    belief = RadioBelief(small_scenario(sensors=ALONE))
    belief.hear_links(state_of("a", 0.0, 0, alive=False))
    walk(belief, EAST, 0)
    belief.hear_links(state_of("a", 1.0, 0))
    assert belief.learned() == []


def test_links_are_learned_from_counts_that_run_from_each_boot():
    belief = RadioBelief(small_scenario())  # near-mid, mid-far and near-side are in range
    said = state_of("near", 1.0, 12, mid=(112, 56), far=(12, 12))
    for _ in range(3):
        belief.hear_links(said)
    links = belief.links()
    assert links[0, 1] == pytest.approx(0.5, abs=0.03)
    assert links[0, 2] > 0.85 and links[0, 3] < 0.1  # one by luck, and one that never answers
    assert 0.5 < links[1, 2] < 1  # untried
    assert (0, 3) not in zip(*belief.for_planning(0.5)[1][:2], strict=True)
    for minute in range(1, 9):  # after a reboot
        belief.hear_links(state_of("near", 60.0 * minute, minute, mid=(40 * minute,) * 2))
    assert belief.links()[0, 1] > 0.95


def test_one_end_cannot_vouch_for_a_link_that_never_answers_the_other():
    belief = RadioBelief(small_scenario())
    for period in range(1, 9):
        belief.hear_links(state_of("near", 600.0 * period, 4 * period, far=(999 * period,) * 2))
        belief.hear_links(state_of("far", 600.0 * period, 30 * period))
    assert belief.links()[0, 2] < 0.1


def test_a_poor_link_is_used_only_where_nothing_else_joins_two_sensors():
    links = Links.worth_using({(0, 1): 0.9, (1, 2): 0.5, (0, 2): 0.3, (2, 3): 0.2, (3, 4): 0.09})
    assert list(zip(links.low, links.high, strict=True)) == [(0, 1), (1, 2), (2, 3)]


def test_a_belief_outlasts_a_restart():
    scenario = small_scenario()
    belief, again = RadioBelief(scenario), RadioBelief(scenario)
    walk(belief, EAST, 15)
    belief.hear_links(state_of("near", 1.0, 12, mid=(112, 56)))
    again.restore(json.loads(json.dumps(belief.kept())))
    again.hear_links(state_of("near", 1.0, 12, mid=(112, 56)))
    assert again.links() == belief.links()
    np.testing.assert_allclose(
        again.coverage()[0].delivery, belief.coverage()[0].delivery, atol=0.01
    )


@given(st.integers(0, 2**32))
def test_no_disk_promises_more_than_its_survey_and_the_tips_are_reached(seed):
    from scipy.ndimage import gaussian_filter

    rng = np.random.default_rng(seed)
    delivery = np.clip(0.5 + 6 * gaussian_filter(rng.normal(size=(15, 15)), 2), 0, 1).round(2)
    survey = CoverageMap(np.array([-35.0, -35.0]), 5.0, delivery)
    radio = Radio.of(small_scenario(sensors=ALONE, radio={"coverage": {"a": survey.inline()}}))
    least = {expected: least for least, expected in GRADES} | {0.0: 0.0}
    places = rng.uniform(-45, 45, (200, 2))
    promised = [least[radio.delivery_at(place, -0.3).item()] for place in places]
    assert (survey.at(places) >= promised).all()
    good = survey.points[delivery >= GRADES[0][0]]
    for angle in rng.uniform(0, math.tau, 5 * bool(len(good))):
        heading, best = np.array([math.cos(angle), math.sin(angle)]), radio.disks.delivery > 0.9
        reach_m = (radio.disks.xy @ heading + radio.disks.radius_m)[best].max()
        assert reach_m >= (good @ heading).max() - 2.5


def test_a_route_uploads_only_where_it_hears_a_sensor_best():
    rows = ["0.5 0.5 0.5 1 1 1"] * 3
    coverage = {"a": {"x": 0, "y": -10, "step_m": 10, "rows": rows}}
    radio = Radio.of(small_scenario(sensors=ALONE, radio={"coverage": coverage}))
    short, long = (radio.along(Route([(0, 0), (x_m, 0)])) for x_m in (15, 45))
    assert (short.hears_at(0, (10, 0)), long.hears_at(0, (10, 0))) == (True, False)
    assert (short.tries.item(), long.tries.item()) == pytest.approx((2, 1), rel=0.05)
