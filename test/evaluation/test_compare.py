import csv
import io
from dataclasses import replace

import numpy as np
import pytest
import shapely
from builders import small_scenario

from mdg_ros.evaluation import figures
from mdg_ros.evaluation.claims import CLAIMS, Claim, Verdict, judge
from mdg_ros.evaluation.folder import failures_of
from mdg_ros.evaluation.layouts import pieces, random_field
from mdg_ros.evaluation.tables import CSV_FILES, csv_text, method_table
from mdg_ros.evaluation.trials import METHODS, Overestimate, Trial, outcome_of
from mdg_ros.planning.radio import Radio
from mdg_ros.scenario.load import dump_scenario, parse_scenario
from mdg_ros.simulation import Simulation


def tied_trial(**changes):
    """One real mission, standing for every method and forecast."""
    scenario = small_scenario(**changes)
    outcome = outcome_of(Simulation(scenario).run())
    run = Overestimate(outcome, outcome.series["fair_rate_kbps"], outcome.summary["fair_rate_kbps"])
    return Trial(scenario, dict.fromkeys(METHODS, outcome), dict.fromkeys((0.0, 0.1, 0.2), run))


@pytest.fixture(scope="module")
def tied():
    return tied_trial(method="wang", mission={"travel_budget_m": 400})


def verdict(trials, says):
    return next(found for found in judge(trials) if found.claim.says == says)


def test_periods_add_up_to_the_mission(tied):
    outcome = tied.outcomes["wang"]
    summary, series = outcome.summary, outcome.series
    assert outcome.total("travel_m") == pytest.approx(summary["travel_m"])
    assert np.exp(series["utility"].sum() / (4 * 3)) == pytest.approx(summary["fair_rate_kbps"])
    # At 1 m/s; and wang uploads only at stops, at 250 kbit/s.
    assert summary["travel_m"] < outcome.total("moving_s") < 1.5 * summary["travel_m"]
    assert outcome.total("waiting_s") >= summary["delivered_kbit"] / 250
    harvest_j = tied.scenario.harvest_j(0, 2).mean(axis=1)
    assert np.diff(series["battery_j"]) == pytest.approx(harvest_j - series["spent_j"][:2])


def test_a_tour_that_waits_for_working_hours_is_counted():
    outcome = tied_trial(mission={"hours": [1, 2]}).outcomes["mdg-eh"]
    assert outcome.total("travel_m") == pytest.approx(outcome.summary["travel_m"])
    assert outcome.total("moving_s") > 0


def test_a_claim_holds_only_on_the_fields_that_bear_it_out(tied):
    wang = tied.outcomes["wang"]
    halved = replace(wang, summary=wang.summary | {"fair_share": wang.summary["fair_share"] / 2})
    won = replace(tied, outcomes=tied.outcomes | {"wang": halved})
    found = verdict([tied, won], "MDG-EH-h beats Wang")
    assert (found.held, found.measured) == (1, "150.0% (100.0% to 200.0%)")


def test_a_method_does_not_win_by_leaving_its_weakest_sensor_silent(tied):
    dead = [{"kind": "dead", "period": 0, "sensors": ["far"]}]
    harsh = tied_trial(method="wang", mission={"travel_budget_m": 400}, faults=dead)
    trial = replace(tied, outcomes=tied.outcomes | {"wang": harsh.outcomes["wang"]})
    share, silent, oldest, fair_rate = method_table([trial])[:4]
    assert (share[0], oldest[0]) == ("Fair share", "Oldest data (s)")
    assert silent == ["Silent sensors", "0", "0", "0", "1"]
    assert float(fair_rate[-1]) > float(fair_rate[1])
    assert verdict([trial], "MDG-EH-h beats Wang").values[0] > 2
    assert verdict([trial], "Utility is finite, so every sensor is heard").held == 0
    assert failures_of(trial) == ["FAILED with wang: no data from 1 of 4 sensors: far."]


def test_one_round_with_nothing_to_relay_is_not_convergence():
    direct, relayed = (tied_trial(mission={"travel_budget_m": m}) for m in (900, 120))
    assert direct.outcomes["mdg-eh"].summary["admm_rounds"][0] == 1
    says = "ADMM converges within dozens of rounds"
    assert verdict([direct], says).measured == "no field can tell"
    assert not figures.convergence(direct).axes[0].lines
    rounds = relayed.outcomes["mdg-eh"].summary["admm_rounds"][0]
    assert verdict([direct, relayed], says).values.tolist() == [rounds]


def test_forecast_loss_and_shortfall_have_different_bases(tied):
    exact = tied.overestimates[0.0].outcome
    kbps = exact.summary["fair_rate_kbps"]
    lower = {key: 0.9 * exact.summary[key] for key in ("fair_share", "fair_rate_kbps")}
    worse = replace(exact, summary=exact.summary | lower)
    runs = tied.overestimates | {0.2: Overestimate(worse, np.zeros(3), 1.2 * kbps)}
    trial = replace(tied, overestimates=runs)
    assert (trial.loss(0.2), trial.shortfall(0.2)) == pytest.approx((0.1, 0.25))


def test_a_speck_below_zero_has_no_sign():
    claim = Claim(9, "", "", lambda trial: 0.0, most=0.5)
    assert Verdict(claim, np.array([-1e-9, 1e-9])).measured == "0.0%"
    assert Verdict(claim, np.array([-0.02])).measured == "-2.0%"


@pytest.mark.filterwarnings("error")
def test_one_sensor_with_no_energy_is_reported_as_such():
    dark = tied_trial(
        sensors=[{"id": "only", "x": 5, "y": 0}],
        sensor={"initial_j": 0},
        solar={"irradiance_w_m2": [0, 0, 0]},
    )
    assert ["Starved sensors", "1", "1", "1", "1"] in method_table([dark])
    assert verdict([dark], "MDG-EH-h beats Wang").measured == "no field can tell"
    assert not any("nan" in csv_text(name, [dark]) for name in CSV_FILES)
    assert figures.tours(dark).axes[0].get_title() == "best: nothing collected"
    assert figures.convergence(dark).axes[1].get_ylim() == (0, 1)


def test_every_claim_is_a_row_for_every_field(tied):
    rows = list(csv.DictReader(io.StringIO(csv_text("claims.csv", [tied, tied]))))
    assert [row["field"] for row in rows] == ["0"] * len(CLAIMS) + ["1"] * len(CLAIMS)


def test_random_fields_are_seeded_connected_and_on_open_ground():
    shed, fence = [[20, 5], [50, 5], [50, 25], [20, 25]], [[-9, -9], [90, -9], [-9, 50]]
    scenario = small_scenario(obstacles=[shed], boundary=fence)
    fields = [random_field(scenario, number) for number in range(1, 9)]
    xy = np.vstack([field.xy for field in fields])
    assert len(np.unique(xy, axis=0)) == 8 * 4
    assert (xy >= (10, 0)).all() and (xy <= (66, 29)).all()
    assert shapely.contains_xy(shapely.Polygon(fence) - shapely.Polygon(shed), xy).all()
    assert {pieces(Radio.of(field)) for field in fields} == {1}
    assert (random_field(scenario, 1).xy == fields[0].xy).all()
    assert (
        random_field(small_scenario(seed=1), 1).xy != random_field(small_scenario(), 1).xy
    ).all()
    saved = parse_scenario(dump_scenario(fields[0]))
    assert (saved.xy == fields[0].xy).all() and (saved.shade == scenario.shade).all()
