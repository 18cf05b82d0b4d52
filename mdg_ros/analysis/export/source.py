"""What every export starts from: a plan's field, and the tours that were asked for."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from mdg_ros.errors import InputError
from mdg_ros.mission.legs import Leg, TourLegs, timed_path
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.plan import Layout, PeriodPlan, Plan
from mdg_ros.planning.tours.contacts import Contact
from mdg_ros.scenario.geo import LocalFrame
from mdg_ros.scenario.settings import VehicleSettings

NO_ORIGIN = (
    "the plan has no place on the globe: add origin: {lat: ..., lon: ...} to the scenario, or "
    "write depot in that form, and plan again"
)
_BEYOND_ROUTE_M = 0.01


@dataclass
class Source:
    name: str
    layout: Layout
    tours: dict[int, PeriodPlan]
    """By period."""
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, plan: Plan, name: str, period: int | None, is_one_tour: bool) -> Source:
        """Without a `period`, take every tour, or the first if the format holds only one."""
        if plan.layout is None:
            raise InputError(
                f"{name}: it has no layout (origin, speed and altitude), so it cannot be "
                "exported: write it again with `mdg plan`"
            )
        tours = {
            index: tour
            for index, tour in enumerate(plan.periods)
            if Route(tour.route).length_m > 0 or any(stop.duration_s for stop in tour.stops)
        }
        if not tours:
            raise InputError(f"{name}: the vehicle never leaves its depot, so there is no tour")
        if period is not None and period not in tours:
            raise InputError(
                f"{name} has no tour in period {period}: its first is in period {min(tours)}, and "
                f"its last in period {max(tours)}; choose another --period"
            )
        if period is not None or is_one_tour:
            period = min(tours) if period is None else period
            tours = {period: tours[period]}
        for index, tour in tours.items():
            length_m = Route(tour.route).length_m
            if any(stop.at_m > length_m + _BEYOND_ROUTE_M for stop in tour.stops):
                raise InputError(
                    f"{name}: periods.{index}.stops: an at_m lies beyond the end of the route "
                    f"({length_m:.1f} m): mend it, or plan again"
                )
        return cls(name, plan.layout, tours)

    @cached_property
    def frame(self) -> LocalFrame:
        if self.layout.origin is None:
            raise InputError(f"{self.name}: {NO_ORIGIN}")
        return LocalFrame(self.layout.origin)

    @property
    def depot(self) -> tuple[float, float]:
        return next(iter(self.tours.values())).route[0]

    def lat_lon(self, points: ArrayLike) -> list[list[float]]:
        """Latitude and longitude of points in metres, rounded to about a millimetre."""
        x_m, y_m = np.reshape(points, (-1, 2)).T
        return np.round(np.column_stack(self.frame.to_lat_lon(x_m, y_m)), 8).tolist()

    def legs(self, period: int) -> tuple[Leg, ...]:
        """The tour's legs as the vehicle would drive them, leaving at time 0."""
        tour, nobody, nothing = self.tours[period], np.zeros(0, np.int64), np.zeros(0)
        stops = [Contact(s.at_m, s.at_m, s.duration_s, nobody, nothing, nobody) for s in tour.stops]
        vehicle = VehicleSettings(speed_mps=self.layout.speed_mps)
        return TourLegs.of(timed_path(Route(tour.route), stops, 0.0, vehicle), np.inf).legs

    def uploads_kbit(self, period: int, leg: Leg) -> dict[str, float]:
        """Who uploads how much during the wait at the end of a leg."""
        total: dict[str, float] = {}
        for stop in self.tours[period].stops:
            if abs(stop.at_m - leg.along_m) < 1e-3:
                for sensor, kbit in stop.uploads_kbit.items():
                    total[sensor] = total.get(sensor, 0.0) + kbit
        return total
