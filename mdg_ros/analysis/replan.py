"""What another method would have planned for the sensors as they really were."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mdg_ros.analysis.log import MissionLog
from mdg_ros.analysis.summary import ceiling_of, planned_periods
from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.planning.period import PeriodPlanner
from mdg_ros.planning.score import fair_rate_kbps, score
from mdg_ros.planning.sorties.on_paper import PaperFlights
from mdg_ros.scenario.model import Scenario


class Planned(NamedTuple):
    rate_kbps: Floats
    route_m: float


Pairs = dict[int, tuple[Planned, Planned]]
"""By period: as recorded, and as planned again."""


def replan(
    log: MissionLog,
    scenario: Scenario,
    seconds: float | None = None,
    on_period: Callable[[int], None] = lambda done: None,
) -> Pairs:
    """Plan each period with `scenario`'s method, from the budgets that the log recorded."""
    planner = PeriodPlanner(scenario, seconds)
    flights, period_s = PaperFlights(planner.dispatcher), scenario.settings.mission.period_s
    planner.dispatcher.books.travelled_m = log.earlier_travel_m
    pairs: Pairs = {}
    for t in planned_periods(log):
        period = log.periods.get(t)
        if not (period and (budgets := period.budgets) and period.tour and period.rates):
            flights.fly((t + 1) * period_s)  # a period missing from the bag keeps the last routes
            continue
        again = planner.plan(t, budgets.budget_j, budgets.relative_energy)
        flown_m = sum(load.sortie.route.length_m for _, load in flights.fly((t + 1) * period_s))
        # A round's sorties leave during a period, and a lone tour leaves after it.
        holder = log.periods.get(t - 1) if log.scenario.settings.in_rounds else period
        recorded_m = sum(sent.route.length_m for sent in holder.itineraries) if holder else 0.0
        pairs[t] = (
            Planned(period.rates.rate_kbps, recorded_m),
            Planned(again.flows.rate_kbps, flown_m),
        )
        on_period(len(pairs))
    if not pairs:
        raise InputError("the bag has no period with budgets, a tour and rates to plan again")
    return pairs


def side_by_side(log: MissionLog, pairs: Pairs, method: str) -> str:
    periods = planned_periods(log)
    ceiling = ceiling_of(log, periods)[[t - periods.start for t in pairs]]
    rows = {
        str(t): [(fair_rate_kbps(p.rate_kbps), p.route_m, (p.rate_kbps <= 0).sum()) for p in pair]
        for t, pair in pairs.items()
    }
    sides = list(zip(*pairs.values(), strict=True))
    scores = [score(log.scenario.ids, np.array([p.rate_kbps for p in s]), ceiling) for s in sides]
    rows["all"] = [
        (result.fair_rate_kbps, sum(p.route_m for p in side), len(result.starved))
        for result, side in zip(scores, sides, strict=True)
    ]
    recorded, again = f"recorded: {log.scenario.settings.method}", f"planned again: {method}"
    lines = [
        f"Fair share: {scores[0].fair_share:.1%} as recorded, {scores[1].fair_share:.1%} with "
        f"{method}. Silent sensors: {len(scores[0].silent)} and {len(scores[1].silent)}.",
        f"{'':6}{recorded:>32}{again:>32}",
        "period" + f"{'fair kbit/s':>14}{'tour m':>9}{'starved':>9}" * 2,
    ]
    for name, cells in rows.items():
        lines.append(f"{name:>6}" + "".join(f"{r:>14.4f}{m:>9,.0f}{n:>9}" for r, m, n in cells))
    return "\n".join(lines)
