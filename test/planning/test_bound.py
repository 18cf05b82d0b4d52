"""The travel bound, against trying every tour of a tiny field."""

import json
from functools import cache
from itertools import combinations, permutations

import cvxpy as cp
import numpy as np
import pytest
from builders import quick_then_slow, small_scenario, write_scenario
from typer.testing import CliRunner

from mdg_ros.cli.main import app
from mdg_ros.planning.bound import travel_bound
from mdg_ros.planning.bound.prices import Visit
from mdg_ros.planning.bound.search import Market, most_profitable
from mdg_ros.planning.planner import make_plan

COUNT, RANGE_M = 4, 30


@cache
def tiny(seed):
    """A chain of sensors, and for each set of them the shortest tour that hears it."""
    rng = np.random.default_rng(seed)
    turns = np.exp(1j * np.cumsum(rng.uniform(-1.5, 1.5, COUNT)))
    centres = 15 + np.cumsum(rng.uniform(20, 29, COUNT) * turns)
    xy = np.column_stack([centres.real, centres.imag])

    def shortest_m(order):
        points = cp.Variable((len(order), 2))
        legs = cp.diff(cp.vstack([np.zeros((1, 2)), points, np.zeros((1, 2))]))
        within = cp.norm(points - xy[list(order)], axis=1) <= RANGE_M
        return cp.Problem(cp.Minimize(cp.sum(cp.norm(legs, axis=1))), [within]).solve(cp.CLARABEL)

    sets = (chosen for n in range(COUNT) for chosen in combinations(range(COUNT), n + 1))
    tours = [
        Visit(
            np.isin(range(COUNT), chosen),
            min(shortest_m(order) for order in permutations(chosen) if order[0] <= order[-1]),
        )
        for chosen in sets
    ]
    return centres, [Visit(np.zeros(COUNT, bool), 0.0), *tours]


@pytest.mark.parametrize("seed", quick_then_slow(6, 2))
def test_the_search_finds_the_most_profitable_of_all_tours(seed):
    (centres, tours), rng = tiny(seed), np.random.default_rng(seed)
    for price_per_m in (0.002, 0.02, 0.1):
        value = np.where(np.eye(COUNT), 0, rng.uniform(-4, 0, (COUNT, COUNT)))
        market = Market(value, np.argsort(-value), price_per_m, 1e4)
        best = max(tour.profit(value, price_per_m) for tour in tours)
        given = (centres, np.full(COUNT, float(RANGE_M)), market, -100.0, 0.01)
        assert best <= most_profitable(*given, 1e9)[0] <= best + 0.02
        assert best - 1e-6 <= most_profitable(*given, 1.0)[0]


def best_share(centres, budgets, tours, travel_m):
    """Of any mix of these tours, when sensors may spend their energy in any period."""
    is_link = (abs(centres[:, None] - centres) <= RANGE_M) & ~np.eye(COUNT, dtype=bool)
    mix, spent, limits = cp.Variable(len(tours), nonneg=True), 0, []
    utility = mix[0] * np.log(0.01)  # the first tour hears nobody
    for share, tour in zip(mix[1:], tours[1:], strict=True):
        rate = cp.Variable(COUNT)
        flow = cp.multiply(is_link, cp.Variable((COUNT, COUNT), nonneg=True))
        upload = cp.multiply(tour.heard, cp.Variable(COUNT, nonneg=True))
        limits.append(rate + cp.sum(flow, axis=0) == cp.sum(flow, axis=1) + upload)
        spent += rate + cp.sum(flow, axis=0) * 0.48 / 0.44
        utility -= cp.sum(cp.rel_entr(share * np.ones(COUNT), rate / budgets)) / COUNT
    limits += [spent <= budgets, cp.sum(mix) == 1, mix @ [t.length_m for t in tours] <= travel_m]
    return np.exp(cp.Problem(cp.Maximize(utility), limits).solve(cp.CLARABEL))


@pytest.mark.parametrize("seed", quick_then_slow(6, 1))
def test_the_bound_is_that_of_the_best_mix_of_all_tours(seed):
    (centres, tours), shades = tiny(seed), np.random.default_rng(seed).uniform(0, 0.6, COUNT)
    travel_m = 1.3 * tours[-1].length_m
    scenario = small_scenario(
        sensors=[
            {"id": f"s{i}", "x": float(z.real), "y": float(z.imag), "shade": float(shades[i])}
            for i, z in enumerate(centres)
        ],
        sensor={"sense_j_per_kbit": 0.0002},
        mission={"periods": 2, "period_s": 3600, "travel_budget_m": float(travel_m)},
    )
    best = best_share(centres, 1 - shades, tours, travel_m / 2)
    assert best - 1e-6 <= travel_bound(scenario) <= 1.01 * best < 0.97


@pytest.mark.parametrize(
    "changes",
    [
        {"solar": {"irradiance_w_m2": [0, 900, 20]}, "sensor": {"battery_j": 0.2}},
        {"sensor": {"max_rate_kbps": 1.5, "idle_w": 3e-4}},
        {"mission": {"travel_budget_m": 0}},
        {"sensors": [{"id": "far", "x": 500, "y": 0}, {"id": "dark", "x": 9, "y": 0, "shade": 1}]},
    ],
)
def test_no_plan_beats_it(changes):
    scenario = small_scenario(**{"mission": {"travel_budget_m": 60}} | changes)
    assert make_plan(scenario).fair_share <= travel_bound(scenario) <= 1


def test_plan_states_it_on_request_and_refuses_it_for_rounds(tmp_path):
    out = tmp_path / "plan.json"
    command = ["plan", str(write_scenario(tmp_path)), "--out", str(out), "--bound"]
    refused = CliRunner().invoke(app, [*command, "--set", "mission.hours=[0, 12]"])
    assert "one tour after each period" in str(refused.exception) and not out.exists()
    assert "this travel at most" in CliRunner().invoke(app, command).stdout
    plan = json.loads(out.read_text())
    assert plan["fair_share"] <= plan["bound"] < 1
