"""An upper bound on the utility from any prices, which lets ADMM tell when it is near enough."""

from __future__ import annotations

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.planning.rates.network import Network, Tree
from mdg_ros.planning.rates.repair import utility

_BLEND = 0.4
_LIFT = 1.05


class Bound:
    """The lowest bound so far on the mean of log(rate)."""

    def __init__(self, network: Network) -> None:
        self.value = utility(network.top_rate)
        self._network = network
        self._lowest = np.inf
        self._prices: tuple[Floats, ...] = ()

    def tighten(self, *prices: Floats) -> Tree:
        """Try relay, upload and pool prices. Returns the cheapest routes at them."""
        value, tree = _dual(self._network, *prices)
        if not value >= self._lowest:
            self.value, self._lowest, self._prices = min(self.value, value), value, prices
        return tree

    def blend(self, *prices: Floats) -> None:
        """Try part of the way from the best prices to these, as errors on two sides cancel."""
        pairs = zip(self._prices, prices, strict=True)
        self.tighten(*(best + _BLEND * (new - best) for best, new in pairs))

    def lift(self) -> None:
        """Try pricing each full pool at the most that its sensors would pay to upload elsewhere.

        One pool priced too low would make every route to it look cheap.
        """
        network, (relay_price, upload_price, pool_price) = self._network, self._prices
        if pool_price.any():
            cost = network.cheapest(relay_price, _LIFT * _time_price(network, pool_price)).cost
            lifted = np.zeros(len(pool_price))
            np.maximum.at(lifted, network.slot_pool, cost[network.slot_sensor])
            self.tighten(relay_price, upload_price, lifted * (pool_price > 0))


def _time_price(network: Network, pool_price: Floats) -> Floats:
    """What each sensor pays in its cheapest pool."""
    price = np.full(network.size, np.inf)
    np.minimum.at(price, network.slot_sensor, pool_price[network.slot_pool])
    return price


def _dual(
    network: Network, relay_price: Floats, upload_price: Floats, pool_price: Floats
) -> tuple[float, Tree]:
    """The most that the mean of log(rate) can be, and the cheapest routes at these prices.

    Let every sensor buy the cheapest route for its own data, and sell all its room for relaying.
    By weak duality their profits, plus the worth of the sink's time and of the buffers, are at
    least the utility of any feasible plan.
    """
    limits = network.limits
    time_price = _time_price(network, pool_price)
    worth = pool_price @ network.capacity
    if np.isfinite(limits.max_upload):
        buffer_price = np.maximum(upload_price - time_price, 0.0)
        worth += limits.max_upload * buffer_price.sum()
        time_price += buffer_price
    tree = network.cheapest(relay_price, time_price)

    # The profit is concave in the rate: it peaks on the energy limit, on airtime, or between.
    rates = [1 / (tree.cost + relay_price / displaced) for displaced in (limits.relay_cost, 2)]
    if limits.relay_cost != 2:
        corner = (2 * network.power - limits.relay_cost * limits.airtime) / (2 - limits.relay_cost)
        rates.append(corner)
    rate = np.clip(rates, 1e-300, network.top_rate)
    profit = np.log(rate) - tree.cost * rate + relay_price * network.room(rate)
    return float(profit.max(axis=0).sum() + worth) / network.size, tree
