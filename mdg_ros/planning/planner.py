"""The whole method on one screen: budgets, a tour and rates, period after period."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.planning.energy.budget import horizon, period_budget
from mdg_ros.planning.energy.forecast import make_forecast
from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.period import PeriodPlanner
from mdg_ros.planning.plan import Plan, layout_of, period_plan
from mdg_ros.planning.rates.problem import Flows
from mdg_ros.planning.score import ceiling_kbps, score
from mdg_ros.planning.tours.contacts import uploads_kbit, with_backlog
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
    rate_kbps, backlog_kbit = np.zeros_like(harvest_j), np.zeros(len(ids))
    periods, travelled_m = [], 0.0

    for t in range(count):
        field = planner.timetable.field(t)
        budget = period_budget(scenario, battery_j, harvest_j[t : t + horizon(scenario, t)])
        planned = planner.plan(t, budget.budget_j, budget.relative_energy, travelled_m)
        flows, route, contacts = planned.flows, planned.tour.route, planned.contacts
        if planner.timetable.has_tour(t):
            contacts, carried_kbit = with_backlog(field, route, contacts, backlog_kbit)
            backlog_kbit = backlog_kbit - carried_kbit
        else:
            backlog_kbit = backlog_kbit + uploads_kbit(contacts, len(ids))
            route, contacts, carried_kbit = Route([field.depot] * 2), (), np.zeros(len(ids))
        periods.append(
            period_plan(
                ids,
                budget_j=budget.budget_j,
                route=route,
                contacts=contacts,
                routing=flows,
                aggregation_nodes=planned.tour.aggregation_nodes,
                backlog_kbit=carried_kbit,
                admm_rounds=planned.admm_rounds,
            )
        )
        rate_kbps[t] = flows.rate_kbps
        travelled_m += route.length_m
        battery_j = battery_j + harvest_j[t] - _spending_j(field, flows)
        battery_j = np.clip(battery_j, 0.0, hardware.battery_j)
        on_period(t + 1)

    result = score(ids, rate_kbps, ceiling_kbps(scenario, harvest_j))
    low = battery_j < hardware.neutral_j - 1e-6 * hardware.battery_j
    problems = {
        "starved in at least one period (no energy, or no path to the tour)": result.starved,
        "too little sun to end at the neutral level": [ids[i] for i in np.flatnonzero(low)],
        "data still waits for a later tour": [ids[i] for i in np.flatnonzero(backlog_kbit > 1e-6)],
    }
    return Plan(
        method=settings.method,
        **vars(result),
        warnings=[f"{what}: {abbreviate(who)}" for what, who in problems.items() if who],
        layout=layout_of(scenario),
        periods=periods,
    )


def _spending_j(field: FieldModel, flows: Flows) -> Floats:
    """Equation (4). All that a sensor senses or receives, it also sends."""
    costs = field.costs
    received_kbps = np.bincount(flows.head, flows.kbps, len(field.xy))
    sensing_w = costs.own_j_per_kbit * flows.rate_kbps
    relaying_w = costs.relay_j_per_kbit * received_kbps
    return (sensing_w + relaying_w + costs.idle_w) * field.period_s
