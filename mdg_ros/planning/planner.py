"""The whole method on one screen: budgets, a tour and rates, period after period."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.planning.allotment import allot, horizon
from mdg_ros.planning.contacts import contacts_of, uploads_kbit, with_backlog
from mdg_ros.planning.dispatch import Dispatcher
from mdg_ros.planning.forecast import make_forecast
from mdg_ros.planning.naming import layout_of, period_plan, some_of
from mdg_ros.planning.plan import Plan
from mdg_ros.planning.rates.problem import Flows, RateProblem
from mdg_ros.planning.rates.solver import RateSolver
from mdg_ros.planning.route import Route
from mdg_ros.planning.score import ceiling_kbps, score
from mdg_ros.planning.shifts import Shifts
from mdg_ros.planning.site import Site
from mdg_ros.scenario.model import Scenario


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
    shifts = Shifts(scenario)
    dispatcher = Dispatcher(scenario, shifts, seconds)
    solvers: dict[Site, RateSolver] = {}
    harvest_j = make_forecast(scenario).predict(0, count)
    battery_j = np.full(len(ids), settings.sensor.initial_j)
    rate_kbps, backlog_kbit = np.zeros_like(harvest_j), np.zeros(len(ids))
    periods, travelled_m = [], 0.0

    for t in range(count):
        site = shifts.site(t)
        allotment = allot(scenario, battery_j, harvest_j[t : t + horizon(scenario, t)])
        budget_j = allotment.budget_j
        tour, windows = dispatcher.plan(t, budget_j, allotment.relative_energy, travelled_m)
        if site not in solvers:
            solvers[site] = RateSolver(site, heuristic=settings.method == "mdg-eh-h")
        solution = solvers[site].solve(RateProblem(site, budget_j, windows))
        flows, route = solution.flows, tour.route
        contacts = contacts_of(
            site, windows, flows.upload_sensor, flows.upload_window, flows.upload_kbit
        )

        if shifts.has_tour(t):
            contacts, carried_kbit = with_backlog(site, route, contacts, backlog_kbit)
            backlog_kbit = backlog_kbit - carried_kbit
        else:
            backlog_kbit = backlog_kbit + uploads_kbit(contacts, len(ids))
            route, contacts, carried_kbit = Route([site.depot] * 2), (), np.zeros(len(ids))
        periods.append(
            period_plan(
                ids,
                budget_j=budget_j,
                route=route,
                contacts=contacts,
                routing=flows,
                aggregation_nodes=tour.aggregation_nodes,
                backlog_kbit=carried_kbit,
                admm_rounds=solution.rounds,
            )
        )
        rate_kbps[t] = flows.rate_kbps
        travelled_m += route.length_m
        battery_j = battery_j + harvest_j[t] - _spending_j(site, flows)
        battery_j = np.clip(battery_j, 0.0, settings.sensor.battery_j)
        on_period(t + 1)

    result = score(ids, rate_kbps, ceiling_kbps(scenario, harvest_j))
    low = battery_j < settings.sensor.neutral_j - 1e-6 * settings.sensor.battery_j
    problems = {
        "starved in at least one period (no energy, or no path to the tour)": result.starved,
        "too little sun to end at the neutral level": [ids[i] for i in np.flatnonzero(low)],
        "data still waits for a later tour": [ids[i] for i in np.flatnonzero(backlog_kbit > 1e-6)],
    }
    return Plan(
        method=settings.method,
        fair_rate_kbps=result.fair_rate_kbps,
        of_ceiling=result.of_ceiling,
        starved=result.starved,
        warnings=[f"{what}: {some_of(who)}" for what, who in problems.items() if who],
        layout=layout_of(scenario),
        periods=periods,
    )


def _spending_j(site: Site, flows: Flows) -> Floats:
    """Equation (4). All that a sensor senses or receives, it also sends."""
    costs = site.costs
    received_kbps = np.bincount(flows.head, flows.kbps, len(site.ids))
    sensing_w = (costs.sense_j_per_kbit + costs.tx_j_per_kbit) * flows.rate_kbps
    relaying_w = (costs.rx_j_per_kbit + costs.tx_j_per_kbit) * received_kbps
    return (sensing_w + relaying_w + costs.idle_w) * site.period_s
