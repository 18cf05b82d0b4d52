"""From traffic that breaks constraints to traffic that keeps them all, on much the same routes."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import splu

from mdg_ros.arrays import Floats
from mdg_ros.planning.rates.scaled import ScaledProblem, Traffic, Tree

_ITERATIONS, _PRICE_EXPONENT = 25, 1.7  # of `refit_rates`


def utility(rate: Floats) -> float:
    """The mean of log(rate), which is the log of the fair rate."""
    return float(np.log(rate).mean()) if rate.min() > 0 else -np.inf


def allowances(scaled: ScaledProblem, pairs: Floats) -> Floats:
    """Hand out all of each group's time in proportion to `pairs`, leaving nobody with nothing."""
    weight = pairs + 1e-9 * scaled.capacity[scaled.pair_group]
    return weight * (scaled.capacity / scaled.per_group(weight))[scaled.pair_group]


def fewest_hops(scaled: ScaledProblem) -> tuple[Traffic, Floats]:
    """A feasible plan that needs no ADMM, and what each sensor may upload in each group."""
    tree = scaled.cheapest(np.ones(scaled.size), np.ones(scaled.size))
    idle = Traffic(scaled.top_rate, np.zeros(len(scaled.low)), np.zeros(scaled.size))
    wanted = route_surplus(scaled, idle, tree)
    pairs = allowances(scaled, wanted.upload[scaled.pair_sensor])
    return clip_to_limits(scaled, wanted, scaled.per_sensor(pairs)), pairs


def route_surplus(scaled: ScaledProblem, traffic: Traffic, tree: Tree) -> Traffic:
    """Send down the tree whatever a sensor takes in and does not pass on."""
    left = np.maximum(traffic.rate - scaled.net_sent(traffic.link) - traffic.upload, 0.0)
    carried, parent = [*left.tolist(), 0.0], tree.parent.tolist()
    children = np.bincount(tree.parent, minlength=scaled.size + 1).tolist()
    ready = [i for i in range(scaled.size) if not children[i]]
    for i in ready:
        carried[parent[i]] += carried[i]
        children[parent[i]] -= 1
        if not children[parent[i]] and parent[i] < scaled.size:
            ready.append(parent[i])
    extra, low, high = np.array(carried[:-1]), scaled.low, scaled.high
    link = extra[low] * (tree.parent[low] == high) - extra[high] * (tree.parent[high] == low)
    upload = extra * (tree.parent == scaled.size)
    return Traffic(traffic.rate, traffic.link + link, traffic.upload + upload)


def clip_to_limits(scaled: ScaledProblem, traffic: Traffic, allowance: Floats) -> Traffic:
    """Keep each sensor's split among its outlets, and lower rates until every limit holds.

    Data is pushed towards the sink, each sensor dropping what it cannot carry. Then what was
    dropped is taken off the links that brought it, and off the rates of those who sensed it.
    """
    limits, size = scaled.limits, scaled.size
    busy = np.flatnonzero(traffic.link)
    flow = np.abs(traffic.link[busy]).tolist()
    tail, head = (scaled.senders(way * traffic.link)[busy].tolist() for way in (1, -1))
    outlets: list[list[int]] = [[] for _ in range(size)]
    for link, sender in enumerate(tail):
        outlets[sender].append(link)
    order = _cancel_cycles(outlets, head, flow)

    rate, power = np.minimum(traffic.rate, scaled.top_rate).tolist(), scaled.power.tolist()
    upload, most = traffic.upload.tolist(), np.minimum(allowance, limits.max_upload).tolist()
    relay_cost, receive_load = limits.relay_cost.tolist(), scaled.receive_load[busy].tolist()
    senders, wasting = np.array(tail, np.int64), flow * scaled.send_load[busy]
    planned = (traffic.upload + np.bincount(senders, flow, size)).tolist()
    wasted = (traffic.upload * scaled.upload_load + np.bincount(senders, wasting, size)).tolist()
    received, loads, kept, sent = ([0.0] * size for _ in range(4))
    for i in reversed(order):
        load = loads[i] + (wasted[i] and wasted[i] / planned[i] * (rate[i] + received[i]))
        energy, airtime = rate[i] + relay_cost[i] * load, rate[i] + 2 * load
        if planned[i] > 0 and energy > 0:
            kept[i] = min(1.0, power[i] / energy, limits.airtime / airtime)
            sent[i] = kept[i] * (rate[i] + received[i])
        scale = sent[i] / planned[i] if sent[i] else 0.0
        upload[i] = min(upload[i] * scale, most[i])
        for link in outlets[i]:
            flow[link] *= scale
            received[head[link]] += flow[link]
            loads[head[link]] += flow[link] * receive_load[link]
    for i in order:
        delivered = upload[i]
        for link in outlets[i]:
            flow[link] *= kept[head[link]]
            delivered += flow[link]
        kept[i] *= delivered / sent[i] if sent[i] else 0.0
    clipped = np.zeros(len(traffic.link))
    clipped[busy] = np.copysign(flow, traffic.link[busy])
    return Traffic(np.multiply(rate, kept), clipped, np.array(upload))


def _cancel_cycles(outlets: list[list[int]], head: list[int], flow: list[float]) -> list[int]:
    """Take circulation out of `flow`. Returns the sensors, each after all that it sends to."""
    done = [not links for links in outlets]
    order = [sensor for sensor, is_done in enumerate(done) if is_done]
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


def refit_rates(
    scaled: ScaledProblem, traffic: Traffic, allowance: Floats
) -> tuple[Traffic, Floats]:
    """Feasible traffic with each sensor's split among its outlets kept, and its relay prices.

    Each limit has a price, which grows or shrinks with its load. Each sensor senses the inverse
    of what its routes cost.
    """
    size, limits = scaled.size, scaled.limits
    traffic = clip_to_limits(scaled, traffic, allowance)
    busy = np.flatnonzero(traffic.link)
    sender = scaled.senders(traffic.link)
    receiver = scaled.senders(-traffic.link)[busy]
    sent = np.maximum(scaled.sent(traffic), 1e-300)
    split, uploaded = traffic.link / sent[sender], traffic.upload / sent
    diagonal = np.arange(size)
    entries = np.concatenate([np.ones(size), -np.abs(split[busy])])
    places = np.concatenate([diagonal, receiver]), np.concatenate([diagonal, sender[busy]])
    routes = splu(csc_matrix((entries, places), shape=(size, size)))

    # The load on energy, airtime and upload, per unit sensed and per unit received.
    by_upload = uploaded / np.clip(allowance, 1e-300, limits.max_upload)
    by_airtime = np.full(size, 1 / limits.airtime)
    own = np.stack([1 / scaled.power, by_airtime, by_upload])
    relayed = np.stack([limits.relay_cost / scaled.power, 2 * by_airtime, by_upload])
    extra = own - relayed
    # The load of failed attempts on each sensor, for each unit that each sensor sends.
    share = np.abs(split[busy])
    on_sender = np.bincount(sender[busy], share * scaled.send_load[busy], size)
    on_receiver = share * (scaled.receive_load[busy] - 1)
    entries = np.concatenate([on_sender + uploaded * scaled.upload_load, on_receiver])
    failing = csc_matrix((entries, places), shape=(size, size)) if entries.any() else None
    least_cost = 1 / np.minimum(2 * scaled.top_rate, limits.max_rate)
    price = np.full((3, size), 0.5)
    for _ in range(_ITERATIONS):
        toll = (price * relayed).sum(axis=0)
        if failing is not None:
            toll += (price * relayed)[:2].sum(axis=0) @ failing
        cost = routes.solve(toll, "T") + (price * extra).sum(axis=0)
        rate = 1 / np.maximum(cost, least_cost)
        sent = routes.solve(rate)
        used = relayed * sent + extra * rate
        if failing is not None:
            used[:2] += relayed[:2] * (failing @ sent)
        price = price * np.maximum(used, 0.0) ** _PRICE_EXPONENT + 1e-12
        np.minimum(price, size, out=price)
    sent = np.maximum(sent, 0.0)
    fitted = clip_to_limits(scaled, Traffic(rate, split * sent[sender], uploaded * sent), allowance)
    return fitted, (price * relayed)[:2].sum(axis=0)
