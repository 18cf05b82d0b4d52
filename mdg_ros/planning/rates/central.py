"""P3 solved in one place by Clarabel: the reference for the distributed solver."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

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
_Answer = tuple[Traffic, Floats]
"""Feasible traffic, and what each sensor may upload in each window group."""


def solve_central(problem: RateProblem) -> Flows:
    scaled = ScaledProblem(problem)
    return min_relay_flows(scaled, *_solve(scaled))


def optimal_kbps(problem: RateProblem) -> Floats:
    """The rates without their routes, which is quicker than `solve_central`."""
    scaled, rate_kbps = ScaledProblem(problem), np.zeros(len(problem.budget_j))
    rate_kbps[scaled.sensors] = _solve(scaled)[0].rate * scaled.unit_kbps
    return rate_kbps


class Optimum(NamedTuple):
    """As the solver gives it, before any repair."""

    traffic: Traffic
    pairs: Floats
    send_price: Floats
    relay_price: Floats


def _solve(scaled: ScaledProblem) -> _Answer:
    """The best feasible answer of up to three tries, or else fewest-hop routing."""
    best = fallback = fewest_hops(scaled)
    if not scaled.size:
        return best
    for step_fraction in _STEP_FRACTIONS:
        if (found := optimum(scaled, step_fraction)) is None:
            continue
        answer, claimed = _repaired(scaled, found), utility(found.traffic.rate)
        reached = utility(answer[0].rate)
        if reached >= max(claimed, utility(fallback[0].rate)) - 1e-4:
            return answer
        if reached > utility(best[0].rate):
            best = answer
    if best is fallback:
        warnings.warn("Clarabel failed: routing by fewest hops", RuntimeWarning, stacklevel=3)
    return best


def _repaired(scaled: ScaledProblem, found: Optimum) -> _Answer:
    pairs, even = allowances(scaled, found.pairs), np.ones(scaled.size)
    drained = route_surplus(scaled, found.traffic, scaled.cheapest(even, even))
    return clip_to_limits(scaled, drained, scaled.per_sensor(pairs)), pairs


def optimum(scaled: ScaledProblem, step_fraction: float = _STEP_FRACTIONS[0]) -> Optimum | None:
    """None if the solver fails."""
    limits, size, links = scaled.limits, scaled.size, len(scaled.low)
    # Each variable is a share of the most that it could be, so weak sensors keep their precision.
    rate_scale = np.minimum(scaled.top_rate, scaled.capacity.sum())
    reach = np.minimum(scaled.power, size)
    arc_scale = np.minimum(reach[scaled.tail], reach[scaled.head])
    pair_scale = np.minimum(reach[scaled.pair_sensor], scaled.capacity[scaled.pair_group])
    share = cp.Variable(size)
    flow = cp.Variable(2 * links + len(pair_scale), nonneg=True)
    scale = np.concatenate([arc_scale, pair_scale])

    def matrix(rows: Ints, first: int, height: int, weight: Floats | float = 1.0) -> csr_matrix:
        columns = first + np.arange(len(rows))
        return csr_matrix((weight * scale[columns], (rows, columns)), shape=(height, len(scale)))

    def total(rows: Ints, first: int, height: int) -> Any:
        return matrix(rows, first, height) @ flow

    rate, received = cp.multiply(rate_scale, share), total(scaled.head, 0, size)
    uploaded = total(scaled.pair_sensor, 2 * links, size)
    data = (rate + received - total(scaled.tail, 0, size) - uploaded) / reach == 0
    load = (
        matrix(scaled.head, 0, size, np.tile(scaled.receive_load, 2))
        + matrix(scaled.tail, 0, size, np.tile(scaled.send_load, 2))
        + matrix(scaled.pair_sensor, 2 * links, size, scaled.upload_load[scaled.pair_sensor])
    ) @ flow
    energy = (rate + cp.multiply(limits.relay_cost, load)) / scaled.power <= 1
    time = total(scaled.pair_group, 2 * links, len(scaled.capacity)) / scaled.capacity <= 1
    airtime, constraints = (rate + 2 * load) / limits.airtime <= 1, [data, energy, time]
    if (scaled.power * np.maximum(1, 2 / limits.relay_cost)).max() > limits.airtime:
        constraints.append(airtime)
    for amount, most in ((rate, limits.max_rate), (uploaded, limits.max_upload)):
        if (capped := np.isfinite(most)).any():
            constraints.append(amount[capped] / most[capped] <= 1)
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
        return None
    if flow.value is None or share.value is None:
        return None

    amount = np.maximum(flow.value, 0.0) * scale
    found = Traffic(
        np.maximum(share.value, 1e-12) * rate_scale,
        amount[:links] - amount[links : 2 * links],
        scaled.per_sensor(amount[2 * links :]),
    )
    relay_price = energy.dual_value * limits.relay_cost / scaled.power
    if airtime.dual_value is not None:
        relay_price += airtime.dual_value * 2 / limits.airtime
    return Optimum(found, amount[2 * links :], data.dual_value / reach, relay_price)
