"""A fair share that no plan can beat with the travel that it has.

Each sensor's energy and the mission's travel are given prices. By weak duality, their worth plus
the profit of the most profitable tour is at least any plan's utility. Prices are fitted to the
tours found so far, and branch and bound finds a more profitable one or proves that there is none.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from mdg_ros.errors import InputError
from mdg_ros.planning.bound.prices import Relaxation, Visit
from mdg_ros.planning.bound.search import Market, most_profitable
from mdg_ros.planning.geometry.route import Route
from mdg_ros.scenario.model import Scenario

MOST_SENSORS = 300
_WORK, _MOST_SEARCHES = 2e9, 80
# How far above the best known tour a search tries to prove the limit, in log(fair share).
_FIRST_SLACK, _LEAST_SLACK, _TIGHTER = 0.08, 0.002, 0.7


def check_boundable(scenario: Scenario) -> None:
    if scenario.settings.asks_for_rounds or scenario.settings.mission.hours:
        raise InputError(
            "the bound needs one tour after each period: remove fleet, mission.max_age_s and "
            "mission.hours"
        )
    if len(scenario.ids) > MOST_SENSORS:
        raise InputError(f"the bound is for fields of up to {MOST_SENSORS} sensors")


def travel_bound(scenario: Scenario, routes: Iterable[Route] = ()) -> float:
    """It is true even if its work runs out. Good `routes` save it some."""
    check_boundable(scenario)
    if (relaxed := Relaxation.of(scenario)) is None:
        return 1.0
    size, bound, slack, work = len(relaxed.centres), 0.0, _FIRST_SLACK, _WORK
    visits = [relaxed.visit(route) for route in (Route([scenario.depot] * 2), *routes)]
    visits = list({visit.heard.tobytes(): visit for visit in visits}.values())
    for _ in range(_MOST_SEARCHES):
        prices = relaxed.prices(visits)
        value, worth = relaxed.values(prices), relaxed.worth(prices)
        known = max(visit.profit(value, prices.per_m) for visit in visits)
        market = Market(value, np.argsort(-value), prices.per_m, relaxed.longest_m)
        most, heard, length_m, work = most_profitable(
            relaxed.centres, relaxed.radii_m, market, known, slack * size, work
        )
        bound = min(bound, (most + worth) / size)
        found = Visit(heard, length_m)
        gain = (found.profit(value, prices.per_m) - known) / size
        visits += [found] * bool(gain > 0)
        slack *= _TIGHTER if gain < slack / 4 else 1.0
        if work <= 0 or slack < _LEAST_SLACK:
            break
    return math.exp(bound)
