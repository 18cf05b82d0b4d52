"""From feasible traffic to `Flows`: the same rates with the least relaying and waiting."""

from __future__ import annotations

import numpy as np
from scipy.optimize import LinearConstraint, milp
from scipy.sparse import csc_matrix

from mdg_ros.arrays import Bools, Floats, Ints
from mdg_ros.planning.rates.problem import Flows
from mdg_ros.planning.rates.repair import clip_to_limits, utility
from mdg_ros.planning.rates.scaled import ScaledProblem, Traffic

_STOP_COST = 0.01  # against 1 for a hop: no data is relayed only to shorten a stop
_NEGLIGIBLE_SHARE = 1e-3  # of the sender's own rate
_LONGEST_PASSES = 4
_MAX_LOSS = 1e-3  # of the fair rate


def min_relay_flows(scaled: ScaledProblem, traffic: Traffic, pairs: Floats) -> Flows:
    """`pairs` are within the window groups' capacities, and cover the uploads of `traffic`."""
    if not scaled.size:
        nobody, nothing = np.zeros(0, np.int64), np.zeros(0)
        rate_kbps = np.zeros(len(scaled.problem.budget_j))
        return Flows(rate_kbps, nobody, nobody, nothing, nobody, nobody, nothing)
    lean = _least_relaying(scaled, traffic, pairs)
    if lean is not None:
        flows = _flows(scaled, traffic.rate, *lean)
        rate = flows.rate_kbps[scaled.sensors] / scaled.unit_kbps
        if utility(rate) >= utility(traffic.rate) - _MAX_LOSS:
            return flows
    # Rates too far apart for the linear program's tolerances: keep the routes as they came.
    used = traffic.upload / np.maximum(scaled.per_sensor(pairs), 1e-300)
    return _flows(scaled, traffic.rate, traffic.link, pairs * used[scaled.pair_sensor])


def _least_relaying(
    scaled: ScaledProblem, traffic: Traffic, pairs: Floats
) -> tuple[Floats, Floats] | None:
    """The link flows and uploads of least cost that deliver these rates."""
    size, arcs, groups = scaled.size, len(scaled.tail), len(scaled.capacity)
    arc, pair = np.arange(arcs), arcs + np.arange(len(scaled.pair_sensor))
    receiving, sending = np.tile(scaled.receive_load, 2), np.tile(scaled.send_load, 2)
    uploading = scaled.upload_load[scaled.pair_sensor]
    entries: list[tuple[Ints, Ints, Floats | float]] = [
        (scaled.tail, arc, 1.0),  # conservation
        (scaled.head, arc, -1.0),
        (scaled.pair_sensor, pair, 1.0),
        (size + scaled.head, arc, receiving),  # energy and airtime
        (size + scaled.tail, arc, sending),
        (size + scaled.pair_sensor, pair, uploading),
        (2 * size + scaled.pair_sensor, pair, 1.0),  # buffers
        (3 * size + scaled.pair_group, pair, 1.0),
    ]
    rows, columns = (np.concatenate([entry[k] for entry in entries]) for k in (0, 1))
    values = np.concatenate([np.full(len(row), value) for row, _, value in entries])
    matrix = csc_matrix((values, (rows.astype(np.int32), columns.astype(np.int32))))
    matrix.eliminate_zeros()
    room = np.maximum(scaled.room(traffic.rate), 0.0)
    most = np.concatenate([traffic.rate, room, scaled.limits.max_upload, scaled.capacity])
    least = np.concatenate([traffic.rate * (1 - 1e-7), np.full(2 * size + groups, -np.inf)])
    waiting = _STOP_COST * scaled.group_is_stop[scaled.pair_group]
    cost = np.concatenate([receiving + sending, uploading + waiting])
    kept, binds = np.flatnonzero(_worth_trying(scaled, traffic, pairs)), np.isfinite(most)
    limits = LinearConstraint(matrix[:, kept][binds], least[binds], most[binds])
    result = milp(cost[kept], constraints=limits, options={"presolve": False})
    if not result.success:
        return None
    flow = np.zeros(len(cost))
    flow[kept] = np.maximum(result.x, 0.0)
    return flow[: arcs // 2] - flow[arcs // 2 : arcs], flow[arcs:]


def _worth_trying(scaled: ScaledProblem, traffic: Traffic, pairs: Floats) -> Bools:
    """The likely arcs and pairs, and those in use, which make sure that there is an answer."""
    is_direct = scaled.uploads & (scaled.upload_load == 0)
    arcs = np.r_[traffic.link > 0, traffic.link < 0] | ~is_direct[scaled.tail]
    capacity, is_stop = scaled.capacity[scaled.pair_group], scaled.group_is_stop[scaled.pair_group]
    order = np.lexsort((-capacity, is_stop, scaled.pair_sensor))
    sensor, rank = scaled.pair_sensor[order], np.empty(len(order), np.int64)
    rank[order] = np.arange(len(order)) - np.searchsorted(sensor, sensor)
    return np.r_[arcs, (rank < _LONGEST_PASSES) | is_stop | (pairs > 1e-8 * capacity)]


def _flows(scaled: ScaledProblem, rate: Floats, link: Floats, pairs: Floats) -> Flows:
    sensor, window, amount = _fill_windows(scaled, pairs)
    sender = scaled.senders(link)
    largest = np.zeros(scaled.size)
    np.maximum.at(largest, np.r_[sender, sensor], np.r_[np.abs(link), amount])
    negligible = _NEGLIGIBLE_SHARE * np.minimum(rate, largest)
    link = np.where(np.abs(link) > negligible[sender], link, 0.0)
    amount = np.where(amount > negligible[sensor], amount, 0.0)
    upload = np.bincount(sensor, amount, scaled.size).astype(float)
    final = clip_to_limits(scaled, Traffic(rate, link, upload), upload)
    amount *= (final.upload / np.maximum(upload, 1e-300))[sensor]

    field, names, unit_kbps = scaled.problem.field, scaled.sensors, scaled.unit_kbps
    rate_kbps = np.zeros(len(field.xy))
    rate_kbps[names] = final.rate * unit_kbps
    busy, used = final.link != 0, amount > 0
    return Flows(
        rate_kbps=rate_kbps,
        tail=names[sender[busy]],
        head=names[scaled.senders(-link)[busy]],
        kbps=np.abs(final.link[busy]) * unit_kbps,
        upload_sensor=names[sensor[used]],
        upload_window=window[used],
        upload_kbit=amount[used] * unit_kbps * field.period_s,
    )


def _fill_windows(scaled: ScaledProblem, pairs: Floats) -> tuple[Ints, Ints, Floats]:
    """Spread each group's uploads over its windows, the longest first."""
    pairs = pairs / np.maximum(scaled.per_group(pairs) / scaled.capacity, 1.0)[scaled.pair_group]
    free = scaled.window_capacity.tolist()
    poured = []
    for pair in np.flatnonzero(pairs > 0).tolist():
        left = float(pairs[pair])
        numbers = scaled.group_windows[scaled.pair_group[pair]]
        for window in sorted(numbers, key=lambda w: -scaled.window_capacity[w]):
            amount = min(left, free[window])
            if amount > 0:
                poured.append((scaled.pair_sensor[pair], window, amount))
                free[window] -= amount
                left -= amount
    sensors, windows, amounts = np.reshape(poured, (-1, 3)).T
    return sensors.astype(np.int64), windows.astype(np.int64), amounts
