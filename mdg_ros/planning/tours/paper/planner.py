"""The paper's tours (section IV-B): visit as many of the richest sensors as the length allows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from mdg_ros.arrays import Floats, Ints
from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.geometry.free_space import free_space_of
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.radio import Radio
from mdg_ros.planning.rates.problem import RateProblem
from mdg_ros.planning.score import fair_rate_kbps
from mdg_ros.planning.tours.contacts import windows
from mdg_ros.planning.tours.paper.centres import Centres
from mdg_ros.planning.tours.paper.shorten import Lens, shorten
from mdg_ros.planning.tours.tour import PlannedStop, Tour
from mdg_ros.planning.tours.tsp import visiting_order

# When uploads could fill the whole tour, this share of its time may still be spent driving.
_DRIVING_SHARE = {True: 0.85, False: 0.5}  # by whether sensors upload in passing
_CACHE_SIZE = 128
_RETRIES = 3


@dataclass(frozen=True, eq=False)
class _Visits:
    route: Route
    at_m: Floats
    groups: list[Ints]
    """The aggregation nodes of each stop."""

    @property
    def nodes(self) -> Ints:
        return np.concatenate(self.groups)


class PaperPlanner:
    """MDG-EH if sensors upload `in_passing`; else Wang's baseline, which drives to each one."""

    def __init__(self, field: FieldModel, *, in_passing: bool) -> None:
        self._free_space, radio = free_space_of(field), replace(field.radio, known_disks=None)
        if field.pace.cruise.terrain and len(radii_m := field.radio.disks.radius_m):
            # Its one circle must be one that nearly every sensor has.
            radio = replace(radio, sink_range_m=max(radii_m.min(), np.median(radii_m) / 2))
        self._field = field = replace(field, radio=radio)
        self._centres = Centres(field, self._free_space) if in_passing else None
        self._closest_reachable_xy = closest_xy = self._free_space.nearest(field.xy)
        self._visits = lru_cache(_CACHE_SIZE)(self._visit)
        gap_m = np.linalg.norm(closest_xy - field.xy, axis=1)
        away_m = self._free_space.distances_m(field.depot[None], closest_xy)[0]
        short_m = field.radio.sink_range_m - gap_m if in_passing else 0.0
        in_reach = gap_m <= field.radio.sink_range_m
        self._return_trip_m = np.where(in_reach, 2 * (away_m - short_m), np.inf)
        self._at_depot = field.radio.heard_at(field.depot, 0.0)
        self._first_j: Floats | None = None

    def follow(self, radio: Radio) -> None:
        """The paper's tours are drawn round circles, whatever is learned."""

    def plan(self, budget_j: Floats, max_length_m: float) -> Tour:
        field, in_passing = self._field, self._centres is not None
        upload_s = field.direct_kbps(budget_j).sum() * field.period_s / field.costs.radio_kbps
        limit_s = field.tour_limit_s
        ends_s = min(field.pace.ends_s, limit_s)
        driving_s = max(
            limit_s - upload_s, ends_s + (limit_s - ends_s) * _DRIVING_SHARE[in_passing]
        )
        bounds = (min(max_length_m, driving_s * field.speed_mps), driving_s)
        visits = self._choose_nodes(budget_j, budget_j, *bounds)
        tours = [self._tour(visits, budget_j)]
        if not in_passing:
            # Energy that is carried over piles up at the field's far ends, which then lead the
            # ranking and leave room for few stops. So the first budgets may rank better.
            self._first_j = budget_j if self._first_j is None else self._first_j
            if (other := self._choose_nodes(budget_j, self._first_j, *bounds)) is not visits:
                tours.append(self._tour(other, budget_j))
        return max(tours, key=partial(self._merit, budget_j)) if len(tours) > 1 else tours[0]

    def _merit(self, budget_j: Floats, tour: Tour) -> tuple[int, float]:
        from mdg_ros.planning.rates.central import optimal_kbps  # slow to import

        rate_kbps = optimal_kbps(RateProblem(self._field, budget_j, windows(self._field, tour)))
        return int(np.count_nonzero(rate_kbps)), fair_rate_kbps(rate_kbps)

    def _tour(self, visits: _Visits, budget_j: Floats) -> Tour:
        field, in_passing = self._field, self._centres is not None
        if not len(visits.nodes):
            at_depot = np.flatnonzero(self._at_depot & (field.direct_kbps(budget_j) > 0))
            visits = _Visits(visits.route, np.zeros(1), [at_depot])

        spare_s = max(field.tour_limit_s - self._moving_s(visits), 0.0)  # (20)
        weight_j = budget_j[visits.nodes].sum()
        stops = tuple(
            PlannedStop(
                at_m, float(spare_s * budget_j[group].sum() / weight_j), tuple(group.tolist())
            )
            for at_m, group in zip(visits.at_m.tolist(), visits.groups, strict=True)  # (21)
            if len(group)
        )
        return Tour(visits.route, stops, tuple(sorted(visits.nodes.tolist())), in_passing)

    def _moving_s(self, visits: _Visits) -> float:
        stops_m = (m for m, group in zip(visits.at_m, visits.groups, strict=True) if len(group))
        return self._field.pace.moving_s(visits.route, stops_m)

    def _choose_nodes(
        self, budget_j: Floats, weight_j: Floats, bound_m: float, bound_s: float
    ) -> _Visits:
        """Rank by weight (18), but pass over rich outliers that would starve most of the field."""
        powered = self._field.power_w(budget_j) > 0
        ranking = np.argsort(-weight_j, kind="stable")
        ranking = ranking[(powered & (self._return_trip_m <= bound_m))[ranking]]
        cluster = self._field.radio.clusters(powered)
        best, most = self._visits(()), 0
        for _ in range(_RETRIES):
            visits = self._longest_prefix(ranking, bound_m, bound_s)
            served = np.isin(cluster, cluster[visits.nodes])
            if served.sum() > most:
                best, most = visits, int(served.sum())
            ranking = ranking[~served[ranking]] if served.any() else ranking[1:]
            if np.isin(cluster, cluster[ranking]).sum() <= most:
                break
        return best

    def _longest_prefix(self, ranking: Ints, bound_m: float, bound_s: float) -> _Visits:
        """Binary search. Length need not grow with the set, so return a tour seen to fit."""
        fitting, low, high = self._visits(()), 0, len(ranking)
        count = min(high, 64)  # start small, since the tour of a large set is slow to make
        while low < high:
            visits = self._visits(tuple(sorted(ranking[:count].tolist())))
            if visits.route.length_m <= bound_m and self._moving_s(visits) <= bound_s + 1e-9:
                fitting, low = visits, count
            else:
                high = count - 1
            count = min(2 * low, high) if high == len(ranking) else (low + high + 1) // 2
        return fitting

    def _visit(self, chosen: tuple[int, ...]) -> _Visits:
        field, free_space, nodes = self._field, self._free_space, np.array(chosen, np.int64)
        if self._centres is None:
            places = np.vstack([field.depot, self._closest_reachable_xy[nodes]])
            groups = [nodes[:0], *nodes[:, None]]
        else:
            places, groups = self._centres.cover(nodes)
        order = visiting_order(free_space.distances_m(places, places))
        if self._centres is not None:
            range_m = field.radio.sink_range_m
            lenses = [Lens(field.xy[group], range_m) for group in groups[1:]]
            for _ in range(3):  # centres that have moved may be better visited in another order
                in_order = [lenses[k - 1] for k in order[1:-1]]
                places[order] = shorten(free_space, places[order], in_order, range_m)
                order, before = visiting_order(free_space.distances_m(places, places), order), order
                if np.array_equal(order, before):
                    break
        points, index = free_space.through(places[order])
        route = Route(points)
        return _Visits(route, route.arc_m[index[:-1]], [groups[k] for k in order[:-1]])
