"""P3 solved in one place by Clarabel: the reference for the distributed solver."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_matrix

from mdg_ros.arrays import Floats, Ints
from mdg_ros.planning.rates.min_relay import min_relay_flows
from mdg_ros.planning.rates.problem import Flows, RateProblem
from mdg_ros.planning.rates.repair import (
    allowances,
    clip_to_limits,
    fewest_hops,
    route_surplus,
    utility,
)
from mdg_ros.planning.rates.scaled import ScaledProblem, Traffic

_STEP_FRACTIONS = (0.95, 0.8, 0.6)  # shorter steps get past the exponential cone's stalls


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best rates, and what one more of each resource would add to the sum of their logs.

    Prices are zero for sensors that cannot be served, and for windows that hear only those.
    """

    rate_kbps: Floats
    energy_per_j: Floats
    data_per_kbit: Floats
    """What it costs others to get one kbit from each sensor's antenna to the sink."""
    window_per_s: Floats


@dataclass(frozen=True, eq=False)
class _Answer:
    traffic: Traffic
    pairs: Floats
    energy_price: Floats
    data_price: Floats
    group_price: Floats


def solve_central(problem: RateProblem) -> Flows:
    scaled = ScaledProblem(problem)
    if not scaled.size:
        return Flows.silent(len(problem.field.ids))
    answer = _solve(scaled)
    return min_relay_flows(scaled, answer.traffic, answer.pairs)


def optimum(problem: RateProblem) -> Optimum:
    """Rates and multipliers without the routes, which is quicker than `solve_central`."""
    scaled, field = ScaledProblem(problem), problem.field
    rate_kbps, energy_per_j, data_per_kbit = np.zeros((3, len(field.ids)))
    window_per_s = np.zeros(len(problem.windows))
    if scaled.size:
        answer, unit_kbit = _solve(scaled), scaled.unit_kbps * field.period_s
        rate_kbps[scaled.sensors] = answer.traffic.rate * scaled.unit_kbps
        energy_per_j[scaled.sensors] = answer.energy_price / scaled.limits.unit_w / field.period_s
        data_per_kbit[scaled.sensors] = answer.data_price / unit_kbit
        for windows, price in zip(scaled.group_windows, answer.group_price, strict=True):
            window_per_s[windows] = price / unit_kbit * field.costs.radio_kbps
    return Optimum(rate_kbps, energy_per_j, data_per_kbit, window_per_s)


def _solve(scaled: ScaledProblem) -> _Answer:
    """The best feasible answer of up to three tries, or else fewest-hop routing."""
    traffic, pairs = fewest_hops(scaled)
    no_price = np.zeros(scaled.size)
    best = _Answer(traffic, pairs, no_price, no_price, np.zeros(len(scaled.capacity)))
    start = utility(traffic.rate)
    for step_fraction in _STEP_FRACTIONS:
        answer, claimed = _try(scaled, step_fraction)
        if answer is None:
            continue
        reached = utility(answer.traffic.rate)
        if reached >= max(claimed, start) - 1e-4:
            return answer
        if reached > utility(best.traffic.rate):
            best = answer
    if not best.energy_price.any():
        warnings.warn("Clarabel failed: routing by fewest hops", RuntimeWarning, stacklevel=3)
    return best


def _try(scaled: ScaledProblem, step_fraction: float) -> tuple[_Answer | None, float]:
    """A repaired answer, and the utility that the solver claimed before the repair."""
    limits, size, links = scaled.limits, scaled.size, len(scaled.low)
    # Each variable is a share of the most that it could be, so weak sensors keep their precision.
    rate_scale = np.minimum(scaled.top_rate, scaled.capacity.sum())
    reach = np.minimum(scaled.power, size)
    arc_scale = np.minimum(reach[scaled.tail], reach[scaled.head])
    pair_scale = np.minimum(reach[scaled.pair_sensor], scaled.capacity[scaled.pair_group])
    share = cp.Variable(size)
    flow = cp.Variable(2 * links + len(pair_scale), nonneg=True)
    scale = np.concatenate([arc_scale, pair_scale])

    def total(rows: Ints, first: int, height: int) -> Any:
        columns = first + np.arange(len(rows))
        return csr_matrix((scale[columns], (rows, columns)), shape=(height, len(scale))) @ flow

    rate, received = cp.multiply(rate_scale, share), total(scaled.head, 0, size)
    uploaded = total(scaled.pair_sensor, 2 * links, size)
    data = (rate + received - total(scaled.tail, 0, size) - uploaded) / reach == 0
    energy = (rate + limits.relay_cost * received) / scaled.power <= 1
    time = total(scaled.pair_group, 2 * links, len(scaled.capacity)) / scaled.capacity <= 1
    constraints = [data, energy, time]
    if scaled.power.max() * max(1, 2 / limits.relay_cost) > limits.airtime:
        constraints.append((rate + 2 * received) / limits.airtime <= 1)
    if np.isfinite(limits.max_rate):
        constraints.append(rate / limits.max_rate <= 1)
    if np.isfinite(limits.max_upload):
        constraints.append(uploaded / limits.max_upload <= 1)
    program = cp.Problem(cp.Maximize(cp.sum(cp.log(share))), constraints)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an inaccurate answer is judged after its repair
            program.solve(
                solver=cp.CLARABEL,
                max_step_fraction=step_fraction,
                tol_gap_abs=1e-6 * size,
                tol_feas=1e-7,
                direct_solve_method="qdldl",
            )
    except cp.SolverError:
        return None, np.inf
    if flow.value is None or share.value is None:
        return None, np.inf

    amount = np.maximum(flow.value, 0.0) * scale
    found = Traffic(
        np.maximum(share.value, 1e-12) * rate_scale,
        amount[:links] - amount[links : 2 * links],
        scaled.per_sensor(amount[2 * links :]),
    )
    pairs = allowances(scaled, amount[2 * links :])
    drained = route_surplus(scaled, found, scaled.cheapest(np.ones(size), np.ones(size)))
    answer = _Answer(
        clip_to_limits(scaled, drained, scaled.per_sensor(pairs)),
        pairs,
        np.maximum(energy.dual_value, 0.0) / scaled.power,
        np.maximum(data.dual_value, 0.0) / reach,
        np.maximum(time.dual_value, 0.0) / scaled.capacity,
    )
    return answer, utility(found.rate)
