"""`summary.json` and `plan.json`, from a mission's log."""

from __future__ import annotations

from typing import Any

import numpy as np

from mdg_ros.analysis.log import MissionLog, PeriodLog
from mdg_ros.arrays import Floats
from mdg_ros.mission.messages import INFO
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.plan import Plan, layout_of, period_plan
from mdg_ros.planning.score import Score, ceiling_kbps, score

_MOST_WARNINGS = 50


def planned_periods(log: MissionLog) -> range:
    """From the first period that the log still has to the last that was given rates."""
    last = max((t for t, period in log.periods.items() if period.rates), default=-1)
    return range(log.first_period, last + 1)


def collected_periods(log: MissionLog) -> range:
    """Those whose data a finished tour has had the chance to bring."""
    planned = planned_periods(log)
    if log.ledger is not None:
        return planned
    last = max((t for t, period in log.periods.items() if _is_counted(log, period)), default=-1)
    return range(planned.start, min(planned.stop, last + 1))


def _is_counted(log: MissionLog, period: PeriodLog) -> bool:
    """Deliveries are announced a little after the tour. Until then, no sensor is called starved."""
    if not period.reports:
        return False
    back_s = period.reports[-1].time_s
    overdue_s = back_s + log.scenario.settings.mission.period_s / 4
    is_announced = period.delivery is not None and period.delivery.time_s >= back_s
    return is_announced or log.end_s >= overdue_s


def planned_kbps(log: MissionLog, periods: range) -> Floats:
    rate_kbps = np.zeros((len(periods), len(log.scenario.ids)))
    for row, t in enumerate(periods):
        if t in log.periods and (rates := log.periods[t].rates):
            rate_kbps[row] = rates.rate_kbps
    return rate_kbps


def delivered_kbps(log: MissionLog, periods: range) -> Floats:
    """By the period in which the data was sensed."""
    rate_kbps = np.zeros((len(periods), len(log.scenario.ids)))
    for row, t in enumerate(periods):
        if t in log.periods and (delivery := log.periods[t].delivery):
            rate_kbps[row] = delivery.kbit / log.scenario.settings.mission.period_s
    return rate_kbps


def ceiling_of(log: MissionLog, periods: range) -> Floats:
    """It knows the true sun: of the whole mission or, if that has no end, of these periods."""
    scenario = log.scenario
    count = scenario.settings.mission.periods or len(periods)
    if not periods:
        return np.zeros((0, len(scenario.ids)))
    return ceiling_kbps(scenario, scenario.harvest_j(periods.start, count))[: len(periods)]


def summarise(log: MissionLog) -> dict[str, Any]:
    states = [log.latest[i] for i in sorted(log.latest)]
    periods = [log.periods[t] for t in sorted(log.periods)]
    collected = collected_periods(log)
    ceiling = ceiling_of(log, collected)
    delivered = score(log.scenario.ids, delivered_kbps(log, collected), ceiling)
    warnings = [n for n in log.notices if n.level != INFO]
    warnings.sort(key=lambda notice: (notice.time_s, notice.source, notice.text))
    return {
        "fair_share": delivered.fair_share,
        "silent": [log.scenario.ids[i] for i in np.flatnonzero(~log.heard)],
        "oldest_s": log.oldest_s,
        "method": log.scenario.settings.method,
        "complete": log.ledger is not None,
        "periods": collected.stop,
        **_account(log),
        "fair_rate_kbps": delivered.fair_rate_kbps,
        "of_ceiling": delivered.of_ceiling,
        "planned_fair_rate_kbps": _planned_score(log, collected, ceiling).fair_rate_kbps,
        "travel_m": log.earlier_travel_m + sum(r.travel_m for p in periods for r in p.reports),
        "brownouts": sum(state.brownouts for state in states),
        "final_battery_min_j": min((state.battery_j for state in states), default=None),
        "starved": delivered.starved,
        "admm_rounds": [period.rates.rounds for period in periods if period.rates],
        "admm_messages": sum(period.rates.messages for period in periods if period.rates),
        "admm_bytes": sum(period.rates.bytes for period in periods if period.rates),
        "admm_radio_j": sum(period.rates.radio_j for period in periods if period.rates),
        "warnings": list(dict.fromkeys(notice.text for notice in warnings))[:_MOST_WARNINGS],
    }


def _account(log: MissionLog) -> dict[str, Any]:
    if ledger := log.ledger:
        sensed, delivered, buffered = (
            ledger.sensed_kbit,
            ledger.delivered_kbit,
            ledger.buffered_kbit,
        )
        lost = dict(zip(ledger.loss_reasons, ledger.lost_kbit.tolist(), strict=True))
    else:
        # Cut short: sensors last spoke when the period began, and still hold what is not here.
        states = log.latest.values()
        deliveries = [period.delivery for period in log.periods.values() if period.delivery]
        sensed = sum(state.sensed_kbit for state in states)
        delivered = log.earlier_delivered_kbit + sum(float(d.kbit.sum()) for d in deliveries)
        lost_kbit = sum(state.lost_kbit for state in states)
        lost = {"reported by sensors": lost_kbit} if lost_kbit else {}
        buffered = max(sensed - delivered - lost_kbit, 0.0)
    return {
        "sensed_kbit": round(sensed, 3),
        "delivered_kbit": round(delivered, 3),
        "buffered_kbit": round(buffered, 3),
        "lost_kbit": round(sum(lost.values(), 0.0), 3),
        "lost_kbit_by_reason": {reason: round(kbit, 3) for reason, kbit in lost.items()},
    }


def _planned_score(log: MissionLog, periods: range, ceiling: Floats) -> Score:
    return score(log.scenario.ids, planned_kbps(log, periods), ceiling)


def plan_of(log: MissionLog) -> Plan:
    """The plans that were carried out. A period that ended in no tour has a route of no length."""
    scenario, planned = log.scenario, planned_periods(log)
    last = max([planned.stop - 1, *(t for t, period in log.periods.items() if period.itineraries)])
    periods = []
    for t in range(planned.start, last + 1):
        period = log.periods.get(t)
        budgets, tour, rates = (period.budgets, period.tour, period.rates) if period else [None] * 3
        left = next(iter(period.itineraries), None) if period else None
        periods.append(
            period_plan(
                scenario.ids,
                budget_j=budgets.budget_j if budgets else np.zeros(len(scenario.ids)),
                route=left.route if left else Route([scenario.depot] * 2),
                contacts=left.contacts if left else (),
                routing=rates,
                aggregation_nodes=tour.aggregation_nodes if tour else (),
                backlog_kbit=left.backlog_kbit if left else None,
                admm_rounds=rates.rounds if rates else 0,
            )
        )
    result = _planned_score(log, planned, ceiling_of(log, planned))
    return Plan(
        method=scenario.settings.method,
        **vars(result),
        layout=layout_of(scenario),
        periods=periods,
    )


def in_words(summary: dict[str, Any]) -> str:
    sensed_kbit = summary["sensed_kbit"]
    share = summary["delivered_kbit"] / sensed_kbit if sensed_kbit else 0.0
    state = "Finished" if summary["complete"] else "Stopped early, after"
    return (
        f"{state} {summary['periods']} periods with {summary['method']}: delivered "
        f"{summary['delivered_kbit']:,.0f} of {sensed_kbit:,.0f} kbit ({share:.1%}), "
        f"{summary['buffered_kbit']:,.0f} still buffered, {summary['lost_kbit']:,.0f} lost.\n"
        f"Fair rate {summary['fair_rate_kbps']:.4g} kbit/s, {summary['of_ceiling']:.1%} of the "
        f"ceiling; {len(summary['starved'])} starved, {summary['brownouts']} brownouts, "
        f"{summary['travel_m']:,.0f} m travelled."
    )
