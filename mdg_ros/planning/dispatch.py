"""Each period's tour and its windows, within the travel, the hours and the backlog of the day."""

from __future__ import annotations

from dataclasses import replace

from mdg_ros.arrays import Floats
from mdg_ros.planning.methods import tour_planner
from mdg_ros.planning.shifts import Shifts
from mdg_ros.planning.site import Site
from mdg_ros.planning.tour import Tour, TourPlanner
from mdg_ros.planning.windows import Window, windows
from mdg_ros.scenario.model import Scenario

_LEAST_WAIT_SHARE = 0.05


class Dispatcher:
    def __init__(self, scenario: Scenario, shifts: Shifts, seconds: float | None = None) -> None:
        self._settings = scenario.settings
        self._shifts = shifts
        self._seconds = seconds
        self._planners: dict[Site, TourPlanner] = {}

    def plan(
        self,
        period: int,
        budget_j: Floats,
        relative_energy: float,
        travelled_m: float,
        backlog_kbit: float = 0.0,
    ) -> tuple[Tour, list[Window]]:
        """Outside working hours this is the tour that sensors should expect in the morning."""
        site, method = self._shifts.site(period), self._settings.method
        if site not in self._planners:
            self._planners[site] = tour_planner(method, site, self._settings.seed, self._seconds)
        # With log utility a metre is worth as much in a dim period, so `best` does without (19).
        weight = 1.0 if method == "best" else relative_energy
        bound_m = self._shifts.length_bound_m(period, travelled_m, weight)
        tour = self._planners[site].plan(budget_j, bound_m)

        # Leave time for data that waits: tours must carry the whole day's, and any backlog.
        backlog_share = backlog_kbit / site.costs.radio_kbps / site.tour_limit_s
        free_s = site.tour_limit_s * min(self._shifts.duty, max(1 - backlog_share, 0.5))
        allowed_s = sum(halt.allowance_s for halt in tour.halts)
        over_s = tour.route.length_m / site.speed_mps + allowed_s - free_s
        if allowed_s > 0 and over_s > 1e-6:
            share = max(1 - over_s / allowed_s, _LEAST_WAIT_SHARE)
            halts = (replace(halt, allowance_s=halt.allowance_s * share) for halt in tour.halts)
            tour = replace(tour, halts=tuple(halts))
        return tour, windows(site, tour)
