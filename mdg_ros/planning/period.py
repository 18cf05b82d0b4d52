"""From one period's budgets to its tour and its rates, by any of the methods."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING

from mdg_ros.arrays import Floats
from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.rates.problem import Flows, RateProblem
from mdg_ros.planning.timetable import Timetable
from mdg_ros.planning.tours.contacts import Contact, Window, windows
from mdg_ros.planning.tours.tour import Tour, TourPlanner
from mdg_ros.scenario.model import Scenario

if TYPE_CHECKING:
    from mdg_ros.planning.rates.admm.coordinator import Coordinator
    from mdg_ros.planning.rates.admm.in_process import RateSolver

_LEAST_WAIT_SHARE = 0.05


@dataclass(frozen=True)
class Method:
    searches: bool = False
    """Its tours come from our search for the highest utility, and not from the paper's ranking."""
    uploads_in_passing: bool = True
    fixed_pass_shares: bool = False
    """The time in passing is shared out before ADMM runs (section IV-C3)."""

    def tour_planner(
        self, field: FieldModel, seed: int, seconds: float | None = None
    ) -> TourPlanner:
        """`seconds` is the whole mission's search time; without it, a seed fixes the tour."""
        if self.searches:
            from mdg_ros.planning.tours.best.planner import BestPlanner  # it alone needs numba

            return BestPlanner(field, seed, seconds)
        from mdg_ros.planning.tours.paper.planner import PaperPlanner

        return PaperPlanner(field, in_passing=self.uploads_in_passing)


METHODS = {
    "best": Method(searches=True),
    "mdg-eh": Method(),
    "mdg-eh-h": Method(fixed_pass_shares=True),
    "wang": Method(uploads_in_passing=False),
}


@dataclass(frozen=True, eq=False)
class PlannedPeriod:
    tour: Tour
    flows: Flows
    contacts: tuple[Contact, ...]
    admm_rounds: int


class PeriodPlanner:
    """`plan` takes every step in this process. In a mission, each node takes its own step."""

    def __init__(self, scenario: Scenario, seconds: float | None = None) -> None:
        self.timetable, self.method = Timetable(scenario), METHODS[scenario.settings.method]
        # Both remember the last period, to start the next one from.
        self._tour_planner: Callable[[FieldModel], TourPlanner] = cache(
            lambda field: self.method.tour_planner(field, scenario.settings.seed, seconds)
        )
        self._solver = cache(self._new_solver)

    def plan(
        self, period: int, budget_j: Floats, relative_energy: float, travelled_m: float
    ) -> PlannedPeriod:
        tour, offered = self.tour(period, budget_j, relative_energy, travelled_m)
        problem = self.rate_problem(period, budget_j, offered)
        solution = self._solver(problem.field).solve(problem)
        flows = solution.flows
        return PlannedPeriod(tour, flows, problem.contacts(flows), solution.rounds)

    def tour(
        self,
        period: int,
        budget_j: Floats,
        relative_energy: float,
        travelled_m: float,
        backlog_kbit: float = 0.0,
    ) -> tuple[Tour, list[Window]]:
        """Outside working hours this is the tour that sensors should expect in the morning."""
        field = self.timetable.field(period)
        # The paper travels further when sensors have more energy (19). With log utility a metre
        # is worth as much in a dim period, so the search shares travel evenly.
        weight = 1.0 if self.method.searches else relative_energy
        bound_m = self.timetable.length_bound_m(period, travelled_m, weight)
        tour = self._tour_planner(field).plan(budget_j, bound_m)

        # Shorten the stops, to leave time for any backlog and for periods that have no tour.
        backlog_share = backlog_kbit / field.costs.radio_kbps / field.tour_limit_s
        free_s = field.tour_limit_s * min(self.timetable.duty, max(1 - backlog_share, 0.5))
        allowed_s = sum(stop.allowance_s for stop in tour.stops)
        over_s = tour.route.length_m / field.speed_mps + allowed_s - free_s
        if allowed_s > 0 and over_s > 1e-6:
            share = max(1 - over_s / allowed_s, _LEAST_WAIT_SHARE)
            stops = (replace(stop, allowance_s=stop.allowance_s * share) for stop in tour.stops)
            tour = replace(tour, stops=tuple(stops))
        return tour, windows(field, tour)

    def rate_problem(self, period: int, budget_j: Floats, offered: list[Window]) -> RateProblem:
        return RateProblem(self.timetable.field(period), budget_j, offered)

    def coordinator(self) -> Coordinator:
        from mdg_ros.planning.rates.admm.coordinator import Coordinator

        return Coordinator(self.method.fixed_pass_shares)

    def _new_solver(self, field: FieldModel) -> RateSolver:
        from mdg_ros.planning.rates.admm.in_process import RateSolver

        return RateSolver(field, self.coordinator())
