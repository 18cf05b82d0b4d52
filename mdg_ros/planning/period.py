"""Each period's tour and its windows, within the travel, the hours and the backlog of the day."""

from __future__ import annotations

from dataclasses import replace

from mdg_ros.arrays import Floats
from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.methods import tour_planner
from mdg_ros.planning.timetable import Timetable
from mdg_ros.planning.tours.contacts import Window, windows
from mdg_ros.planning.tours.tour import Tour, TourPlanner
from mdg_ros.scenario.model import Scenario

_LEAST_WAIT_SHARE = 0.05


class Dispatcher:
    def __init__(
        self, scenario: Scenario, timetable: Timetable, seconds: float | None = None
    ) -> None:
        self._settings = scenario.settings
        self._timetable = timetable
        self._seconds = seconds
        self._planners: dict[FieldModel, TourPlanner] = {}

    def plan(
        self,
        period: int,
        budget_j: Floats,
        relative_energy: float,
        travelled_m: float,
        backlog_kbit: float = 0.0,
    ) -> tuple[Tour, list[Window]]:
        """Outside working hours this is the tour that sensors should expect in the morning."""
        field, method = self._timetable.field(period), self._settings.method
        if field not in self._planners:
            self._planners[field] = tour_planner(method, field, self._settings.seed, self._seconds)
        # With log utility a metre is worth as much in a dim period, so `best` does without (19).
        weight = 1.0 if method == "best" else relative_energy
        bound_m = self._timetable.length_bound_m(period, travelled_m, weight)
        tour = self._planners[field].plan(budget_j, bound_m)

        # Leave time for data that waits: tours must carry the whole day's, and any backlog.
        backlog_share = backlog_kbit / field.costs.radio_kbps / field.tour_limit_s
        free_s = field.tour_limit_s * min(self._timetable.duty, max(1 - backlog_share, 0.5))
        allowed_s = sum(stop.allowance_s for stop in tour.stops)
        over_s = tour.route.length_m / field.speed_mps + allowed_s - free_s
        if allowed_s > 0 and over_s > 1e-6:
            share = max(1 - over_s / allowed_s, _LEAST_WAIT_SHARE)
            stops = (replace(stop, allowance_s=stop.allowance_s * share) for stop in tour.stops)
            tour = replace(tour, stops=tuple(stops))
        return tour, windows(field, tour)
