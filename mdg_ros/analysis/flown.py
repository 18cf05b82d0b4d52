"""The sorties of a mission as they happened, with their real times and detours."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from mdg_ros.analysis.log import MissionLog
from mdg_ros.arrays import Floats
from mdg_ros.mission.messages import Itinerary, TourReport, VehicleState
from mdg_ros.mission.vehicle import RETURNING
from mdg_ros.planning.geometry.cruise import Cruise
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.plan import SortiePlan, sortie_plan
from mdg_ros.planning.tours.contacts import Contact

_OFF_ROUTE_M = 3.0
_SAME_PLACE_M = 0.5
_STRAIGHT_M = 1e-4


def flown_sorties(log: MissionLog) -> list[SortiePlan]:
    """In order of leaving. One that never reported keeps its planned route and return."""
    states: dict[int, list[VehicleState]] = defaultdict(list)
    for state in (state for track in log.tracks.values() for state in track):
        states[state.tour_id].append(state)
    found = []
    for tour in log.tours:
        sent, report = tour.itinerary, tour.report
        if sent is None or not (report.left_s if report else states[sent.tour_id]):
            continue
        track = states[sent.tour_id]
        if report is None:
            times_s = (track[0].time_s, max(sent.returns_s, track[-1].time_s))
            why = "it was never reported"
        else:
            times_s, why = (report.left_s, report.time_s), report.reason
        route, contacts = _as_driven(sent, track, report)
        how = (route, Cruise.of(log.scenario.vehicles.get(sent.vehicle, log.scenario)), contacts)
        found.append(sortie_plan(log.scenario.ids, sent.vehicle, times_s, *how, why))
    return sorted(found, key=lambda sortie: sortie.leaves_at_s)


def _as_driven(
    sent: Itinerary, track: Sequence[VehicleState], report: TourReport | None
) -> tuple[Route, Sequence[Contact]]:
    """The route, and the planned contacts that lie on it, at their distances along it."""
    track = [state for state in track if math.isfinite(state.x_m + state.y_m + state.travel_m)]
    planned, xy = sent.route, np.array([(s.x_m, s.y_m) for s in track]).reshape(-1, 2)
    off_m = shapely.distance(shapely.LineString(planned.points), shapely.points(xy))
    has_turned = any(state.activity == RETURNING for state in track)
    if not (has_turned or (off_m > _OFF_ROUTE_M).any() or (track and report and report.detour_m)):
        if report and report.reason and not (track and track[-1].travel_m):
            return Route(planned.points[[0, -1]]), [c for c in sent.contacts if not c.to_m]
        return planned, sent.contacts
    route, reached_m = _through(planned, track, report.travel_m if report else math.inf)
    return route, _moved([c for c in sent.contacts if c.to_m <= reached_m], planned, route)


def _through(planned: Route, track: Sequence[VehicleState], total_m: float) -> tuple[Route, float]:
    """The track, with the planned corners that fell between its states; and how far it got."""
    points, along_m, travel_m, adrift_m, reached_m = [planned.points[0]], 0.0, 0.0, 0.0, math.inf
    for state in track:
        here = np.array([state.x_m, state.y_m])
        step_m, travel_m = max(state.travel_m - travel_m, 0.0), state.travel_m
        if reached_m == math.inf:
            # A detour may rejoin the route anywhere within the way that it took.
            adrift_m += max(step_m, math.dist(points[-1], here))
            slack_m = adrift_m + _OFF_ROUTE_M
            window_m = (along_m - slack_m, along_m + step_m, along_m + slack_m)
            now_m, off_m = _nearest(planned, here, *window_m)
            points += _corners(planned, along_m, now_m, points[-1], here, step_m)
            along_m, adrift_m = now_m, adrift_m * (off_m > _OFF_ROUTE_M)
            if state.activity == RETURNING:
                reached_m = along_m + _SAME_PLACE_M
        points.append(here)
    home = planned.points[-1]
    if reached_m == math.inf:
        points += _corners(planned, along_m, math.inf, points[-1], home, total_m - travel_m)
    return Route(_without_straights(np.array([*points, home]))), reached_m


def _corners(
    planned: Route, from_m: float, to_m: float, start: Floats, end: Floats, step_m: float
) -> list[Floats]:
    """The corners on this stretch, cut as far as the distance that was really driven needs."""
    corners = planned.points[(planned.arc_m > from_m) & (planned.arc_m < to_m)]
    chord_m = math.dist(start, end)
    if not len(corners) or step_m <= chord_m:
        return []
    full = Route([start, *corners, end])
    if full.length_m <= step_m:
        return list(corners)
    straight = start + np.outer(full.arc_m[1:-1] / full.length_m, end - start)
    return list(straight + (corners - straight) * (step_m - chord_m) / (full.length_m - chord_m))


def _nearest(
    route: Route, point: Floats, low_m: float, expected_m: float, high_m: float
) -> tuple[float, float]:
    """Where a stretch of the route comes closest to a point, and how close."""
    inner_m = route.arc_m[(route.arc_m > low_m) & (route.arc_m < high_m)]
    arc_m = np.r_[low_m, inner_m, high_m].clip(0, route.length_m)
    corners, lengths_m = route.at(arc_m), np.diff(arc_m)
    ahead = ((point - corners[:-1]) * np.diff(corners, axis=0)).sum(axis=1)
    along_m = arc_m[:-1] + (ahead / np.maximum(lengths_m, 1e-9)).clip(0, lengths_m)
    off_m = np.hypot(*(route.at(along_m) - point).T)
    # A route may pass the same place twice.
    best = (off_m + 0.01 * np.abs(along_m - expected_m)).argmin()
    return float(along_m[best]), float(off_m[best])


def _without_straights(points: Floats) -> Floats:
    """Unlike a simplified line, this keeps a detour that runs along the route and back."""
    kept = [points[0]]
    for point, after in zip(points[1:-1], points[2:], strict=True):
        bend_m = math.dist(kept[-1], point) + math.dist(point, after) - math.dist(kept[-1], after)
        if bend_m > _STRAIGHT_M:
            kept.append(point)
    return np.array([*kept, points[-1]])


def _moved(contacts: Sequence[Contact], planned: Route, route: Route) -> list[Contact]:
    """With distances along `route`. One whose place the vehicle never came to is left out."""
    moved: dict[float, float] = {}
    before_m = found_m = 0.0
    for at_m in sorted({end_m for contact in contacts for end_m in (contact.from_m, contact.to_m)}):
        expected_m = found_m + at_m - before_m
        along_m, off_m = _nearest(route, planned.at(at_m), found_m, expected_m, math.inf)
        if off_m <= _OFF_ROUTE_M:
            moved[at_m], before_m, found_m = along_m, at_m, along_m
    return [
        replace(contact, from_m=moved[contact.from_m], to_m=moved[contact.to_m])
        for contact in contacts
        if contact.from_m in moved and contact.to_m in moved
    ]
