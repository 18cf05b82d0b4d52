"""The numbers for the page's vehicles, their sorties, and the age of each sensor's data."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from mdg_ros.analysis.log import MissionLog, TourLog
from mdg_ros.analysis.report.data import short
from mdg_ros.mission.messages import VehicleState
from mdg_ros.planning.radio import Radio

# These limits keep the page small, however large the mission.
MOST_POSES = 120_000
MOST_PLACES = 150_000
MOST_VISITS = 100_000


def fleet(log: MissionLog) -> dict[str, Any]:
    views = log.scenario.vehicles
    names = list(views)
    tours = [t for t in log.tours if (said := t.itinerary or t.report) and said.vehicle in views]
    places = sum(
        len(t.itinerary.route_x_m) + len(t.report.stops if t.report else ())
        for t in tours
        if t.itinerary
    )
    stride = max(math.ceil(places / MOST_PLACES), 1)
    sorties = [_sortie(tour, names, has_map=not n % stride) for n, tour in enumerate(tours)]
    return {
        "vehicles": [
            {
                "name": name,
                "depot": short(own.depot, 2),
                "range_m": Radio.circle(own).sink_range_m,
                "speed_mps": own.settings.vehicle.speed_mps,
                "recharge_s": own.settings.vehicle.recharge_s or 0.0,
                "track": _track(log.tracks[name], MOST_POSES // len(views)),
            }
            for name, own in views.items()
        ],
        "sorties": sorted(sorties, key=lambda sortie: sortie["leaves_s"]),
        "visits": _visits(tours, len(log.scenario.ids)),
    }


def _sortie(tour: TourLog, names: list[str], has_map: bool) -> dict[str, Any]:
    sent, report = tour.itinerary, tour.report
    either = sent or report
    assert either is not None
    stops: list[tuple[float, ...]] = []
    if report:
        stops = [(stop.x_m, stop.y_m, stop.reached) for stop in report.stops]
    elif sent:
        stops = [(*sent.route.at(c.from_m), True) for c in sent.contacts if c.wait_s > 0]
    leaves_s = (report and report.left_s) or either.time_s
    return {
        "id": either.tour_id,
        "vehicle": names.index(either.vehicle),
        "leaves_s": leaves_s,
        "returns_s": report.time_s if report else max(sent.returns_s if sent else 0.0, leaves_s),
        "has_left": bool(report.left_s) if report else None,
        "trouble": report.reason if report else "it was never reported",
        "travel_m": short(report.travel_m, 1) if report else None,
        "sensors": len({i for c in sent.contacts for i in c.sensors.tolist()}) if sent else None,
        "route": short(sent.route.points, 2) if sent and has_map else [],
        "stops": short(stops, 2) if has_map else [],
    }


def _visits(tours: list[TourLog], sensors: int) -> list[list[list[float]]] | None:
    """For each sensor, when vehicles came and up to when they took its data. None if unknown."""
    visits = sorted(
        (visit for tour in tours if tour.report for visit in tour.report.collected),
        key=lambda v: v.at_s,
    )
    if not 0 < len(visits) <= MOST_VISITS:
        return None
    found: list[list[list[float]]] = [[[], []] for _ in range(sensors)]
    for sensor, at_s, until_s, _ in visits:
        if 0 <= sensor < sensors and math.isfinite(at_s + until_s):
            found[sensor][0].append(round(at_s))
            # A contact in passing may take nothing, and then says nothing of earlier ones.
            found[sensor][1].append(max([round(until_s), *found[sensor][1][-1:]]))
    return found


def _track(track: Iterable[VehicleState], most: int) -> dict[str, Any]:
    states = [s for s in track if math.isfinite(s.x_m + s.y_m + s.yaw_rad)]
    activities = sorted({state.activity for state in states})
    poses = np.array(
        [
            (s.time_s, s.x_m, s.y_m, s.yaw_rad, s.tour_id, activities.index(s.activity))
            for s in states
        ]
    ).reshape(-1, 6)
    # The page interpolates, so poses in the middle of a steady, straight run can go.
    keep = np.ones(len(poses), bool)
    speed_mps = np.diff(poses[:, 1:3], axis=0) / np.maximum(np.diff(poses[:, :1], axis=0), 1e-6)
    changes = np.abs(np.diff(poses[:, 4:], axis=0)).sum(axis=1) > 0
    keep[1:-1] = (
        (np.abs(np.diff(speed_mps, axis=0)) > 1e-3).any(axis=1) | changes[1:] | changes[:-1]
    )
    poses = poses[keep]
    poses = poses[:: max(math.ceil(len(poses) / most), 1)]
    names = ("time_s", "x_m", "y_m", "yaw_rad")
    return {
        **{name: short(poses[:, i], 2) for i, name in enumerate(names)},
        "tour": poses[:, 4].astype(int).tolist(),
        "activity": poses[:, 5].astype(int).tolist(),
        "activities": activities,
    }
