"""From traffic that breaks constraints to traffic that keeps them all, on much the same routes."""

from __future__ import annotations

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.planning.rates.network import Network, Traffic, Tree


def utility(rate: Floats) -> float:
    """The mean of log(rate), which is the log of the fair rate."""
    return float(np.log(rate).mean()) if rate.min() > 0 else -np.inf


def allowances(network: Network, slots: Floats) -> Floats:
    """Hand out all of each pool in proportion to `slots`, leaving nobody with nothing."""
    weight = slots + 1e-9 * network.capacity[network.slot_pool]
    return weight * (network.capacity / network.per_pool(weight))[network.slot_pool]


def fewest_hops(network: Network) -> tuple[Traffic, Floats]:
    """A feasible plan that needs no word from any sensor, and the slots that it may use."""
    tree = network.cheapest(np.ones(network.size), np.ones(network.size))
    idle = Traffic(network.top_rate, np.zeros(len(network.low)), np.zeros(network.size))
    wanted = drain(network, idle, tree)
    slots = allowances(network, wanted.upload[network.slot_sensor])
    return trim(network, wanted, network.per_sensor(slots)), slots


def drain(network: Network, traffic: Traffic, tree: Tree) -> Traffic:
    """Send down the tree whatever a sensor takes in and does not pass on."""
    left = np.maximum(traffic.rate - network.net_sent(traffic.link) - traffic.upload, 0.0)
    carried, parent = [*left.tolist(), 0.0], tree.parent.tolist()
    children = np.bincount(tree.parent, minlength=network.size + 1).tolist()
    ready = [i for i in range(network.size) if not children[i]]
    for i in ready:
        carried[parent[i]] += carried[i]
        children[parent[i]] -= 1
        if not children[parent[i]] and parent[i] < network.size:
            ready.append(parent[i])
    extra, low, high = np.array(carried[:-1]), network.low, network.high
    link = extra[low] * (tree.parent[low] == high) - extra[high] * (tree.parent[high] == low)
    upload = extra * (tree.parent == network.size)
    return Traffic(traffic.rate, traffic.link + link, traffic.upload + upload)


def trim(network: Network, traffic: Traffic, allowance: Floats) -> Traffic:
    """Keep each sensor's split among its outlets, and lower rates until every limit holds.

    Data is pushed towards the sink, each sensor dropping what it cannot carry. Then what was
    dropped is taken off the links that brought it, and off the rates of those who sensed it.
    """
    limits, size = network.limits, network.size
    flow = np.abs(traffic.link).tolist()
    tail, head = network.senders(traffic.link).tolist(), network.senders(-traffic.link).tolist()
    outlets: list[list[int]] = [[] for _ in range(size)]
    for link in np.flatnonzero(traffic.link).tolist():
        outlets[tail[link]].append(link)
    order = _cancel_cycles(outlets, head, flow)

    rate, power = np.minimum(traffic.rate, network.top_rate).tolist(), network.power.tolist()
    upload, most = traffic.upload.tolist(), np.minimum(allowance, limits.max_upload).tolist()
    received, kept, sent = [0.0] * size, [0.0] * size, [0.0] * size
    for i in reversed(order):
        planned = upload[i] + sum([flow[link] for link in outlets[i]])
        energy, airtime = rate[i] + limits.relay_cost * received[i], rate[i] + 2 * received[i]
        if planned > 0 and energy > 0:
            kept[i] = min(1.0, power[i] / energy, limits.airtime / airtime)
            sent[i] = kept[i] * (rate[i] + received[i])
        scale = sent[i] / planned if sent[i] else 0.0
        upload[i] = min(upload[i] * scale, most[i])
        for link in outlets[i]:
            flow[link] *= scale
            received[head[link]] += flow[link]
    for i in order:
        delivered = upload[i]
        for link in outlets[i]:
            flow[link] *= kept[head[link]]
            delivered += flow[link]
        kept[i] *= delivered / sent[i] if sent[i] else 0.0
    return Traffic(np.multiply(rate, kept), np.copysign(flow, traffic.link), np.array(upload))


def _cancel_cycles(outlets: list[list[int]], head: list[int], flow: list[float]) -> list[int]:
    """Take circulation out of `flow`. Returns the sensors, each after all that it sends to."""
    order: list[int] = []
    done = [False] * len(outlets)
    for root in range(len(outlets)):
        path: list[int] = []
        depth = {root: 0}
        while not done[root]:
            here = head[path[-1]] if path else root
            for link in outlets[here]:
                if flow[link] > 0 and not done[head[link]]:
                    break
            else:
                done[here] = True
                order.append(here)
                del path[-1:]
                continue
            path.append(link)
            start = depth.setdefault(head[link], len(path))
            if start < len(path):
                least = min(flow[link] for link in path[start:])
                for link in path[start:]:
                    flow[link] -= least
                for link in path[start:-1]:
                    del depth[head[link]]
                del path[start:]
    return order
