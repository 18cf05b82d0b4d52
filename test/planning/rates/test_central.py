import cvxpy as cp
import pytest
from rate_cases import assert_feasible, chain, grid_problem, passing, stop

from mdg_ros.planning.rates.central import optimum, solve_central


def test_prices_are_the_utility_of_one_more_joule_kbit_and_second():
    # Utility is 2 log(J / 4) in the relay's 2 J; the other sensor has energy to spare.
    found = optimum(chain([2, 20], [stop(100, 0)]))
    assert found.energy_per_j == pytest.approx([1, 0], abs=0.01)
    assert found.data_per_kbit == pytest.approx([0, 0.002], abs=1e-5)
    # Here it is 2 log(seconds) and a constant, in 2 s altogether.
    found = optimum(chain([2, 2], [passing(0.5, 0, 1), passing(1.5, 0, 1)]))
    assert found.window_per_s == pytest.approx([1, 1], rel=0.01)


def test_a_failing_solver_still_leaves_a_feasible_plan_and_a_warning(monkeypatch):
    def fail(*args, **options):
        raise cp.SolverError

    monkeypatch.setattr(cp.Problem, "solve", fail)
    problem = grid_problem(0)
    with pytest.warns(RuntimeWarning, match="fewest hops"):
        assert_feasible(problem, solve_central(problem))
