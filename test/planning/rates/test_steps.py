"""The sensors' step and the windows' step, each against cvxpy."""

import math

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from rate_cases import chain, passing, random_problem, stop

from mdg_ros.planning.rates.admm.sensor_step import solve_step
from mdg_ros.planning.rates.admm.window_step import project_onto_windows, with_pass_allowances
from mdg_ros.planning.rates.problem import SensorLimits
from mdg_ros.planning.rates.scaled import ScaledProblem


@pytest.mark.parametrize("seed", range(60))
def test_a_sensors_step_is_exact(seed):
    rng = np.random.default_rng(seed)
    relay_cost, airtime, max_rate = map(rng.choice, ([0.2, 1, 2, 3], [1.5, 99], [0.4, 99]))
    limits, power = SensorLimits(relay_cost, airtime, max_rate, math.inf, 1.0), rng.uniform(0.3, 3)
    count, uploads = rng.integers(2, 8), seed % 2
    threshold, slope = rng.normal(0.5, 2, count), 10 ** rng.uniform(-1, 1, count)
    outlets = list(zip(threshold.tolist(), slope.tolist(), strict=True))
    step = solve_step(limits, power, outlets[uploads:], outlets[0] if uploads else None)

    flow = cp.Variable(count)
    rate, received = cp.sum(flow), cp.sum(cp.neg(flow))
    rules = [rate + relay_cost * received <= power, rate + 2 * received <= airtime]
    rules += [rate <= max_rate, *[flow[0] >= 0] * uploads]
    cost = threshold @ flow + cp.sum(cp.square(flow) / (2 * slope))
    cp.Problem(cp.Maximize(cp.log(rate) - cost), rules).solve(solver=cp.CLARABEL)
    assert [step.upload] * uploads + step.flow == pytest.approx(flow.value, abs=1e-3)
    assert step.rate == pytest.approx(step.upload + sum(step.flow))


@given(st.integers(0, 2**32), st.sampled_from([0.5, 1e3]))
def test_the_windows_step_is_the_nearest_that_fits(seed, most):
    scaled, rng = ScaledProblem(random_problem(seed)), np.random.default_rng(seed)
    assume(scaled.size)
    wanted = rng.uniform(-1, 4, scaled.size) * scaled.uploads
    slope = rng.uniform(0.1, 3, scaled.size)
    shares = project_onto_windows(scaled, wanted, slope, np.full(scaled.size, most))

    pairs = cp.Variable(len(scaled.pair_group), nonneg=True)
    upload = np.eye(scaled.size)[:, scaled.pair_sensor] @ pairs
    used = np.eye(len(scaled.capacity))[:, scaled.pair_group] @ pairs
    distance = cp.sum(cp.square(upload - wanted) / slope)
    cp.Problem(cp.Minimize(distance), [used <= scaled.capacity, upload <= most]).solve(cp.CLARABEL)
    assert shares.upload == pytest.approx(upload.value, abs=2e-3)
    assert scaled.per_sensor(shares.pairs) == pytest.approx(shares.upload, abs=1e-6)


def test_the_heuristic_shares_passing_time_fairly_and_leaves_stops_alone():
    # Sensor 2 has plenty of time to itself, so 0 and 1 divide the first two passes.
    windows = [passing(1, 0), passing(5, 0, 1, 2), passing(8, 2), stop(7, 0, 1)]
    problem, origin = with_pass_allowances(chain([2, 2, 2], windows))
    allowance_s = np.zeros(3)
    for window, number in zip(problem.windows, origin, strict=True):
        if window.is_stop:
            assert window is windows[number]
        else:
            (owner,) = window.sensors
            assert owner in windows[number].sensors
            allowance_s[owner] += window.seconds
    assert allowance_s == pytest.approx([3, 3, 8], rel=1e-5)
