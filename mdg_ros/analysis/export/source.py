"""What every export starts from: a plan's field, and the tours that were asked for."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.mission.legs import Leg, TourLegs, timed_path
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.pace import Pace
from mdg_ros.planning.plan import Layout, Plan, Stop, VehicleLayout
from mdg_ros.planning.tours.contacts import Contact
from mdg_ros.scenario.geo import LocalFrame
from mdg_ros.scenario.terrain import FLAT_GROUND
from mdg_ros.scenario.values import Ring

NO_ORIGIN = (
    "the plan has no place on the globe: add origin: {lat: ..., lon: ...} to the scenario, or "
    "write depot in that form, and plan again"
)
_BEYOND_ROUTE_M = 0.01


@dataclass(frozen=True)
class Tour:
    """A period's tour, or a sortie."""

    name: str
    route: Ring
    stops: list[Stop]
    vehicle: VehicleLayout
    about: dict[str, Any]
    """Its `period`; or its `sortie`, `vehicle` and `leaves_at_s`."""
    route_z_m: list[float] | None = None

    def waypoints(self, line: Floats) -> Floats:
        """A plan's route already has all that its heights need."""
        return line

    def z_m(self, places: ArrayLike) -> Floats:
        """Of places on the route, above the ground at the depot."""
        if self.route_z_m is None:
            return np.full(np.shape(places)[:-1], self.vehicle.altitude_m)
        route = Route(self.route)
        along_m = np.apply_along_axis(route.nearest_m, -1, np.asarray(places, float))
        return np.interp(along_m, route.arc_m, self.route_z_m)

    @cached_property
    def legs(self) -> tuple[Leg, ...]:
        """As the vehicle would drive them, leaving at time 0."""
        nobody, nothing = np.zeros(0, np.int64), np.zeros(0)
        stops = [Contact(s.at_m, s.at_m, s.duration_s, nobody, nothing, nobody) for s in self.stops]
        pace = Pace(self.vehicle.speed_mps)
        return TourLegs.of(timed_path(Route(self.route), stops, 0.0, pace), np.inf).legs

    def uploads_kbit(self, leg: Leg) -> dict[str, float]:
        """Who uploads how much during the wait at the end of a leg."""
        total: dict[str, float] = {}
        for stop in self.stops:
            if abs(stop.at_m - leg.along_m) < 1e-3:
                for sensor, kbit in stop.uploads_kbit.items():
                    total[sensor] = total.get(sensor, 0.0) + kbit
        return total


@dataclass
class Source:
    name: str
    layout: Layout
    tours: list[Tour]
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls, plan: Plan, name: str, period: int | None, sortie: int | None, is_one_tour: bool
    ) -> Source:
        """With neither number, take every tour, or the first if the format holds only one."""
        if plan.layout is None:
            raise InputError(
                f"{name}: it has no layout (origin, speed and altitude), so it cannot be "
                "exported: write it again with `mdg plan`"
            )
        if period is not None and sortie is not None:
            raise InputError("--period and --sortie each choose a tour: give one of them")
        of_periods, sorties = _of_periods(plan, plan.layout), _sorties(plan, plan.layout, name)
        if not (of_periods or sorties):
            raise InputError(f"{name}: the vehicle never leaves its depot, so there is no tour")
        if period is not None and not of_periods:
            raise InputError(
                f"{name} has rounds, in which a period has no tour of its own: give --sortie"
            )
        if sortie is None and of_periods:
            kind, tours, chosen = "period", of_periods, period
        else:  # a plan of an earlier release has no sorties but its periods' tours
            kind, tours, chosen = "sortie", sorties or dict(enumerate(of_periods.values())), sortie
        if chosen is not None and chosen not in tours:
            what = "tour in period" if kind == "period" else "sortie"
            where = "in period " * (kind == "period")
            raise InputError(
                f"{name} has no {what} {chosen}: its first is {where}{min(tours)}, and "
                f"its last {where}{max(tours)}; choose another --{kind}"
            )
        if chosen is not None or is_one_tour:
            chosen = min(tours) if chosen is None else chosen
            tours = {chosen: tours[chosen]}
        for index, tour in tours.items():
            length_m = Route(tour.route).length_m
            if any(stop.at_m > length_m + _BEYOND_ROUTE_M for stop in tour.stops):
                raise InputError(
                    f"{name}: {kind}s.{index}.stops: an at_m lies beyond the end of the route "
                    f"({length_m:.1f} m): mend it, or plan again"
                )
        is_flat = any(t.vehicle.altitude_m and t.route_z_m is None for t in tours.values())
        warnings = [FLAT_GROUND] * (is_flat and plan.layout.origin is not None)
        return cls(name, plan.layout, list(tours.values()), warnings)

    @cached_property
    def frame(self) -> LocalFrame:
        if self.layout.origin is None:
            raise InputError(f"{self.name}: {NO_ORIGIN}")
        return LocalFrame(self.layout.origin)

    @property
    def depot(self) -> tuple[float, float]:
        return self.tours[0].route[0]

    def lat_lon(self, points: ArrayLike) -> list[list[float]]:
        """Latitude and longitude of points in metres, rounded to about a millimetre."""
        x_m, y_m = np.reshape(points, (-1, 2)).T
        return np.round(np.column_stack(self.frame.to_lat_lon(x_m, y_m)), 8).tolist()


def _of_periods(plan: Plan, layout: Layout) -> dict[int, Tour]:
    tours = {}
    for index, period in enumerate(plan.periods):
        own = next(iter((layout.vehicles or {}).values()), None) or VehicleLayout(
            depot=period.route[0], speed_mps=layout.speed_mps, altitude_m=layout.altitude_m
        )
        tours[index] = Tour(
            f"Tour {index}", period.route, period.stops, own, {"period": index}, period.route_z_m
        )
    return _that_leave(tours)


def _sorties(plan: Plan, layout: Layout, name: str) -> dict[int, Tour]:
    tours = {}
    for index, sortie in enumerate(plan.sorties or ()):
        if (own := (layout.vehicles or {}).get(sortie.vehicle)) is None:
            raise InputError(
                f"{name}: sorties.{index}.vehicle: layout.vehicles has no {sortie.vehicle!r}"
            )
        about = {"sortie": index, "vehicle": sortie.vehicle, "leaves_at_s": sortie.leaves_at_s}
        tours[index] = Tour(
            f"Sortie {index}", sortie.route, sortie.stops, own, about, sortie.route_z_m
        )
    return _that_leave(tours)


def _that_leave(tours: dict[int, Tour]) -> dict[int, Tour]:
    return {
        index: tour
        for index, tour in tours.items()
        if Route(tour.route).length_m > 0 or any(stop.duration_s for stop in tour.stops)
    }
