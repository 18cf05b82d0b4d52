"""The windows' ADMM step (32): the uploads nearest to those wanted that the sink has time for.

Sensors that compete for the same time pay one price, and give up price * slope each. A maximum
flow tells whether one price will do for a block of sensors and window groups. If not, its minimum
cut splits the block into a crowded part and the rest.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import breadth_first_order, connected_components, maximum_flow

from mdg_ros.arrays import Bools, Floats, Ints
from mdg_ros.planning.rates.problem import RateProblem
from mdg_ros.planning.rates.repair import allowances
from mdg_ros.planning.rates.scaled import ScaledProblem

_FLOW_UNITS = 2.0**28  # SciPy's maximum flow works in 32-bit integers


class WindowShares(NamedTuple):
    upload: Floats
    pairs: Floats
    group_price: Floats


def project_onto_windows(
    scaled: ScaledProblem, wanted: Floats, slope: Floats, most: Floats
) -> WindowShares:
    """Minimise the sum of (upload - wanted)² / slope, each upload between 0 and `most`."""
    groups = len(scaled.capacity)
    group, sensor = scaled.pair_group, groups + scaled.pair_sensor
    pairs = np.zeros(len(group))
    joined, unsettled = np.ones(len(group), bool), np.ones(len(group), bool)
    while True:
        count, block = connected_components(
            _graph(group[joined], sensor[joined], groups + scaled.size), directed=False
        )
        capacity = np.bincount(block[:groups], scaled.capacity, count).astype(float)
        price = _prices(block[groups:], capacity, wanted, slope, most)
        upload = np.clip(wanted - price[block[groups:]] * slope, 0.0, most)
        total = np.bincount(block[groups:], upload, count)
        unit = np.maximum(total, 1e-100)[block] / _FLOW_UNITS
        supply = np.ceil(np.minimum(scaled.capacity / unit[:groups], _FLOW_UNITS))
        demand = np.floor(upload / unit[groups:])

        live = np.flatnonzero(unsettled)
        carried, has_spare = _max_flow(group[live], sensor[live], supply, demand)
        pairs[live] = carried * unit[group[live]]
        missing = np.bincount(block[groups:], demand, count)
        missing -= np.bincount(block[group[live]], carried, count)
        unsettled &= missing[block[group]] > 0
        cut = unsettled & has_spare[sensor] & ~has_spare[group]
        if not cut.any():
            return WindowShares(upload, pairs, price[block[:groups]])
        joined &= ~cut
        unsettled &= np.isin(block[group], block[group[cut]]) & ~cut


def with_pass_allowances(problem: RateProblem) -> tuple[RateProblem, Ints]:
    """The heuristic of IV-C3: share the segments' time proportionally fairly, once and for all.

    Returns a problem in which each sensor has its share of a segment to itself, and the index of
    the window that each of its windows came from.
    """
    passes = [number for number, window in enumerate(problem.windows) if not window.is_stop]
    origin = [number for number, window in enumerate(problem.windows) if window.is_stop]
    windows = [problem.windows[number] for number in origin]
    scaled = ScaledProblem(replace(problem, windows=[problem.windows[number] for number in passes]))
    if scaled.size:
        # Over these sets the most even shares are also the proportionally fair ones.
        plenty = np.full(scaled.size, scaled.capacity.sum())
        pairs = project_onto_windows(scaled, plenty, np.ones(scaled.size), plenty * np.inf).pairs
        fractions = allowances(scaled, pairs) / scaled.capacity[scaled.pair_group]
        unheard = scaled.per_sensor(pairs)[scaled.pair_sensor] == 0
        for pair in np.flatnonzero((pairs > 0) | unheard):
            owner = scaled.sensors[scaled.pair_sensor[pair : pair + 1]]
            for number in scaled.group_windows[scaled.pair_group[pair]]:
                window = problem.windows[passes[number]]
                seconds = window.seconds * float(fractions[pair])
                windows.append(replace(window, seconds=seconds, sensors=owner))
                origin.append(passes[number])
    return replace(problem, windows=windows), np.array(origin, np.int64)


def _prices(block: Ints, capacity: Floats, wanted: Floats, slope: Floats, most: Floats) -> Floats:
    """For each block, the lowest price at which its uploads fit its capacity."""
    count = len(capacity)
    price, low, high = np.zeros((3, count))
    np.maximum.at(high, block, wanted / slope)
    for _ in range(100):
        upload = wanted - price[block] * slope
        excess = np.bincount(block, np.minimum(np.maximum(upload, 0.0), most), count) - capacity
        is_off = np.where(price > 0, np.abs(excess), excess) > 1e-10 * capacity
        is_off &= capacity > 0
        if not is_off.any():
            break
        low, high = np.where(excess > 0, price, low), np.where(excess > 0, high, price)
        give = np.bincount(block, slope * ((upload > 0) & (upload <= most)), count)
        newton = price + excess / np.maximum(give, 1e-100)
        guess = np.where((low < newton) & (newton < high), newton, (low + high) / 2)
        price = np.where(is_off, guess, price)
    return np.where(capacity > 0, price, high)


def _max_flow(group: Ints, sensor: Ints, supply: Floats, demand: Floats) -> tuple[Floats, Bools]:
    """The flow of each pair, and the groups and sensors that more time could still reach."""
    groups, source = len(supply), len(supply) + len(demand)
    tail = np.concatenate([group, np.arange(groups, source), np.full(groups, source)])
    head = np.concatenate([sensor, np.full(len(demand), source + 1), np.arange(groups)])
    capacity = np.r_[np.full(len(group), 2 * _FLOW_UNITS), demand, supply].astype(np.int32)
    flow = maximum_flow(_graph(tail, head, source + 2, capacity), source, source + 1).flow
    flow.sort_indices()
    rows = np.repeat(np.arange(source + 2), np.diff(flow.indptr))
    edge = np.searchsorted(rows * (source + 2) + flow.indices, tail * (source + 2) + head)
    carried, is_open = flow.data[edge], flow.data < 0
    is_open[edge] = carried < capacity
    residual = _graph(rows[is_open], flow.indices[is_open], source + 2)
    has_spare = np.zeros(source + 2, bool)
    has_spare[breadth_first_order(residual, source, return_predecessors=False)] = True
    return carried[: len(group)].astype(float), has_spare


def _graph(tail: Ints, head: Ints, size: int, weight: np.ndarray | None = None) -> csr_matrix:
    """`tail` must be sorted."""
    starts = np.searchsorted(tail, np.arange(size + 1)).astype(np.int32)
    data = np.ones(len(tail)) if weight is None else weight
    return csr_matrix((data, head.astype(np.int32), starts), shape=(size, size))
