"""From feasible traffic to `Flows`: the same rates with the least relaying and waiting."""

from __future__ import annotations

import numpy as np
from scipy.optimize import LinearConstraint, milp
from scipy.sparse import csc_matrix

from mdg_ros.arrays import Floats, Ints
from mdg_ros.planning.rates.network import Network, Traffic
from mdg_ros.planning.rates.problem import Flows
from mdg_ros.planning.rates.repair import trim, utility

_STOP_COST = 0.01  # against 1 for a hop: no data is relayed only to shorten a stop
_DUST = 1e-3  # of the sender's own rate
_MAX_LOSS = 1e-3  # of the fair rate


def tidy(network: Network, traffic: Traffic, slots: Floats) -> Flows:
    """`slots` are within the pools' capacities, and cover the uploads of `traffic`."""
    lean = _leanest(network, traffic.rate)
    if lean is not None:
        flows = _flows(network, traffic.rate, *lean)
        rate = flows.rate_kbps[network.sensors] / network.unit_kbps
        if utility(rate) >= utility(traffic.rate) - _MAX_LOSS:
            return flows
    # Rates too far apart for the linear program's tolerances: keep the routes as they came.
    used = traffic.upload / np.maximum(network.per_sensor(slots), 1e-300)
    return _flows(network, traffic.rate, traffic.link, slots * used[network.slot_sensor])


def _leanest(network: Network, rate: Floats) -> tuple[Floats, Floats] | None:
    """The link and slot flows of least cost that deliver these rates."""
    size, arcs, pools = network.size, len(network.tail), len(network.capacity)
    arc, slot = np.arange(arcs), arcs + np.arange(len(network.slot_sensor))
    entries = [
        (network.tail, arc, 1.0),  # conservation
        (network.head, arc, -1.0),
        (network.slot_sensor, slot, 1.0),
        (size + network.head, arc, 1.0),  # energy and airtime
        (2 * size + network.slot_sensor, slot, 1.0),  # buffers
        (3 * size + network.slot_pool, slot, 1.0),
    ]
    rows, columns = (np.concatenate([entry[k] for entry in entries]) for k in (0, 1))
    values = np.concatenate([np.full(len(row), value) for row, _, value in entries])
    matrix = csc_matrix((values, (rows.astype(np.int32), columns.astype(np.int32))))
    buffers = np.full(size, network.limits.max_upload)
    most = np.concatenate([rate, np.maximum(network.room(rate), 0.0), buffers, network.capacity])
    least = np.concatenate([rate * (1 - 1e-7), np.full(2 * size + pools, -np.inf)])
    cost = np.concatenate([np.ones(arcs), _STOP_COST * network.pool_is_stop[network.slot_pool]])
    limits = LinearConstraint(matrix, least, most)
    result = milp(cost, constraints=limits, options={"presolve": False})
    if not result.success:
        return None
    flow = np.maximum(result.x, 0.0)
    return flow[: arcs // 2] - flow[arcs // 2 : arcs], flow[arcs:]


def _flows(network: Network, rate: Floats, link: Floats, slots: Floats) -> Flows:
    sensor, window, amount = _fill_windows(network, slots)
    sender = network.senders(link)
    largest = np.zeros(network.size)
    np.maximum.at(largest, np.r_[sender, sensor], np.r_[np.abs(link), amount])
    dust = _DUST * np.minimum(rate, largest)
    link = np.where(np.abs(link) > dust[sender], link, 0.0)
    amount = np.where(amount > dust[sensor], amount, 0.0)
    upload = np.bincount(sensor, amount, network.size).astype(float)
    final = trim(network, Traffic(rate, link, upload), upload)
    amount *= (final.upload / np.maximum(upload, 1e-300))[sensor]

    site, names, unit_kbps = network.problem.site, network.sensors, network.unit_kbps
    rate_kbps = np.zeros(len(site.ids))
    rate_kbps[names] = final.rate * unit_kbps
    busy, used = final.link != 0, amount > 0
    return Flows(
        rate_kbps=rate_kbps,
        tail=names[sender[busy]],
        head=names[network.senders(-link)[busy]],
        kbps=np.abs(final.link[busy]) * unit_kbps,
        upload_sensor=names[sensor[used]],
        upload_window=window[used],
        upload_kbit=amount[used] * unit_kbps * site.period_s,
    )


def _fill_windows(network: Network, slots: Floats) -> tuple[Ints, Ints, Floats]:
    """Pour each pool's uploads into its windows, the longest first."""
    slots = slots / np.maximum(network.per_pool(slots) / network.capacity, 1.0)[network.slot_pool]
    free = network.window_capacity.tolist()
    poured = []
    for slot in np.flatnonzero(slots > 0).tolist():
        left = float(slots[slot])
        numbers = network.pool_windows[network.slot_pool[slot]]
        for window in sorted(numbers, key=lambda w: -network.window_capacity[w]):
            amount = min(left, free[window])
            if amount > 0:
                poured.append((network.slot_sensor[slot], window, amount))
                free[window] -= amount
                left -= amount
    sensors, windows, amounts = np.reshape(poured, (-1, 3)).T
    return sensors.astype(np.int64), windows.astype(np.int64), amounts
