"""A point to start from when the tour has moved, so that last period's flows lead nowhere."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdg_ros.arrays import Bools, Floats
from mdg_ros.planning.rates.fit import fit
from mdg_ros.planning.rates.network import Network, Traffic
from mdg_ros.planning.rates.repair import drain, utility
from mdg_ros.planning.rates.sharing import share

_TREES = 5
_HOP_PRICE = 0.01
_DETOUR = 1e6


class Guess(NamedTuple):
    traffic: Traffic
    send_price: Floats
    relay_price: Floats
    link_price: Floats
    upload_price: Floats


def guess(network: Network) -> Guess:
    """Average a few routing trees, each avoiding the relays that those before it overloaded.

    Stops are taken to have time for everything, so the guess need not be feasible.
    """
    low, high = network.low, network.high
    is_crowded, allowance = _crowded(network)
    kept, idle = np.where(is_crowded, allowance, 0.0), np.zeros(len(low))
    traffic, price = Traffic(network.top_rate, idle, kept), 1 / network.power
    tries = []
    for count in range(1, _TREES + 1):
        tree = network.cheapest(price, np.where(is_crowded, _DETOUR, 0.0))
        fresh = drain(network, Traffic(traffic.rate, idle, kept), tree)
        blend = (old + (new - old) / count for old, new in zip(traffic, fresh, strict=True))
        traffic, relay_price = fit(network, Traffic(*blend), allowance)
        price = price + (relay_price + _HOP_PRICE / network.power - price) / count
        tries.append((traffic, relay_price))
    traffic, relay_price = max(tries, key=lambda one: utility(one[0].rate))

    send_price = np.maximum(1 / traffic.rate - relay_price / network.limits.relay_cost, 0.0)
    receive_price = send_price + relay_price
    # An idle link stays idle at any price at which neither end would send or receive.
    floor = np.maximum(send_price[low], send_price[high])
    roof = np.minimum(receive_price[low], receive_price[high])
    busy_price = send_price[network.senders(traffic.link)]
    link_price = np.where(traffic.link == 0, (floor + roof) / 2, busy_price)
    return Guess(traffic, send_price, relay_price, link_price, send_price * is_crowded)


def _crowded(network: Network) -> tuple[Bools, Floats]:
    """The sensors whose passes are too short for all that would come, and what each may upload."""
    rate, idle = network.top_rate, np.zeros(len(network.low))

    def ration(wanted: Floats) -> tuple[Bools, Floats]:
        given = share(network, wanted, np.maximum(wanted, rate) * rate, network.limits.max_upload)
        return (given.upload < 0.999 * wanted) & ~network.at_stop, given.upload

    is_crowded, upload = ration(rate * network.uploads)
    tree = network.cheapest(1 / network.power, np.where(is_crowded, _DETOUR, 0.0))
    arriving = drain(network, Traffic(rate, idle, upload), tree).upload
    is_crowded, upload = ration(np.maximum(arriving, rate * network.uploads))
    return is_crowded, np.where(is_crowded, np.maximum(upload, 1e-6 * rate), np.inf)
