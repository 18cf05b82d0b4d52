"""`summary.json` and `plan.json` from a mission's log, and the same results in words."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mdg_ros.analysis.flown import flown_sorties
from mdg_ros.analysis.log import MissionLog, PeriodLog
from mdg_ros.arrays import Floats
from mdg_ros.mission.messages import INFO
from mdg_ros.planning.geometry.cruise import Cruise
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.plan import Plan, layout_of, period_plan
from mdg_ros.planning.score import ceiling_kbps, score
from mdg_ros.wording import abbreviate, counted, duration

_MOST_WARNINGS = 50


def planned_periods(log: MissionLog) -> range:
    """From the first period that the log still has to the last that was given rates."""
    last = max((t for t, period in log.periods.items() if period.rates), default=-1)
    return range(log.first_period, last + 1)


def collected_periods(log: MissionLog) -> range:
    """The planned periods that can be scored, because their tour has come home."""
    planned = planned_periods(log)
    if log.ledger is not None and not log.mission.ended_early:
        return planned
    if log.scenario.settings.in_rounds:
        return range(planned.start, min(planned.stop, _first_awaited(log)))
    last = max((t for t, period in log.periods.items() if _is_counted(log, period)), default=-1)
    return range(planned.start, min(planned.stop, last + 1))


def _period_s(log: MissionLog) -> float:
    return log.scenario.settings.mission.period_s


def _first_awaited(log: MissionLog) -> int:
    """In rounds, the first period whose data may still be waiting for its sortie."""
    spans_s = (period.tour.span_s for period in log.periods.values() if period.tour)
    span_s = max(filter(math.isfinite, spans_s), default=0.0)
    return max(math.floor((log.end_s - span_s) / _period_s(log) - 1 / 4), 0)


def _is_counted(log: MissionLog, period: PeriodLog) -> bool:
    """Deliveries are published shortly after a tour. Scoring before then would find no data."""
    if not period.reports:
        return False
    back_s = period.reports[-1].time_s
    overdue_s = back_s + _period_s(log) / 4
    is_announced = period.delivery is not None and period.delivery.time_s >= back_s
    return is_announced or log.end_s >= overdue_s


def _rates_kbps(log: MissionLog, periods: range) -> tuple[Floats, Floats]:
    """Planned and delivered rates, periods x sensors. Data counts when it was sensed."""
    planned, delivered = np.zeros((2, len(periods), len(log.scenario.ids)))
    for row, period in enumerate(map(log.periods.get, periods)):
        if period and period.rates:
            planned[row] = period.rates.rate_kbps
        if period and period.delivery:
            delivered[row] = period.delivery.kbit / _period_s(log)
    return planned, delivered


def ceiling_of(log: MissionLog, periods: range) -> Floats:
    """The ceiling under the true sun of the whole mission, or of `periods` if it has no end."""
    scenario = log.scenario
    count = max((scenario.settings.mission.periods or 0) - periods.start, len(periods))
    if not periods:
        return np.zeros((0, len(scenario.ids)))
    return ceiling_kbps(scenario, scenario.harvest_j(periods.start, count))[: len(periods)]


def summarise(log: MissionLog) -> dict[str, Any]:
    states = [log.latest[i] for i in sorted(log.latest)]
    periods = [log.periods[t] for t in sorted(log.periods)]
    collected = collected_periods(log)
    if len(collected) > 1 and log.mission.begun_s > collected.start * _period_s(log):
        collected = collected[1:]  # this scenario ran for only part of its first period
    known = log.is_recorded(collected)
    ceiling, rates = ceiling_of(log, collected)[known], _rates_kbps(log, collected)
    planned, delivered = (score(log.scenario.ids, each[known], ceiling) for each in rates)
    warnings = [n for n in log.notices if n.level != INFO]
    warnings.sort(key=lambda notice: (notice.time_s, notice.source, notice.text))
    return {
        "fair_share": delivered.fair_share,
        "silent": [log.scenario.ids[i] for i in np.flatnonzero(~log.heard)],
        "oldest_s": log.oldest_s,
        "late": late_sensors(log),
        "method": log.scenario.settings.method,
        "complete": log.ledger is not None,
        "periods": collected.stop,
        **({"scored_periods": int(known.sum())} if log.unrecorded else {}),
        **_account(log),
        "fair_rate_kbps": delivered.fair_rate_kbps,
        "of_ceiling": delivered.of_ceiling,
        "planned_fair_rate_kbps": planned.fair_rate_kbps,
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


def late_sensors(log: MissionLog) -> list[str]:
    """Those whose data waited longer than `mission.max_age_s`, or is still waiting that long."""
    late = log.oldest_by_sensor_s > (log.scenario.settings.mission.max_age_s or math.inf)
    if log.schedule is not None:
        late[log.schedule.late] = True
    return [log.scenario.ids[i] for i in np.flatnonzero(late)]


def _account(log: MissionLog) -> dict[str, Any]:
    """How much data was sensed, and where it is now."""
    if ledger := log.ledger:
        sensed, delivered = ledger.sensed_kbit, ledger.delivered_kbit
        buffered = ledger.buffered_kbit
        lost = dict(zip(ledger.loss_reasons, ledger.lost_kbit.tolist(), strict=True))
    else:
        # A mission that was cut short has no ledger, so use the sensors' last reported states.
        states = log.latest.values()
        deliveries = [period.delivery for period in log.periods.values() if period.delivery]
        sensed = sum(state.sensed_kbit for state in states)
        delivered = log.earlier_delivered_kbit + sum(float(d.kbit.sum()) for d in deliveries)
        delivered = float(log.stored.total_kbit.sum()) if log.stored else delivered
        lost_kbit = sum(state.lost_kbit for state in states)
        lost = {"reported by sensors": lost_kbit} if lost_kbit else {}
        sensed = max(sensed, delivered + lost_kbit)  # a sortie also takes data newer than a state
        buffered = sensed - delivered - lost_kbit
    return {
        "sensed_kbit": round(sensed, 3),
        "delivered_kbit": round(delivered, 3),
        "buffered_kbit": round(buffered, 3),
        "lost_kbit": round(sum(lost.values(), 0.0), 3),
        "lost_kbit_by_reason": {reason: round(kbit, 3) for reason, kbit in lost.items()},
    }


def plan_of(log: MissionLog) -> Plan:
    """The plans that were carried out. A period that ended in no tour has a route of no length."""
    scenario, planned = log.scenario, planned_periods(log)
    toured = (
        {} if scenario.settings.in_rounds else {t: p.itineraries for t, p in log.periods.items()}
    )
    last = max([planned.stop - 1, *(t for t, itineraries in toured.items() if itineraries)])
    periods = []
    for t in range(planned.start, last + 1):
        period = log.periods.get(t)
        budgets, tour, rates = (period.budgets, period.tour, period.rates) if period else [None] * 3
        left = next(iter(toured.get(t, ())), None)
        periods.append(
            period_plan(
                scenario.ids,
                budget_j=budgets.budget_j if budgets else np.zeros(len(scenario.ids)),
                route=left.route if left else Route([scenario.depot] * 2),
                cruise=Cruise.of(next(iter(scenario.vehicles.values()))),
                contacts=left.contacts if left else (),
                routing=rates,
                aggregation_nodes=tour.aggregation_nodes if tour else (),
                backlog_kbit=left.backlog_kbit if left else None,
                admm_rounds=rates.rounds if rates else 0,
            )
        )
    result = score(scenario.ids, _rates_kbps(log, planned)[0], ceiling_of(log, planned))
    return Plan(
        method=scenario.settings.method,
        **vars(result),
        layout=layout_of(scenario),
        periods=periods,
        oldest_s=log.oldest_s,
        sorties=flown_sorties(log),
    )


def is_scored(summary: dict[str, Any]) -> bool:
    """False for a mission that was stopped before any tour could have brought data."""
    has_toured = summary["periods"] and (summary["travel_m"] or summary["delivered_kbit"])
    return bool(summary["complete"] or has_toured) and summary.get("scored_periods") != 0


def why_unscored(summary: dict[str, Any]) -> str:
    has_none = summary.get("scored_periods") == 0
    return "no period is wholly in the bag" if has_none else "no tour had brought data"


def headline(fair_share: float, silent: Sequence[str], sensors: int, oldest_s: float) -> str:
    """The three figures that every result leads with, under a failure line if any is silent."""
    who = f"{len(silent):,} of {counted(sensors, 'sensor')}"
    oldest = duration(round(oldest_s)) if len(silent) < sensors else "none"
    failure = f"FAILED: no data from {who}: {abbreviate(silent)}.\n" if silent else ""
    return f"{failure}Fair share {fair_share:.1%}, {who} silent, oldest data {oldest}."


def in_words(summary: dict[str, Any], sensors: int) -> str:
    s = summary
    lead = headline(s["fair_share"], s["silent"], sensors, s["oldest_s"])
    share = s["delivered_kbit"] / s["sensed_kbit"] if s["sensed_kbit"] else 0.0
    return (
        f"{lead if is_scored(s) else f'No score yet: {why_unscored(s)}.'}\n"
        f"{'Finished' if s['complete'] else 'Stopped early, after'} "
        f"{counted(s['periods'], 'period')} with {s['method']}: "
        f"{s['travel_m']:,.0f} m travelled, {counted(s['brownouts'], 'brownout')}.\n"
        f"Delivered {s['delivered_kbit']:,.0f} of {s['sensed_kbit']:,.0f} kbit sensed "
        f"({share:.1%}), {s['buffered_kbit']:,.0f} still buffered, {s['lost_kbit']:,.0f} lost."
    )


def with_gaps(summary: dict[str, Any]) -> list[str]:
    """The sensors that were heard, but delivered nothing for at least one period."""
    silent = set(summary["silent"])
    return [name for name in summary["starved"] if name not in silent]
