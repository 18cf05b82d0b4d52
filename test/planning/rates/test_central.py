import cvxpy as cp
import pytest
from rate_cases import assert_feasible, chain, grid_problem, passing, stop

from mdg_ros.planning.rates.central import optimal_kbps, solve_central


def test_the_optimum_shares_a_relays_energy_and_the_sinks_time_evenly():
    assert optimal_kbps(chain([2, 20], [stop(100, 0)])) == pytest.approx([0.5, 0.5], rel=1e-3)
    two_seconds = [passing(0.5, 0, 1), passing(1.5, 0, 1)]
    assert optimal_kbps(chain([2, 2], two_seconds)) == pytest.approx([0.25, 0.25], rel=1e-3)


def test_a_failing_solver_still_leaves_a_feasible_plan_and_a_warning(monkeypatch):
    def fail(*args, **options):
        raise cp.SolverError

    monkeypatch.setattr(cp.Problem, "solve", fail)
    problem = grid_problem(0)
    with pytest.warns(RuntimeWarning, match="fewest hops"):
        assert_feasible(problem, solve_central(problem))
