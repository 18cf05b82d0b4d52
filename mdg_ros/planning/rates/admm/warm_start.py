"""A central estimate of the optimum, to start ADMM from when the tour's stops have moved."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdg_ros.arrays import Bools, Floats
from mdg_ros.planning.rates.admm.window_step import project_onto_windows
from mdg_ros.planning.rates.repair import refit_rates, route_surplus, utility
from mdg_ros.planning.rates.scaled import ScaledProblem, Traffic

_TREES = 5
_HOP_PRICE = 0.01
_DETOUR = 1e6


class WarmStart(NamedTuple):
    traffic: Traffic
    send_price: Floats
    relay_price: Floats
    link_price: Floats
    upload_price: Floats


def central_warm_start(scaled: ScaledProblem) -> WarmStart:
    """Average a few routing trees, each avoiding the relays that those before it overloaded.

    Stops are taken to have time for everything, so the guess need not be feasible.
    """
    low, high = scaled.low, scaled.high
    is_crowded, allowance = _crowded(scaled)
    kept, idle = np.where(is_crowded, allowance, 0.0), np.zeros(len(low))
    traffic, price = Traffic(scaled.top_rate, idle, kept), 1 / scaled.power
    tries = []
    for count in range(1, _TREES + 1):
        tree = scaled.cheapest(price, np.where(is_crowded, _DETOUR, 0.0))
        fresh = route_surplus(scaled, Traffic(traffic.rate, idle, kept), tree)
        blend = (old + (new - old) / count for old, new in zip(traffic, fresh, strict=True))
        traffic, relay_price = refit_rates(scaled, Traffic(*blend), allowance)
        price = price + (relay_price + _HOP_PRICE / scaled.power - price) / count
        tries.append((traffic, relay_price))
    traffic, relay_price = max(tries, key=lambda one: utility(one[0].rate))

    send_price = np.maximum(1 / traffic.rate - relay_price / scaled.limits.relay_cost, 0.0)
    receive_price = send_price + relay_price
    # An idle link stays idle at any price at which neither end would send or receive.
    floor = np.maximum(send_price[low], send_price[high])
    roof = np.minimum(receive_price[low], receive_price[high])
    busy_price = send_price[scaled.senders(traffic.link)]
    link_price = np.where(traffic.link == 0, (floor + roof) / 2, busy_price)
    return WarmStart(traffic, send_price, relay_price, link_price, send_price * is_crowded)


def _crowded(scaled: ScaledProblem) -> tuple[Bools, Floats]:
    """The sensors whose passes are too short for all that would come, and what each may upload."""
    rate, idle = scaled.top_rate, np.zeros(len(scaled.low))

    def ration(wanted: Floats) -> tuple[Bools, Floats]:
        slope = np.maximum(wanted, rate) * rate
        given = project_onto_windows(scaled, wanted, slope, scaled.limits.max_upload)
        return (given.upload < 0.999 * wanted) & ~scaled.at_stop, given.upload

    is_crowded, upload = ration(rate * scaled.uploads)
    tree = scaled.cheapest(1 / scaled.power, np.where(is_crowded, _DETOUR, 0.0))
    arriving = route_surplus(scaled, Traffic(rate, idle, upload), tree).upload
    is_crowded, upload = ration(np.maximum(arriving, rate * scaled.uploads))
    return is_crowded, np.where(is_crowded, np.maximum(upload, 1e-6 * rate), np.inf)
