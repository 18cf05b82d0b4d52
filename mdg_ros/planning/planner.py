"""The whole method on one screen: budgets, sorties and rates, period after period."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.planning.energy.budget import horizon, period_budget
from mdg_ros.planning.energy.forecast import make_forecast
from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.period import PeriodPlanner
from mdg_ros.planning.plan import Plan, layout_of, period_plan, sortie_plan
from mdg_ros.planning.rates.problem import Flows
from mdg_ros.planning.score import ceiling_kbps, score
from mdg_ros.planning.sorties.on_paper import PaperFlights
from mdg_ros.scenario.model import Scenario
from mdg_ros.wording import abbreviate


def make_plan(
    scenario: Scenario,
    *,
    seconds: float | None = None,
    on_period: Callable[[int], None] = lambda done: None,
) -> Plan:
    """Plan all periods ahead, trusting the forecast. `seconds` searches tours by the clock."""
    settings, ids, count = scenario.settings, scenario.ids, scenario.periods
    if count is None:
        raise InputError("a mission with no end cannot be planned ahead: set mission.periods")
    planner, hardware = PeriodPlanner(scenario, seconds), scenario.hardware
    harvest_j, battery_j = make_forecast(scenario).predict(0, count), hardware.initial_j
    dispatcher, in_rounds = planner.dispatcher, settings.in_rounds
    flights, rate_kbps, unheard = (
        PaperFlights(dispatcher),
        np.zeros_like(harvest_j),
        np.full(len(ids), np.nan),
    )
    periods, flown = [], []
    problems: dict[str, str] = {}

    for t in range(count):
        field = planner.timetable.field(t)
        budget = period_budget(scenario, battery_j, harvest_j[t : t + horizon(scenario, t)])
        planned = planner.plan(t, budget.budget_j, budget.relative_energy)
        problems = dispatcher.problems() | problems
        flown += (left := flights.fly((t + 1) * field.period_s))
        tour = left[0][1] if left and not in_rounds else None
        periods.append(
            period_plan(
                ids,
                budget_j=budget.budget_j,
                route=tour.sortie.route if tour else Route([field.depot] * 2),
                cruise=field.pace.cruise,
                contacts=tour.contacts if tour else (),
                routing=planned.flows,
                aggregation_nodes=planned.offer.aggregation_nodes,
                backlog_kbit=tour.backlog_kbit if tour else None,
                admm_rounds=planned.admm_rounds,
            )
        )
        rate_kbps[t] = planned.flows.rate_kbps
        battery_j = battery_j + harvest_j[t] - _spending_j(field, planned.flows)
        battery_j = np.clip(battery_j, 0.0, hardware.battery_j)
        on_period(t + 1)
    dispatcher.books.holdings.observe(planner.timetable.end_s, unheard)
    flown += flights.fly(math.inf) if in_rounds else []

    result = score(ids, rate_kbps, ceiling_kbps(scenario, harvest_j))
    lists = {
        "starved in at least one period (no energy, or no path to the tour)": np.isin(
            ids, result.starved
        ),
        "too little sun to end at the neutral level": battery_j
        < hardware.neutral_j - 1e-6 * hardware.battery_j,
        "data still waits for a later tour": dispatcher.books.holdings.kbit > 1e-6,
    }
    named = {what: [ids[i] for i in np.flatnonzero(who)] for what, who in lists.items()}
    sorties = [
        sortie_plan(
            ids,
            sortie.vehicle,
            (leaves_s, leaves_s + sortie.out_s),
            sortie.route,
            planner.timetable.fleet[sortie.vehicle].pace.cruise,
            load.contacts,
        )
        for (_, sortie, leaves_s, _), load in flown
    ]
    return Plan(
        method=settings.method,
        **vars(result),
        oldest_s=flights.oldest_s,
        warnings=[
            *problems.values(),
            *(f"{what}: {abbreviate(who)}" for what, who in named.items() if who),
        ],
        layout=layout_of(scenario),
        periods=periods,
        sorties=sorties,
    )


def _spending_j(field: FieldModel, flows: Flows) -> Floats:
    """Equation (4). All that a sensor senses or receives, it also sends."""
    costs = field.costs
    received_kbps = np.bincount(flows.head, flows.kbps, len(field.xy))
    sensing_w = costs.own_j_per_kbit * flows.rate_kbps
    relaying_w = costs.relay_j_per_kbit * received_kbps
    return (sensing_w + relaying_w + costs.idle_w) * field.period_s
