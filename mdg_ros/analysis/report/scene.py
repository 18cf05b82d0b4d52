"""What the map draws: the field, the vehicle's track, and each period's plans and states."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mdg_ros.analysis.log import PeriodLog
from mdg_ros.analysis.report.history import History, short
from mdg_ros.planning.field import FieldModel

# Whatever the mission, these keep the page to some 10 MB.
MOST_NUMBERS = 1_000_000
MOST_POSES = 120_000
_MOST_ROUNDS = 60


def scene(history: History) -> dict[str, Any]:
    scenario, field = history.scenario, FieldModel.of(history.scenario)
    numbers = sum(_size(period) for period in history.periods)
    stride = max(math.ceil(numbers / MOST_NUMBERS), 1)
    cells = {
        "budget_j": history.budget_j,
        "planned_kbps": history.planned_kbps,
        "delivered_kbps": history.delivered_kbit / history.period_s,
        "buffered_kbit": history.states("buffered_kbit"),
        "battery_j": history.battery_j,
    }
    dead = history.states("alive") == 0
    return {
        "period_s": history.period_s,
        "first": history.first,
        "end_s": history.end_s,
        "offset_s": scenario.sun.start_hour * 3600,
        "ids": scenario.ids,
        "xy": short(scenario.xy, 2),
        "depot": short(scenario.depot, 2),
        "obstacles": [_rings(obstacle) for obstacle in scenario.obstacles],
        "boundary": _rings(scenario.boundary) if scenario.boundary else [],
        "link_range_m": field.radio.link_range_m,
        "sink_range_m": field.radio.sink_range_m + field.position_error_m,
        "speed_mps": field.speed_mps,
        "capacity_j": short(scenario.hardware.battery_j),
        "neutral_j": short(scenario.hardware.neutral_j),
        "final_battery_j": short(history.final("battery_j")),
        "track": _track(history),
        "stride": stride,
        "periods": [
            {
                **{name: short(table[row]) for name, table in cells.items()},
                "dead": np.flatnonzero(dead[row]).tolist(),
                **_plans(history.periods[row]),
            }
            for row in range(0, len(history.periods), stride)
        ],
    }


def _size(period: PeriodLog) -> int:
    """About how many numbers the period adds to the page."""
    links = len(period.rates.kbps) + _MOST_ROUNDS if period.rates else 0
    corners = len(period.tour.route_x_m) if period.tour else 0
    return 5 * period.states.shape[1] + 3 * links + 4 * corners


def _rings(area: Any) -> list[Any]:
    parts = getattr(area, "geoms", [area])
    return [short(ring.coords, 2) for part in parts for ring in (part.exterior, *part.interiors)]


def _track(history: History) -> dict[str, Any]:
    states = [s for s in history.log.track if math.isfinite(s.x_m + s.y_m + s.yaw_rad)]
    activities = sorted({state.activity for state in states})
    poses = np.array(
        [
            (s.time_s, s.x_m, s.y_m, s.yaw_rad, s.period, activities.index(s.activity))
            for s in states
        ]
    ).reshape(-1, 6)
    # A pose that only continues its neighbours' steady motion tells nothing.
    keep = np.ones(len(poses), bool)
    speed_mps = np.diff(poses[:, 1:3], axis=0) / np.maximum(np.diff(poses[:, :1], axis=0), 1e-6)
    changes = np.abs(np.diff(poses[:, 4:], axis=0)).sum(axis=1) > 0
    keep[1:-1] = (
        (np.abs(np.diff(speed_mps, axis=0)) > 1e-3).any(axis=1) | changes[1:] | changes[:-1]
    )
    poses = poses[keep]
    poses = poses[:: max(math.ceil(len(poses) / MOST_POSES), 1)]
    names = ("time_s", "x_m", "y_m", "yaw_rad")
    return {
        **{name: short(poses[:, i], 2) for i, name in enumerate(names)},
        "tour": poses[:, 4].astype(int).tolist(),
        "activity": poses[:, 5].astype(int).tolist(),
        "activities": activities,
    }


def _plans(period: PeriodLog) -> dict[str, Any]:
    plans: dict[str, Any] = {"route": [], "stops": [], "flows": [], "admm": None}
    itinerary = next(iter(period.itineraries), None)
    if routed := itinerary or period.tour:
        plans["route"] = short(routed.route.points, 2)
        stops: list[tuple[float, ...]]
        if period.reports:
            stops = [(stop.x_m, stop.y_m, stop.reached) for stop in period.reports[0].stops]
        else:
            plan = itinerary or period.rates
            waits = (contact for contact in (plan.contacts if plan else ()) if contact.wait_s > 0)
            stops = [(*routed.route.at(contact.from_m), True) for contact in waits]
        plans["stops"] = short(stops, 2)
    if rates := period.rates:
        plans["flows"] = list(
            zip(rates.tail.tolist(), rates.head.tolist(), short(rates.kbps), strict=True)
        )
        if count := min(len(rates.round_violation), len(rates.round_fair_rate_kbps)):
            rounds = np.unique(np.linspace(0, count - 1, _MOST_ROUNDS).round().astype(int))
            fair_kbps = rates.round_fair_rate_kbps
            plans["admm"] = {
                "round": (rounds + 1).tolist(),
                "violation": short(100 * rates.round_violation[rounds], 3),
                "shortfall": short(
                    100 - 100 * fair_kbps[rounds] / (fair_kbps.max() or math.inf), 3
                ),
            }
    return plans
