import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from builders import SENSORS, small_scenario, write_scenario

from mdg_ros.errors import InputError
from mdg_ros.files import config_folder
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.plan import Plan
from mdg_ros.planning.planner import make_plan
from mdg_ros.planning.timetable import Timetable
from mdg_ros.scenario.load import load_scenario

METHODS = ["best", "mdg-eh", "mdg-eh-h", "wang"]
SAMPLES = Path(__file__).parents[1] / "samples"


def travel_m(plan):
    return sum(Route(period.route).length_m for period in plan.periods)


@pytest.mark.parametrize("method", METHODS)
def test_one_sensor_spends_all_its_sun_on_its_own_data(method):
    plan = make_plan(small_scenario(method=method, sensors=SENSORS[:1]))
    # 400 W/m² on 1 cm² at 10% is 4 mW, and a kbit costs 2.24 mJ to sense and send.
    assert [p.rates_kbps["near"] for p in plan.periods] == pytest.approx([4 / 2.24] * 3, rel=1e-3)
    assert plan.of_ceiling == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("changes", "starved"),
    [
        ({"sensors": [*SENSORS, {"id": "alone", "x": 900, "y": 900}]}, ["alone"]),
        ({"solar": {"irradiance_w_m2": [0, 0, 0]}}, ["near", "mid", "far", "side"]),
        ({"sensors": [SENSORS[0], SENSORS[0] | {"id": "twin"}]}, []),
        ({"sensors": SENSORS[1:3], "mission": {"travel_budget_m": 0}}, ["mid", "far"]),
        ({"sensors": [SENSORS[0], SENSORS[1] | {"shade": 1}]}, ["mid"]),
    ],
    ids=["isolated", "dark", "two at one spot", "no travel", "fully shaded"],
)
def test_odd_fields_give_a_valid_plan_that_names_who_is_starved(method, changes, starved):
    scenario = small_scenario(method=method, **changes)
    plan = Plan.from_json(make_plan(scenario).to_json(), "plan")
    assert plan.starved == starved
    assert all(name in plan.warnings[0] for name in starved)
    assert travel_m(plan) <= scenario.settings.mission.travel_budget_m + 1e-6


def test_where_one_tour_touches_every_sensor_best_reaches_the_ceiling():
    plan = make_plan(load_scenario(config_folder() / "paper.yaml"))
    assert plan.of_ceiling == pytest.approx(1, abs=1e-6)


def test_unspent_energy_carries_over():
    # With no travel, `near` relays for everyone, and `far` cannot use its budget.
    plan = make_plan(small_scenario(mission={"travel_budget_m": 0}, sensor={"max_rate_kbps": 0.3}))
    budgets_j = [period.budget_j["far"] for period in plan.periods]
    assert budgets_j[0] < budgets_j[1] < budgets_j[2]


def test_travel_is_shared_by_energy_and_what_is_left_carries_over():
    timetable = Timetable(small_scenario())
    assert timetable.length_bound_m(0, 0.0, 1.5) == 60
    assert timetable.length_bound_m(1, 20.0, 1.0) == 50
    assert timetable.length_bound_m(2, 20.0, 1.5) == 100


def test_outside_working_hours_no_tour_leaves_and_the_morning_takes_the_backlog():
    mission = {"periods": 10, "period_s": 3600, "hours": [8, 20]}
    plan = make_plan(small_scenario(mission=mission, sensor={"buffer_kbit": 9000}))
    assert [bool(p.stops or p.passes) for p in plan.periods] == [False] * 7 + [True] * 3
    sensed_kbit = sum(sum(p.rates_kbps.values()) for p in plan.periods) * 3600
    uploads = [c.uploads_kbit for p in plan.periods for c in (*p.stops, *p.passes)]
    assert sum(sum(kbit.values()) for kbit in uploads) == pytest.approx(sensed_kbit)
    assert 0 < max(plan.periods[7].backlog_kbit.values()) <= 9000


def test_hours_too_short_for_a_tour_are_refused():
    with pytest.raises(InputError, match=r"mission\.hours"):
        make_plan(small_scenario(mission={"period_s": 3600, "hours": [8, 8.5]}))


def test_a_version_1_plan_opens_whole():
    text = (SAMPLES / "plan_v1.json").read_text()
    assert json.loads(Plan.from_json(text, "sample").to_json()) == json.loads(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"format": "mdg-plan", "version": 2}', "version 2 is newer"),
        ('{"format": "mdg-plan", "method": "best", "periods": [{}]}', "periods.0.route"),
        ("[]", "not a plan"),
        ("{", "not JSON"),
    ],
)
def test_a_plan_that_cannot_be_read_says_why(text, cause):
    with pytest.raises(InputError, match=f"p.json: .*{cause}"):
        Plan.from_json(text, "p.json")


def test_the_same_seed_gives_the_same_plan(tmp_path):
    rng = np.random.default_rng(0)
    sensors = [
        {"id": f"s{i}", "x": x, "y": y}
        for i, (x, y) in enumerate(rng.uniform(0, 80, (12, 2)).tolist())
    ]
    scenario = load_scenario(write_scenario(tmp_path, method="best", sensors=sensors))
    assert make_plan(scenario).to_json() == make_plan(scenario).to_json()


@pytest.mark.parametrize(
    ("name", "method", "floor"),
    [
        ("paper", "mdg-eh", 0.99),
        ("short", "mdg-eh", 0.70),
        pytest.param("relay", "mdg-eh", 0.45, marks=pytest.mark.slow),
        pytest.param("night", "mdg-eh", 0.85, marks=pytest.mark.slow),
        pytest.param("paper", "mdg-eh-h", 0.97, marks=pytest.mark.slow),
        pytest.param("paper", "wang", 0.70, marks=pytest.mark.slow),
        pytest.param("short", "best", 0.875, marks=pytest.mark.slow),
    ],
)
def test_an_independent_judge_accepts_the_plan(name, method, floor, outside_data, tmp_path):
    judge, scenario = outside_data.parent / "tools/check_plan.py", config_folder() / f"{name}.yaml"
    if not judge.exists():
        pytest.skip("there is no tools/check_plan.py beside MDG_DATA")
    plan = tmp_path / "plan.json"
    plan.write_text(make_plan(load_scenario(scenario, [f"method={method}"])).to_json())
    floors = ["--min-ceiling", str(floor)]
    if method != "wang":  # the judge's optimum uploads in passing, which wang does not
        floors += ["--min-optimal", "0.99"]
    verdict = subprocess.run([sys.executable, judge, scenario, plan, *floors], capture_output=True)
    assert verdict.returncode == 0, verdict.stdout + verdict.stderr
