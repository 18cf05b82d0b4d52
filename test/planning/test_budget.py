import cvxpy as cp
import numpy as np
import pytest

from mdg_ros.planning.energy.budget import next_budget, steadiest_budgets


def column(*values):
    return np.array(values, float)[:, None]


def test_a_large_battery_spreads_the_sun_evenly():
    budget = steadiest_budgets(column(0, 9, 0), np.array([50.0]), capacity_j=100, end_j=50)
    assert budget == pytest.approx(column(3, 3, 3))


def test_energy_is_not_spent_before_it_is_harvested():
    budget = steadiest_budgets(column(0, 9, 0), np.array([1.0]), capacity_j=100, end_j=1)
    assert budget == pytest.approx(column(1, 4, 4))


def test_a_small_battery_spends_what_would_spill():
    budget = steadiest_budgets(column(9, 0, 0), np.array([0.0]), capacity_j=2, end_j=0)
    assert budget == pytest.approx(column(7, 1, 1))


def test_nothing_is_spent_when_the_end_level_is_out_of_reach():
    budget = steadiest_budgets(column(1, 1), np.array([5.0]), capacity_j=100, end_j=50)
    assert budget == pytest.approx(column(0, 0))


@pytest.mark.parametrize("seed", range(25))
def test_matches_the_quadratic_program(seed):
    rng = np.random.default_rng(seed)
    periods, sensors, capacity = rng.integers(1, 30), 4, rng.uniform(2, 40)
    harvest = rng.exponential(4, (periods, sensors)) * (rng.random((periods, sensors)) < 0.6)
    floor = rng.uniform(0, 0.2) * capacity
    start = rng.uniform(floor, capacity, sensors)
    end = rng.uniform(floor, start.min())
    limits = {"capacity_j": capacity, "end_j": end, "floor_j": floor}

    spend = cp.Variable((periods, sensors))
    level = start[None] + np.tril(np.ones((periods, periods))) @ (harvest - spend)
    rules = [spend >= 0, level >= floor, level <= capacity, level[-1] == end]
    cp.Problem(cp.Minimize(cp.sum_squares(spend)), rules).solve(cp.CLARABEL)

    budget = steadiest_budgets(harvest, start, **limits)
    assert budget == pytest.approx(spend.value, abs=2e-3)
    assert next_budget(harvest, start, **limits) == pytest.approx(budget[0])
