"""One period's field in the form that the compiled search needs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import cKDTree

from mdg_ros.arrays import Bools, Floats, Ints
from mdg_ros.planning.route import Route
from mdg_ros.planning.site import Site
from mdg_ros.planning.tours.ground import ground_of
from mdg_ros.planning.tours.network import clusters, neighbours
from mdg_ros.planning.tours.search.anneal import STARVED, Arena
from mdg_ros.planning.tours.search.estimate import Network, estimate, uploads_kbps, workspace
from mdg_ros.planning.tours.search.legs import COLUMNS, DISK_X, DISK_Y, RADIUS
from mdg_ros.planning.tours.search.walls import BUNDLE, Terrain

_INSIDE_M = 1e-5  # how far within range a bend lies, so that rounding loses nobody
_ROUNDING_M = 1e-6
_CAREFUL_SWEEPS = 60
_MEMO_SLOTS = 1 << 16
_NEGLIGIBLE = 1e-6  # of the fair rate


class Landscape:
    """What is the same in every period: the walls, and the disks that bends may touch."""

    def __init__(self, site: Site) -> None:
        self.site, self.ground = site, ground_of(site)
        self.reach_m = site.sink_range_m - min(_INSIDE_M, site.sink_range_m / 2)
        doors = self.ground.nearest(site.xy)
        self.audible: Bools = np.linalg.norm(doors - site.xy, axis=1) <= site.sink_range_m
        self.doors = doors
        """The closest that the vehicle can get to each sensor."""
        self._tree = shapely.STRtree(shapely.points(site.xy))
        self.terrain = self._terrain()
        sensors = np.flatnonzero(self.audible)
        disks = [np.column_stack([site.xy[sensors], np.full(len(sensors), self.reach_m), sensors])]
        if not self.ground.is_open:
            points, owners = self._where_range_meets_walls(sensors)
            disks.append(np.column_stack([points, np.zeros(len(points)), owners]))
        self.disks: Floats = np.vstack(disks)
        """Rows of x, y, radius and sensor."""

    def rows(self, points: Floats) -> Floats:
        """A polyline as the search holds it. A bend at the edge of a sensor's range may slide."""
        route = np.zeros((len(points), COLUMNS))
        route[:, :2] = route[:, [DISK_X, DISK_Y]] = points
        for row in route[1:-1]:
            off_m = abs(np.linalg.norm(self.site.xy - row[:2], axis=1) - self.reach_m)
            if off_m.min() < 1e-3 * self.reach_m:
                row[[DISK_X, DISK_Y]], row[RADIUS] = self.site.xy[off_m.argmin()], self.reach_m
        return route

    def heard(self, points: Floats) -> Bools:
        legs = shapely.linestrings(np.stack([points[:-1], points[1:]], axis=1))
        shapes = np.append(legs[shapely.length(legs) > 0], shapely.Point(points[0]))
        within_m = self.site.sink_range_m + _ROUNDING_M
        heard = np.zeros(len(self.site.xy), bool)
        heard[self._tree.query(shapes, "dwithin", within_m)[1]] = True
        return heard

    def _terrain(self) -> Terrain:
        ground = self.ground
        walls = np.zeros((0, 4)) if ground.is_open else ground.walls()
        nearest = np.zeros((len(walls), 2), np.int64)
        if len(ground.corners):
            nearest[:] = cKDTree(ground.corners).query(walls.reshape(-1, 2, 2))[1]
        bundles = np.zeros((-(-len(walls) // BUNDLE), 3))
        for bundle, first in zip(bundles, range(0, len(walls), BUNDLE), strict=True):
            ends = walls[first : first + BUNDLE].reshape(-1, 2)
            bundle[:2] = ends.mean(axis=0)
            bundle[2] = np.linalg.norm(ends - bundle[:2], axis=1).max() + _ROUNDING_M
        return Terrain(
            walls, bundles, nearest, ground.corners, np.ascontiguousarray(ground.corner_graph[1])
        )

    def _where_range_meets_walls(self, sensors: Ints) -> tuple[Floats, Ints]:
        """The best place in a disk may be barred; the next best is at a wall (Fig. 5)."""
        rims = shapely.buffer(shapely.points(self.site.xy[sensors]), self.reach_m, quad_segs=32)
        meetings = shapely.intersection(shapely.boundary(rims), self.ground.area.boundary)
        points, index = shapely.get_coordinates(meetings, return_index=True)
        walled_in = sensors[(self.doors[sensors] != self.site.xy[sensors]).any(axis=1)]
        return np.vstack([points, self.doors[walled_in]]), np.r_[sensors[index], walled_in]


@dataclass(frozen=True, eq=False)
class Draft:
    """A route and its estimated utility, less `STARVED` for each sensor that it starves."""

    rows: Floats
    route: Route
    utility: float
    starved: int

    @property
    def rank(self) -> tuple[float, float]:
        return round(self.utility, 7), -self.route.length_m


class Field:
    """The sensors that have power and that some tour could serve."""

    def __init__(self, landscape: Landscape, budget_j: Floats) -> None:
        self.landscape, self.site, self.budget_j = landscape, landscape.site, budget_j
        site, costs = self.site, self.site.costs
        own_j_per_kbit = costs.sense_j_per_kbit + costs.tx_j_per_kbit
        self.energy_kbps = site.power_w(budget_j) / own_j_per_kbit
        powered = self.energy_kbps > 0
        cluster = clusters(site, powered)
        self.active: Bools = np.isin(cluster, cluster[powered & landscape.audible])
        self.size = int(self.active.sum())
        links = neighbours(site, self.active)[self.active][:, self.active]
        sink_kbps = costs.radio_kbps * site.tour_limit_s / site.period_s
        self.net = net = Network(
            starts=links.indptr.astype(np.int64),
            heads=links.indices.astype(np.int64),
            energy_kbps=self.energy_kbps[self.active],
            relay_cost=(costs.rx_j_per_kbit + costs.tx_j_per_kbit) / own_j_per_kbit,
            max_rate_kbps=float(min(costs.max_rate_kbps, sink_kbps)),
            max_upload_kbps=float(min(costs.max_upload_kbit / site.period_s, 1e3 * sink_kbps)),
            sink_kbps=float(sink_kbps),
        )
        self.is_capped = bool(
            net.energy_kbps.max(initial=0) > min(net.max_rate_kbps, net.max_upload_kbps)
            or net.energy_kbps.sum() > sink_kbps
        )
        """Whether something other than energy limits rates."""
        self._space = workspace(net)
        everyone = estimate(net, landscape.audible[self.active], _CAREFUL_SWEEPS, *self._space)
        self.top = everyone[1] - _NEGLIGIBLE * self.size
        """A route with this utility is as good as any."""

    def draft(self, rows: Floats) -> Draft:
        route = Route(rows[:, :2])
        heard = self.landscape.heard(route.points)[self.active]
        starved, utility = estimate(self.net, heard, _CAREFUL_SWEEPS, *self._space)
        utility = utility - STARVED * starved if starved else min(utility, self.top)
        return Draft(rows, route, utility, starved)

    def uploads_kbit(self, route: Route) -> Floats:
        kbps, heard = np.zeros(len(self.active)), self.landscape.heard(route.points)
        kbps[self.active] = uploads_kbps(self.net, heard[self.active], _CAREFUL_SWEEPS)
        return kbps * self.site.period_s

    def arena(self, sweeps: int, enough: Route | None) -> Arena:
        """In it, no route is better than `enough` but by being shorter."""
        heard = self.landscape.audible if enough is None else self.landscape.heard(enough.points)
        starved, utility = estimate(self.net, heard[self.active], sweeps, *self._space)
        disks = self.landscape.disks[self.active[self.landscape.disks[:, 3].astype(int)]]
        disks[:, 3] = np.searchsorted(np.flatnonzero(self.active), disks[:, 3])
        return Arena(
            net=self.net,
            xy=self.site.xy[self.active].astype(float),
            range_m=self.site.sink_range_m + _ROUNDING_M,
            disks=disks,
            terrain=self.landscape.terrain,
            top=utility - _NEGLIGIBLE * self.size,
            top_starved=starved,
            memo_keys=np.zeros(_MEMO_SLOTS, np.int64),
            memo=np.zeros((_MEMO_SLOTS, 2)),
        )
