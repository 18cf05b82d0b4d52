"""An upper bound on the utility from any prices, which lets ADMM tell when it is near enough."""

from __future__ import annotations

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.planning.rates.repair import utility
from mdg_ros.planning.rates.scaled import ScaledProblem, Tree

_BLEND = 0.4
_LIFT = 1.05


class DualBound:
    """The lowest bound so far on the mean of log(rate)."""

    def __init__(self, scaled: ScaledProblem) -> None:
        self.value = utility(scaled.top_rate)
        self._scaled = scaled
        self._lowest = np.inf
        self._prices: tuple[Floats, ...] = ()

    def tighten(self, *prices: Floats) -> Tree:
        """Try relay, upload and window-group prices. Returns the cheapest routes at them."""
        value, tree = _dual(self._scaled, *prices)
        if not value >= self._lowest:
            self.value, self._lowest, self._prices = min(self.value, value), value, prices
        return tree

    def blend(self, *prices: Floats) -> None:
        """Try a weighted mean of the best prices and these, since their errors often cancel."""
        pairs = zip(self._prices, prices, strict=True)
        self.tighten(*(best + _BLEND * (new - best) for best, new in pairs))

    def lift(self) -> None:
        """Try higher prices for the full window groups: what their sensors' other routes cost.

        A group that is priced too low makes all routes through it look cheap, and the bound loose.
        """
        scaled, (relay_price, upload_price, group_price) = self._scaled, self._prices
        if group_price.any():
            cost = scaled.cheapest(relay_price, _LIFT * _time_price(scaled, group_price)).cost
            lifted = np.zeros(len(group_price))
            np.maximum.at(lifted, scaled.pair_group, cost[scaled.pair_sensor])
            self.tighten(relay_price, upload_price, lifted * (group_price > 0))


def _time_price(scaled: ScaledProblem, group_price: Floats) -> Floats:
    """What each sensor pays in its cheapest window group."""
    price = np.full(scaled.size, np.inf)
    np.minimum.at(price, scaled.pair_sensor, group_price[scaled.pair_group])
    return price


def _dual(
    scaled: ScaledProblem, relay_price: Floats, upload_price: Floats, group_price: Floats
) -> tuple[float, Tree]:
    """The most that the mean of log(rate) can be, and the cheapest routes at these prices.

    Let every sensor buy the cheapest route for its own data, and sell all its room for relaying.
    By weak duality their profits, plus the worth of the sink's time and of the buffers, are at
    least the utility of any feasible plan.
    """
    limits = scaled.limits
    time_price = _time_price(scaled, group_price)
    worth = group_price @ scaled.capacity
    capped = np.isfinite(limits.max_upload)
    buffer_price = np.maximum(upload_price - time_price, 0.0) * capped
    worth += limits.max_upload[capped] @ buffer_price[capped]
    time_price += buffer_price
    tree = scaled.cheapest(relay_price, time_price)

    # The profit is concave in the rate: it peaks on the energy limit, on airtime, or between.
    rates = [1 / (tree.cost + relay_price / displaced) for displaced in (limits.relay_cost, 2)]
    slope = np.where(limits.relay_cost == 2, np.inf, 2 - limits.relay_cost)
    rates.append((2 * scaled.power - limits.relay_cost * limits.airtime) / slope)
    rate = np.clip(rates, 1e-300, scaled.top_rate)
    profit = np.log(rate) - tree.cost * rate + relay_price * scaled.room(rate)
    return float(profit.max(axis=0).sum() + worth) / scaled.size, tree
