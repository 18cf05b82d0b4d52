"""The sorties of a mission as they happened, with their real times and detours."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import shapely

from mdg_ros.analysis.log import MissionLog
from mdg_ros.mission.messages import Itinerary, VehicleState
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.plan import SortiePlan, sortie_plan

_OFF_ROUTE_M = 3.0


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
        route, kept_m = _as_driven(sent, track, bool(report and report.reason))
        contacts = [contact for contact in sent.contacts if contact.to_m <= kept_m]
        found.append(sortie_plan(log.scenario.ids, sent.vehicle, times_s, route, contacts, why))
    return sorted(found, key=lambda sortie: sortie.leaves_at_s)


def _as_driven(sent: Itinerary, track: Sequence[VehicleState], is_cut: bool) -> tuple[Route, float]:
    """The planned route for as long as the vehicle kept to it, then its track; and that length."""
    route, xy = sent.route, np.array([(state.x_m, state.y_m) for state in track]).reshape(-1, 2)
    is_off = shapely.distance(shapely.LineString(route.points), shapely.points(xy)) > _OFF_ROUTE_M
    turned = np.array([state.activity == "returning" for state in track], bool)
    if not (is_off | turned).any():
        stood_still = is_cut and not (track and track[-1].travel_m)
        return (Route(route.points[[0, -1]]), 0.0) if stood_still else (route, np.inf)
    first = int((is_off | turned).argmax())
    last_on = first - int(is_off[first])
    kept_m = track[last_on].travel_m if last_on >= 0 else 0.0
    kept = route.points[: max(int(np.searchsorted(route.arc_m, kept_m)), 1)]
    rest = shapely.LineString([kept[-1], *xy[max(last_on, 0) :], route.points[-1]]).simplify(0.1)
    return Route(np.vstack([kept[:-1], shapely.get_coordinates(rest)])), kept_m
