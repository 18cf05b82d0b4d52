"""Rates for given routes: the second half of the repair, which uses what `trim` leaves idle."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csc_matrix
from scipy.sparse.linalg import splu

from mdg_ros.arrays import Floats
from mdg_ros.planning.rates.network import Network, Traffic
from mdg_ros.planning.rates.repair import trim

_ITERATIONS = 25
_BOLDNESS = 1.7


def fit(network: Network, traffic: Traffic, allowance: Floats) -> tuple[Traffic, Floats]:
    """Feasible traffic with each sensor's split among its outlets kept, and its relay prices.

    Each limit has a price, which grows or shrinks with its load. Each sensor senses the inverse
    of what its routes cost.
    """
    size, limits = network.size, network.limits
    traffic = trim(network, traffic, allowance)
    busy = np.flatnonzero(traffic.link)
    sender = network.senders(traffic.link)
    receiver = network.senders(-traffic.link)[busy]
    sent = np.maximum(network.sent(traffic), 1e-300)
    split, uploaded = traffic.link / sent[sender], traffic.upload / sent
    diagonal = np.arange(size)
    entries = np.concatenate([np.ones(size), -np.abs(split[busy])])
    places = np.concatenate([diagonal, receiver]), np.concatenate([diagonal, sender[busy]])
    routes = splu(csc_matrix((entries, places), shape=(size, size)))

    # The load on energy, airtime and upload, per unit sensed and per unit received.
    by_upload = uploaded / np.clip(allowance, 1e-300, limits.max_upload)
    by_airtime = np.full(size, 1 / limits.airtime)
    own = np.stack([1 / network.power, by_airtime, by_upload])
    relayed = np.stack([limits.relay_cost / network.power, 2 * by_airtime, by_upload])
    extra = own - relayed
    least_cost = 1 / np.minimum(2 * network.top_rate, limits.max_rate)
    price = np.full((3, size), 0.5)
    for _ in range(_ITERATIONS):
        cost = routes.solve((price * relayed).sum(axis=0), "T") + (price * extra).sum(axis=0)
        rate = 1 / np.maximum(cost, least_cost)
        sent = routes.solve(rate)
        price = price * np.maximum(relayed * sent + extra * rate, 0.0) ** _BOLDNESS + 1e-12
        np.minimum(price, size, out=price)
    sent = np.maximum(sent, 0.0)
    fitted = trim(network, Traffic(rate, split * sent[sender], uploaded * sent), allowance)
    return fitted, (price * relayed)[:2].sum(axis=0)
