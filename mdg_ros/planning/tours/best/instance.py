"""One period's field in the form that the compiled search needs."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import cKDTree

from mdg_ros.arrays import Floats, Ints
from mdg_ros.planning.disks import Disks
from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.geometry.free_space import free_space_of, reachable_disks
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.tours.best.kernel import STARVED, KernelData, Zones, no_zones
from mdg_ros.planning.tours.best.obstacles import BUNDLE, WallIndex
from mdg_ros.planning.tours.best.route_array import COLUMNS, DISK_X, DISK_Y, RADIUS
from mdg_ros.planning.tours.best.surrogate import (
    SurrogateGraph,
    estimate,
    link_arrays,
    uploads_kbps,
    workspace,
)

_INSIDE_M = 1e-5  # how far within range a bend lies, so that rounding loses nobody
_ROUNDING_M = 1e-6
_CAREFUL_SWEEPS = 60
_MEMO_SLOTS = 1 << 16
_NEGLIGIBLE = 1e-6  # of the fair rate


def within_m(radius_m: Floats) -> Floats:
    return radius_m - np.minimum(_INSIDE_M, radius_m / 2)


class SearchGeometry:
    """What is the same in every period: the walls, and the disks that bends may touch."""

    def __init__(self, field: FieldModel) -> None:
        self.field, self.free_space = field, free_space_of(field).sketch
        heard_in = field.radio.disks
        self._closest_xy, depth_m = reachable_disks(field)
        self._reach_m = within_m(heard_in.radius_m)
        self.best_delivery = field.radio.best_of(depth_m >= 0)
        self.reachable = self.best_delivery > 0
        """The sensors that the vehicle can get in range of."""
        self.closest_reachable_xy = free_space_of(field).nearest(field.xy)
        """The closest that the vehicle can get to each sensor."""
        self.wall_index = self._wall_index()
        usable = np.flatnonzero(depth_m >= 0)
        disks = [np.column_stack([heard_in.xy[usable], self._reach_m[usable], usable])]
        if not self.free_space.is_open:
            points, owners = self._where_range_meets_walls(usable)
            disks.append(np.column_stack([points, np.zeros(len(points)), owners]))
        self.disks: Floats = np.vstack(disks)
        """Rows of x, y, radius, and which of the radio's disks it is in."""

    def rows(self, points: Floats) -> Floats:
        """A polyline as the search holds it. A bend at the edge of a sensor's range may slide."""
        route, centres = np.zeros((len(points), COLUMNS)), self.field.radio.disks.xy
        route[:, :2] = route[:, [DISK_X, DISK_Y]] = points
        near = cKDTree(centres).query_ball_point(points, 1.001 * self._reach_m.max(initial=0.0))
        for row, disks in zip(route[1:-1], near[1:-1], strict=True):
            off = abs(np.linalg.norm(centres[disks] - row[:2], axis=1) / self._reach_m[disks] - 1)
            if off.min(initial=1.0) < 1e-3:
                disk = disks[off.argmin()]
                row[[DISK_X, DISK_Y]], row[RADIUS] = centres[disk], self._reach_m[disk]
        return route

    def _wall_index(self) -> WallIndex:
        free_space = self.free_space
        walls = np.zeros((0, 4)) if free_space.is_open else free_space.walls()
        nearest = np.zeros((len(walls), 2), np.int64)
        if len(free_space.corners):
            nearest[:] = cKDTree(free_space.corners).query(walls.reshape(-1, 2, 2))[1]
        bundles = np.zeros((-(-len(walls) // BUNDLE), 3))
        for bundle, first in zip(bundles, range(0, len(walls), BUNDLE), strict=True):
            ends = walls[first : first + BUNDLE].reshape(-1, 2)
            bundle[:2] = ends.mean(axis=0)
            bundle[2] = np.linalg.norm(ends - bundle[:2], axis=1).max() + _ROUNDING_M
        previous = np.ascontiguousarray(free_space.corner_graph[1])
        return WallIndex(walls, bundles, nearest, free_space.corners, previous)

    def _where_range_meets_walls(self, disks: Ints) -> tuple[Floats, Ints]:
        """Where an obstacle covers the best place in a disk, the next best is on it (Fig. 5)."""
        centres, closest_xy = self.field.radio.disks.xy[disks], self._closest_xy
        rims = shapely.buffer(shapely.points(centres), self._reach_m[disks], quad_segs=32)
        meetings = shapely.intersection(shapely.boundary(rims), self.free_space.area.boundary)
        points, index = shapely.get_coordinates(meetings, return_index=True)
        walled_in = disks[(closest_xy[disks] != centres).any(axis=1)]
        return np.vstack([points, closest_xy[walled_in]]), np.r_[disks[index], walled_in]


def _zones(disks: Disks, sensor: Ints) -> tuple[Zones, Ints]:
    """The zones of these disks, whose sensors are numbered afresh; and each disk's zone."""
    is_first = np.r_[True, (np.diff(sensor) != 0) | (np.diff(disks.delivery) != 0)][: len(sensor)]
    zone, firsts = np.cumsum(is_first) - 1, np.flatnonzero(is_first)
    radius_m, sizes = disks.radius_m + _ROUNDING_M, np.bincount(zone)
    centres = np.add.reduceat(disks.xy, firsts) / sizes[:, None]
    bound_m = np.maximum.reduceat(np.hypot(*(disks.xy - centres[zone]).T) + radius_m, firsts)
    ends = np.r_[0, np.cumsum(sizes * (sizes > 1))]
    spans, given = np.column_stack([ends[:-1], ends[1:]]), no_zones(len(sizes))
    parts = np.column_stack([disks.xy, radius_m**2])[sizes[zone] > 1]
    bounds = np.column_stack([centres, bound_m**2])
    return Zones(sensor[firsts], disks.delivery[firsts], bounds, spans, parts, given), zone


def kernel_data(
    graph: SurrogateGraph,
    zones: Zones,
    disks: Floats,
    wall_index: WallIndex,
    best_delivery: Floats,
    sweeps: int,
    memo_slots: int = _MEMO_SLOTS,
) -> KernelData:
    """No route counts as better than one that hears each sensor with its `best_delivery`."""
    starved, utility = estimate(graph, best_delivery, sweeps, *workspace(graph))
    return KernelData(
        graph=graph,
        zones=zones,
        disks=disks,
        wall_index=wall_index,
        max_utility=utility - _NEGLIGIBLE * len(best_delivery),
        min_starved=starved,
        memo_keys=np.zeros(memo_slots, np.int64),
        memo=np.zeros((memo_slots, 2)),
    )


@dataclass(frozen=True, eq=False)
class Candidate:
    """A route and its estimated utility, less `STARVED` for each sensor that it starves."""

    rows: Floats
    route: Route
    utility: float
    starved: int


def by_rank(candidate: Candidate) -> tuple[float, float]:
    return round(candidate.utility, 7), -candidate.route.length_m


class PeriodInstance:
    """The sensors that have power and that some tour could serve."""

    def __init__(
        self, geometry: SearchGeometry, budget_j: Floats, most_m: float = math.inf
    ) -> None:
        self.geometry, self.field, self.budget_j = geometry, geometry.field, budget_j
        self.most_m = most_m
        """The longest that a route may grow in going round hills."""
        field, costs = self.field, self.field.costs
        self.energy_kbps = field.power_w(budget_j) / costs.own_j_per_kbit
        self.active = active = field.radio.connected(geometry.reachable, self.energy_kbps > 0)
        self.size = int(active.sum())
        self.links = field.radio.adjacency(active)[active][:, active]
        sink_kbps = costs.radio_kbps * field.tour_limit_s / field.period_s
        air_kbps = costs.airtime_share * costs.radio_kbps
        self.most_upload_kbit = np.minimum(costs.max_upload_kbit, air_kbps * field.period_s)
        self.graph = graph = SurrogateGraph(
            *link_arrays(self.links),
            energy_kbps=self.energy_kbps[self.active],
            relay_cost=costs.relay_j_per_kbit / costs.own_j_per_kbit[active],
            max_rate_kbps=np.minimum(costs.max_rate_kbps[active], min(sink_kbps, air_kbps)),
            max_upload_kbps=np.minimum(
                self.most_upload_kbit[active] / field.period_s, 1e3 * sink_kbps
            ),
            sink_kbps=float(sink_kbps),
            sender_share=costs.sender_share,
        )
        self.is_capped = bool(
            (graph.energy_kbps > np.minimum(graph.max_rate_kbps, graph.max_upload_kbps)).any()
            or graph.energy_kbps.sum() > sink_kbps
        )
        """Whether something other than energy limits rates."""
        everyone = self._estimate(geometry.best_delivery)
        self.max_utility = everyone[1] - _NEGLIGIBLE * self.size
        """A route with this utility is as good as any."""

    def candidate(self, rows: Floats) -> Candidate:
        route = Route(rows[:, :2])
        starved, utility = self._estimate(self.field.radio.delivery_along(route.points))
        utility = utility - STARVED * starved if starved else min(utility, self.max_utility)
        return Candidate(rows, route, utility, starved)

    def through(self, points: Floats) -> Candidate:
        return self.candidate(self.geometry.rows(points))

    def uploads_kbit(self, route: Route) -> Floats:
        kbps, heard = np.zeros(len(self.active)), self.field.radio.delivery_along(route.points)
        kbps[self.active] = uploads_kbps(self.graph, heard[self.active], _CAREFUL_SWEEPS)
        return kbps * self.field.period_s

    def data(self, sweeps: int, enough: Route | None) -> KernelData:
        """With `enough`, utility is capped at that route's, so only shorter routes can beat it."""
        radio, geometry = self.field.radio, self.geometry
        heard = radio.delivery_along(enough.points) if enough else geometry.best_delivery
        is_active = self.active[radio.disks.sensor]
        own = radio.disks.only(is_active)
        zones, zone = _zones(own, np.searchsorted(np.flatnonzero(self.active), own.sensor))
        disks = geometry.disks[is_active[geometry.disks[:, 3].astype(int)]]
        disks[:, 3] = zone[np.searchsorted(np.flatnonzero(is_active), disks[:, 3])]
        walls = geometry.wall_index
        return kernel_data(self.graph, zones, disks, walls, heard[self.active], sweeps)

    def _estimate(self, delivery: Floats) -> tuple[int, float]:
        return estimate(self.graph, delivery[self.active], _CAREFUL_SWEEPS, *workspace(self.graph))
