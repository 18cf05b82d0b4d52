"""The figures behind the charts and the tables."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mdg_ros.analysis.report.history import History, known_mean, ratio, short
from mdg_ros.arrays import Floats
from mdg_ros.planning.score import fair_rate_kbps

MOST_STOPS = 20_000


def charts(history: History) -> dict[str, Any]:
    """A value for each period. Batteries have one at each period's start, and one at the end."""
    h, count = history, history.planned
    gain_m2 = h.scenario.panel_gain_m2

    def in_w_m2(energy_j: Floats) -> Floats:
        panels_m2 = (np.isfinite(energy_j) * gain_m2).sum(axis=1)
        return ratio(np.nansum(energy_j, axis=1), panels_m2 * h.period_s)

    def fair(rate_kbps: Floats) -> list[float]:
        return [fair_rate_kbps(row) if np.isfinite(row).any() else math.nan for row in rate_kbps]

    per_period: dict[str, Any] = {
        "sun_w_m2": h.scenario.sun.mean_w_m2(h.first, count),
        "forecast_w_m2": in_w_m2(h.rows(lambda p: p.budgets and p.budgets.forecast_j)),
        "harvested_w_m2": in_w_m2(np.where(h.states("alive") > 0, h.harvested_j, np.nan)),
        "budget_j": known_mean(h.budget_j),
        "spent_j": known_mean(h.spent_j),
        "planned_share": h.fair_share(h.planned_kbps[:count], axis=1),
        "delivered_share": h.fair_share(h.delivered_kbps, axis=1),
        "ceiling_kbps": fair(h.ceiling_kbps),
        "planned_kbps": fair(h.planned_kbps),
        "delivered_kbps": fair(h.delivered_kbps),
        "sensed_kbit": _total(h.sensed_kbit),
        "delivered_kbit": _total(h.delivered_kbit),
        "mean_age_s": ratio(_total(h.age_s * h.delivered_kbit), _total(h.delivered_kbit)),
        "oldest_age_s": np.fmax.reduce(h.oldest_s, axis=1),
        "planned_m": [_sum([i.route.length_m for i in p.itineraries]) for p in h.periods],
        "driven_m": [_sum([report.travel_m for report in p.reports]) for p in h.periods],
        "rounds": [p.rates.rounds if p.rates else math.nan for p in h.periods],
    }
    spread: dict[str, Any] = {"least": np.fmin.reduce, "mean": known_mean, "most": np.fmax.reduce}
    return {
        "count": count,
        **{name: short(values[:count]) for name, values in per_period.items()},
        "battery_j": {k: short(f(h.battery_j[: count + 1], 1)) for k, f in spread.items()},
    }


def tables(history: History) -> dict[str, Any]:
    h, rate_kbps = history, history.delivered_kbps
    delivered_kbit = np.nansum(h.delivered_kbit, axis=0)
    batteries_j = np.vstack([h.battery_j, h.final("battery_j")])
    sensors = {
        "fair_share": h.fair_share(rate_kbps, axis=0),
        "oldest_s": np.fmax.reduce(h.oldest_s),
        "sensed_kbit": h.final("sensed_kbit"),
        "delivered_kbit": delivered_kbit,
        "buffered_kbit": h.final("buffered_kbit"),
        "lost_kbit": h.final("lost_kbit"),
        "fair_kbps": [fair_rate_kbps(column) for column in rate_kbps.T],
        "age_s": ratio(np.nansum(h.age_s * h.delivered_kbit, axis=0), delivered_kbit),
        "least_j": np.fmin.reduce(batteries_j),
        "starved": (rate_kbps <= 0).sum(axis=0),
        "brownouts": h.final("brownouts"),
        "alive": h.final("alive"),
    }
    stops = [
        (report.tour_id, number, stop)
        for period in h.periods
        for report in period.reports
        for number, stop in enumerate(report.stops)
    ]
    # Of too many, those that went wrong are kept first.
    kept = sorted(stops, key=lambda row: not row[2].reason)[:MOST_STOPS]
    kept.sort(key=lambda row: row[:2])
    names = ("x_m", "y_m", "planned_arrival_s", "planned_wait_s", "arrival_s", "wait_s", "error_m")
    return {
        "sensors": {name: short(values) for name, values in sensors.items()},
        "stops": {
            "omitted": len(stops) - len(kept),
            "tour": [tour for tour, _, _ in kept],
            "number": [number for _, number, _ in kept],
            "reached": [int(stop.reached) for _, _, stop in kept],
            "reason": [stop.reason for _, _, stop in kept],
            **{name: short([getattr(stop, name) for _, _, stop in kept], 2) for name in names},
        },
    }


def _sum(values: list[float]) -> float:
    return sum(values) if values else math.nan


def _total(table: Floats) -> Floats:
    return np.where(np.isfinite(table).any(axis=1), np.nansum(table, axis=1), np.nan)
