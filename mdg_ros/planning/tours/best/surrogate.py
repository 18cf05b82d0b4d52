"""The optimum of P3 for a set of sensors in range of the tour, estimated in microseconds.

Data flows towards the sensors in range, and is split by price. A few sweeps of proportional
response, as in a Fisher market, set the prices of the sensors' energy. The estimate is
P3's Lagrangian, whose error is of second order in that of the prices.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from mdg_ros.arrays import Floats, Ints
from mdg_ros.planning.tours.jit import compiled

_SIDEWAYS = 0.2  # the starting weight of a neighbour that is no nearer to the tour


class SurrogateGraph(NamedTuple):
    """Sensors that have power. Those of sensor i's links are `heads[starts[i]:starts[i + 1]]`."""

    starts: Ints
    heads: Ints
    retries: Floats
    """How often each link sends a packet again. Its sender is taken to pay for both ends."""
    energy_kbps: Floats
    """What each budget buys if nothing is relayed."""
    relay_cost: Floats
    """The energy to relay a kbit, over that to sense and send one."""
    max_rate_kbps: Floats
    max_upload_kbps: Floats
    sink_kbps: float
    """What the sink can take in all."""
    sender_share: float

    def only(self, sensors: Ints, links: csr_matrix) -> SurrogateGraph:
        """These sensors, with the delivery between them, and their share of the sink's time."""
        energy_kbps = self.energy_kbps[sensors]
        return SurrogateGraph(
            *link_arrays(links),
            energy_kbps=energy_kbps,
            relay_cost=self.relay_cost[sensors],
            max_rate_kbps=self.max_rate_kbps[sensors],
            max_upload_kbps=self.max_upload_kbps[sensors],
            sink_kbps=float(self.sink_kbps * energy_kbps.sum() / self.energy_kbps.sum()),
            sender_share=self.sender_share,
        )


def link_arrays(links: csr_matrix) -> tuple[Ints, Ints, Floats]:
    """A graph's `starts`, `heads` and `retries`, from a matrix of deliveries."""
    return links.indptr.astype(np.int64), links.indices.astype(np.int64), 1 / links.data - 1


@compiled
def workspace(graph: SurrogateGraph) -> tuple[Ints, Floats]:
    size = len(graph.starts) + len(graph.heads)
    return np.empty((5, size), np.int64), np.empty((9, size))


@compiled
def _spread(
    graph: SurrogateGraph, heard: Floats, ints: Ints, share: Floats, retries: Floats
) -> tuple[int, int]:
    """Order sensors by hops from the tour, and list each one's links to earlier ones.

    Returns how many are heard, and how many are served.
    """
    order, rank, hops, first, to = ints[0], ints[1], ints[2], ints[3], ints[4]
    served = 0
    for i in range(len(heard)):
        rank[i] = -1
        if heard[i] > 0:
            order[served], rank[i], hops[served] = i, served, 0
            served += 1
    direct, links, p = served, 0, 0
    while p < served:
        first[p] = links
        for e in range(graph.starts[order[p]], graph.starts[order[p] + 1]):
            j = graph.heads[e]
            if rank[j] < 0:
                order[served], rank[j], hops[served] = j, served, hops[p] + 1
                served += 1
            elif p >= direct and rank[j] < p:
                to[links], retries[links] = rank[j], graph.retries[e]
                is_nearer = hops[rank[j]] < hops[p]
                share[links] = graph.energy_kbps[j] * (1.0 if is_nearer else _SIDEWAYS)
                share[links] /= (1 + retries[links]) ** 2
                links += 1
        p += 1
    first[served] = links
    return direct, served


@compiled
def estimate(
    graph: SurrogateGraph, heard: Floats, sweeps: int, ints: Ints, floats: Floats
) -> tuple[int, float]:
    """How many sensors are starved, and the sum of log(rate / energy_kbps) over the others.

    `heard` is each one's delivery to the vehicle. `ints` and `floats` are a `workspace`, in which
    the heard sensors' uploads are left.
    """
    share, energy, price, rate = floats[0], floats[1], floats[2], floats[3]
    onward, toll, received = floats[4], floats[5], floats[6]
    retries, whole = floats[7], floats[8]
    direct, served = _spread(graph, heard, ints, share, retries)
    order, first, to = ints[0], ints[3], ints[4]
    for p in range(served):
        energy[p] = whole[p] = graph.energy_kbps[order[p]]
        price[p], toll[p], onward[p], rate[p] = 1 / energy[p], 0.0, 0.0, 0.0
    sink_toll, value, product = 0.0, 0.0, 1.0

    for sweep in range(sweeps + 1):
        for p in range(served):
            relay_cost, max_rate = graph.relay_cost[order[p]], graph.max_rate_kbps[order[p]]
            if p < direct:
                way = sink_toll + toll[p]
                wasted = graph.sender_share * (1 / heard[order[p]] - 1)
            else:
                total = way = wasted = 0.0
                for e in range(first[p], first[p + 1]):
                    cost = onward[to[e]] + relay_cost * price[p] * retries[e]
                    share[e] /= cost * cost if sweep else 1.0
                    total += share[e]
                    way += share[e] * onward[to[e]]
                    wasted += share[e] * retries[e]
                way, wasted = way / total, wasted / total
                for e in range(first[p], first[p + 1]):
                    share[e] /= total
            if wasted > 0:  # every unit sent costs more, which is as if the budget were smaller
                dearer = 1 + relay_cost * wasted
                energy[p], relay_cost = whole[p] / dearer, (relay_cost + dearer - 1) / dearer
            if sweep:
                bid = relay_cost * received[p] * price[p]
                price[p] = _clearing_price(energy[p], bid, way, max_rate)
            onward[p] = way + relay_cost * price[p] + 1e-9
            own = way + price[p] if sweep else way + 1e-9
            rate[p] = min(1 / own, energy[p], max_rate)
            received[p] = 0.0
            if sweep == sweeps:
                most = graph.max_upload_kbps[order[p]]
                value += price[p] * energy[p] + toll[p] * most - own * rate[p]
                product *= rate[p] / whole[p]
                if product < 1e-200:
                    value, product = value + math.log(product), 1.0

        for p in range(served - 1, direct - 1, -1):
            for e in range(first[p], first[p + 1]):
                received[to[e]] += share[e] * (rate[p] + received[p])
        uploads = 0.0
        for p in range(direct):
            upload, most = rate[p] + received[p], graph.max_upload_kbps[order[p]]
            uploads += upload
            if toll[p] > 0 or upload > most:
                toll[p] = max(toll[p] + (1 - most / upload) / rate[p], 0.0)
        if uploads > 0 and sweep < sweeps:
            sink_toll = max(sink_toll + served / uploads * (uploads / graph.sink_kbps - 1), 0.0)

    return len(heard) - served, value + sink_toll * graph.sink_kbps + math.log(product)


def uploads_kbps(graph: SurrogateGraph, heard: Floats, sweeps: int) -> Floats:
    """What each sensor hands to the sink in the estimate."""
    ints, floats = workspace(graph)
    estimate(graph, heard, sweeps, ints, floats)
    uploads, direct = np.zeros(len(heard)), np.count_nonzero(heard)
    uploads[heard > 0] = floats[3, :direct] + floats[6, :direct]
    return uploads


@compiled
def _clearing_price(energy: float, bid: float, way: float, max_rate: float) -> float:
    """The price at which others' bids and the sensor's own rate, 1 / (price + way), use it all."""
    b = 1 + bid - energy * way
    price = (b + math.sqrt(b * b + 4 * energy * bid * way)) / (2 * energy)
    if max_rate < energy:
        price = min(price, bid / (energy - max_rate))
    return max(price, 1e-3 * bid / energy)
