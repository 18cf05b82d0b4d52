"""From a route to a tour with stops. P3 is solved only where the surrogate is not enough."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from mdg_ros.arrays import Floats
from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.rates.problem import RateProblem
from mdg_ros.planning.tours.best.instance import Candidate, PeriodInstance
from mdg_ros.planning.tours.contacts import MOMENT_S, Window, segments
from mdg_ros.planning.tours.settle import settled
from mdg_ros.planning.tours.stops import place_stops
from mdg_ros.planning.tours.tour import Tour

Score = tuple[int, float]
"""By P3: how many sensors are served, and the log of their fair rate. -1 if time runs out."""
WORTH_SAVING = 0.03
"""The least share of a tour's time that stops must cost, for fewer of them to be looked for."""
_STRAIGHT_M, _MOST_DROPS = 2e-7, 10


class _Stopping(NamedTuple):
    tour: Tour
    need_s: Floats
    seconds: float
    """The whole tour, with the waits that its uploads need."""


@dataclass(frozen=True, eq=False)
class EvaluatedRoute:
    instance: PeriodInstance
    candidate: Candidate

    @cached_property
    def route(self) -> Route:
        """Settled on the real ground, and without the bends that lie on a straight line."""
        points = self._settled.points
        if len(points) > 3:
            line = shapely.LineString(points).simplify(_STRAIGHT_M, preserve_topology=False)
            if line.coords[0] == tuple(points[0]) and line.length > 0:
                return Route(shapely.get_coordinates(line))
        return self._settled

    @cached_property
    def _settled(self) -> Route:
        return settled(self.instance.field, self.candidate.route, self.instance.most_m)

    @cached_property
    def is_too_slow(self) -> bool:
        """Whether its corners leave it no time at all."""
        return self._spare_s(()) <= 0

    @cached_property
    def is_short_of_time(self) -> bool:
        """Whether there is too little time for the uploads that the estimate counts on."""
        return self._estimated.seconds > self._field.tour_limit_s

    @cached_property
    def needs_p3(self) -> bool:
        """The surrogate models neither a lack of upload time nor routing round a full buffer."""
        most_kbit = self.instance.most_upload_kbit
        return self.is_short_of_time or bool((self._uploads_kbit > 0.99 * most_kbit).any())

    @cached_property
    def tour(self) -> Tour:
        return (self._exact[1] if self.needs_p3 else self._estimated).tour

    @property
    def exact_score(self) -> Score:
        return (-1, self._spare_s(())) if self.is_too_slow else self._exact[0]

    @cached_property
    def seconds(self) -> float:
        """Moving and waiting."""
        return min(self._estimated.seconds, self._field.tour_limit_s)

    @cached_property
    def delay_share(self) -> float:
        """Of the time limit, what its stops cost beyond their waits."""
        stops_m = [stop.at_m for stop in self._estimated.tour.stops]
        return (self._spare_s(()) - self._spare_s(stops_m)) / self._field.tour_limit_s

    @cached_property
    def _field(self) -> FieldModel:
        return self.instance.field.along(self.route)

    @cached_property
    def _estimated(self) -> _Stopping:
        return self._stopping(self._uploads_kbit)

    @cached_property
    def _uploads_kbit(self) -> Floats:
        return self.instance.uploads_kbit(self._settled)

    @cached_property
    def _passes(self) -> list[Window]:
        return segments(self._field, self.route)

    @cached_property
    def _exact(self) -> tuple[Score, _Stopping]:
        """Where stops are dear, the shortest are dropped for as long as that pays."""
        best = self._solved(None)
        if not self.is_short_of_time or self.delay_share < WORTH_SAVING:
            return best
        best = self._solved([stop.at_m for stop in best[1].tour.stops])
        kept: set[float] = set()
        step = len(best[1].need_s) // 2
        for _ in range(_MOST_DROPS):
            stops_m = [best[1].tour.stops[k].at_m for k in np.argsort(best[1].need_s)]
            if not (dropped := [at_m for at_m in stops_m if at_m not in kept][: max(step, 1)]):
                break
            fewer = self._solved(sorted(set(stops_m) - set(dropped)))
            if fewer[0] > best[0]:
                best = fewer
            elif step > 1:
                step //= 2
            else:
                kept.update(dropped)
        return best

    def _solved(self, stops_m: list[float] | None) -> tuple[Score, _Stopping]:
        """P3, with all the spare time as one window. With None, the vehicle may stop anywhere."""
        from mdg_ros.planning.rates.central import solve_central  # slow to import

        field, spare_s = self._field, self._spare_s(stops_m or ())
        if spare_s <= 0:
            return (-1, spare_s), self._stopping(self._uploads_kbit, stops_m or [])
        delivery = field.radio.delivery_along(self._settled.points)
        heard = np.flatnonzero(delivery)
        if stops_m is not None:
            heard = np.unique(field.radio.heard_at_each(self.route.at(stops_m), 1e-5).indices)
        seconds = spare_s if self.is_short_of_time else field.tour_limit_s
        waits = [Window(0.0, 0.0, seconds, heard.astype(np.int64), is_stop=True)] * bool(len(heard))
        passes = (w for w in self._passes if stops_m is None or w.seconds > MOMENT_S)
        windows = [*passes, *waits] if self.is_short_of_time else waits
        flows = solve_central(RateProblem(field, self.instance.budget_j, windows, delivery))
        served = flows.rate_kbps[flows.rate_kbps > 0]
        uploads_kbit = np.bincount(flows.upload_sensor, flows.upload_kbit, len(flows.rate_kbps))
        score = len(served), float(np.log(served).sum() / max(len(served), 1))
        return score, self._stopping(uploads_kbit.astype(float), stops_m)

    def _spare_s(self, stops_m: Sequence[float]) -> float:
        field = self.instance.field
        return field.tour_limit_s - field.pace.moving_s(self.route, stops_m)

    def _stopping(self, uploads_kbit: Floats, stops_m: list[float] | None = None) -> _Stopping:
        stops, need_s = place_stops(self._field, self.route, uploads_kbit, stops_m)
        tour = Tour(self.route, stops, tuple(np.flatnonzero(uploads_kbit).tolist()))
        moving_s = self._field.pace.moving_s(self.route, (stop.at_m for stop in stops))
        return _Stopping(tour, need_s, moving_s + float(need_s.sum()))
