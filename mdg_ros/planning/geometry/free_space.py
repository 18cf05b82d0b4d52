"""Where the vehicle may go, and the shortest ways round what is in between."""

from __future__ import annotations

import dataclasses
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist
from shapely.geometry.polygon import orient

from mdg_ros.arrays import Bools, Floats, Ints
from mdg_ros.errors import InputError
from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.geometry.sight_lines import ROUNDING_M, Mesh, Outline

_GAP_M = 1e-3  # closes the slit between obstacles that only touch
_MOST_CORNERS = 600  # that are each joined to every other
_MANY_VERTICES, _ROUGHNESS_M = 400, 0.1  # finely drawn outlines are simplified, outwards


class FreeSpace:
    """The part of the field that the vehicle can reach from its depot, with all margins kept."""

    def __init__(self, area: shapely.Polygon, small_m: float, *, is_open: bool = False) -> None:
        self.area, self.is_open = area, is_open
        self._loose = self.area.buffer(ROUNDING_M, join_style="mitre")
        shapely.prepare(self._loose)
        # Searches share this between threads, and GEOS crashes if two ask a prepared shape at once.
        self._loose_lock = threading.Lock()
        outline = Outline.of(area)
        self._jutting = outline.only(outline.juts)
        self.corners = self._jutting.xy
        """The only places at which a shortest path bends."""
        self.sketch, self._mesh = self, None
        """For searches: itself, or if it has many corners, without obstacles under `small_m`."""
        if len(self.corners) > _MOST_CORNERS:
            self.sketch, self._mesh = FreeSpace(_sketch(area, small_m), 0.0), Mesh(area, self.sees)

    def walls(self) -> Floats:
        """Rows of x0, y0, x1, y1, set back slightly so that no free leg touches one."""
        rings = shapely.get_rings(self.area.buffer(ROUNDING_M / 2, join_style="mitre"))
        return np.vstack([np.c_[xy[:-1], xy[1:]] for xy in map(shapely.get_coordinates, rings)])

    def allows(self, points: Floats) -> Bools:
        if self.is_open:
            return np.ones(len(points), bool)
        with self._loose_lock:
            return shapely.intersects_xy(self._loose, points[:, 0], points[:, 1])

    def sees(self, starts: Floats, ends: Floats) -> Bools:
        """Whether each straight leg is free."""
        legs = np.stack(np.broadcast_arrays(starts, ends), axis=-2)
        if self.is_open or not legs.size:
            return np.ones(legs.shape[:-2], bool)
        with self._loose_lock:
            return shapely.covers(self._loose, shapely.linestrings(legs))

    def nearest(self, points: Floats) -> Floats:
        """The closest reachable place to each point."""
        places, outside = points.astype(float), ~self.allows(points)
        lines = shapely.shortest_line(self.area, shapely.points(points[outside]))
        places[outside] = shapely.get_coordinates(lines)[::2]
        return places

    def path(self, start: Floats, end: Floats) -> Floats:
        """The shortest free polyline between two reachable places, both included."""
        if self.is_open or np.array_equal(start, end) or self.sees(start, end):
            return np.array([start, end])
        if self._mesh:
            return self._mesh.path(start, end)
        out_m, in_m = self._to_corners_m(np.array([start, end]))
        between_m, previous = self.corner_graph
        firsts, lasts = np.flatnonzero(np.isfinite(out_m)), np.flatnonzero(np.isfinite(in_m))
        total_m = out_m[firsts, None] + between_m[np.ix_(firsts, lasts)] + in_m[lasts]
        row, column = np.unravel_index(total_m.argmin(), total_m.shape)
        bends = [lasts[column]]
        while bends[-1] != firsts[row]:
            bends.append(previous[firsts[row], bends[-1]])
        return np.vstack([start, self.corners[bends[::-1]], end])

    def through(self, places: Sequence[Floats] | Floats) -> tuple[Floats, Ints]:
        """The shortest free polyline by these places in turn, and each one's index in it."""
        legs = [self.path(a, b)[1:] for a, b in zip(places, places[1:], strict=False)]
        return np.vstack([places[0], *legs]), np.cumsum([0, *map(len, legs)])

    def distances_m(self, starts: Floats, ends: Floats) -> Floats:
        """The shortest free path's length from each start to each end, on the sketch."""
        if self._mesh:
            return self.sketch.distances_m(starts, ends)
        straight_m = cdist(starts, ends)
        if not len(self.corners):
            return straight_m
        out_m, in_m = self._to_corners_m(starts), self._to_corners_m(ends)
        between_m = self.corner_graph[0]
        for row, start in enumerate(starts):
            hidden = ~self.sees(start, ends) & (straight_m[row] > 0)
            seen = np.isfinite(out_m[row])
            if hidden.any():
                reach_m = (out_m[row, seen, None] + between_m[seen]).min(axis=0)
                straight_m[row, hidden] = (reach_m + in_m[hidden]).min(axis=1)
        return straight_m

    @cached_property
    def corner_graph(self) -> tuple[Floats, Ints]:
        """The distances between corners, and the last corner before the end of each such path."""
        grazes = self._jutting.grazes(self.corners)
        first, second = np.nonzero(np.triu(grazes & grazes.T, 1))
        free = self.sees(self.corners[first], self.corners[second])
        first, second = first[free], second[free]
        legs_m = np.zeros(grazes.shape)
        legs_m[first, second] = np.linalg.norm(self.corners[first] - self.corners[second], axis=1)
        if not len(legs_m):
            return legs_m, legs_m.astype(np.int64)
        between_m, previous = shortest_path(legs_m, "D", directed=False, return_predecessors=True)
        return between_m, previous.astype(np.int64)

    def _to_corners_m(self, points: Floats) -> Floats:
        gaps_m, useful = cdist(points, self.corners), self._jutting.grazes(points)
        point, corner = np.nonzero(useful & (gaps_m > 0))
        useful[point, corner] = self.sees(points[point], self.corners[corner])
        return np.where(useful, gaps_m, np.inf)


@dataclass(frozen=True)
class _Ground:
    """Fields that differ only in their radio or their limits have the same free space."""

    key: tuple[object, ...]
    of: FieldModel = dataclasses.field(compare=False)


@lru_cache(maxsize=8)
def _free_space(ground: _Ground) -> FreeSpace:
    field = ground.of
    is_open = not field.obstacles and field.boundary is None
    return FreeSpace(_reachable_area(field), field.radio.sink_range_m / 3, is_open=is_open)


def free_space_of(field: FieldModel) -> FreeSpace:
    field = field.whole or field
    shapes = map(id, (field.obstacles, field.boundary, field.xy))
    margins_m = (field.clearance_m, field.position_error_m, field.radio.sink_range_m)
    return _free_space(_Ground((*shapes, *field.depot.tolist(), *margins_m), field))


def reachable_disks(field: FieldModel) -> tuple[Floats, Floats]:
    """The vehicle's closest place to each disk's centre, and how deep within the disk that is."""
    disks = field.radio.disks
    places = free_space_of(field).nearest(disks.xy)
    return places, disks.radius_m - np.hypot(*(places - disks.xy).T)


def best_reachable(field: FieldModel) -> Floats:
    """Each sensor's best delivery at any place that the vehicle can reach."""
    return field.radio.best_of(reachable_disks(field)[1] >= 0)


def free_path(field: FieldModel, start: ArrayLike, end: ArrayLike) -> Floats:
    """The shortest free polyline. An end within a margin is joined to the nearest free place."""
    free_space, ends = free_space_of(field), np.array([start, end], float)
    inner = free_space.nearest(ends)
    moved = (inner != ends).any(axis=1)
    return np.vstack([ends[:1][moved[:1]], free_space.path(*inner), ends[1:][moved[1:]]])


def walled_off(field: FieldModel) -> Bools:
    """Sensors that no reachable place can hear, either directly or through relays."""
    heard = best_reachable(field) > 0
    return ~field.radio.connected(heard, np.ones(len(heard), bool))


def _sketch(area: shapely.Polygon, small_m: float) -> shapely.Polygon:
    """An area that holds this one and has few corners: its larger obstacles, drawn roughly."""
    holes = shapely.polygons(shapely.get_rings(area)[1:])
    sizes_m = 2 * shapely.minimum_bounding_radius(holes)
    count = min((sizes_m > small_m).sum(), _MOST_CORNERS // 4)
    large = np.argsort(-sizes_m, kind="stable")[:count]
    rough = exact = shapely.Polygon(area.exterior, shapely.get_exterior_ring(holes[large]))
    slack_m = _ROUGHNESS_M
    while Outline.of(rough).juts.sum() > _MOST_CORNERS:
        slack_m *= 1.5
        rough = orient(exact.simplify(slack_m).buffer(slack_m, join_style="mitre", mitre_limit=2))
    return rough


def _reachable_area(field: FieldModel) -> shapely.Polygon:
    depot = shapely.Point(field.depot)
    solid = shapely.union_all(shapely.make_valid(list(field.obstacles)))
    _check_depot(field, depot, solid)
    margin_m = field.position_error_m + _GAP_M
    if field.boundary is None:
        room_m = 2 * (field.radio.sink_range_m + field.clearance_m + margin_m)
        everything = np.vstack([field.xy, field.depot, shapely.get_coordinates(solid)])
        fence = shapely.box(*everything.min(axis=0) - room_m, *everything.max(axis=0) + room_m)
    else:
        fence = shapely.make_valid(field.boundary)

    rough_solid, rough_fence = solid, fence
    if shapely.get_num_coordinates([solid, fence]).sum() > _MANY_VERTICES:
        rough_solid, rough_fence = shapely.simplify([solid, fence], _ROUGHNESS_M)
        margin_m += _ROUGHNESS_M

    # A short mitre lies outside the round margin, and has one or two corners where that has many.
    mitre: dict[str, Any] = {"join_style": "mitre", "mitre_limit": 1.05}
    blocked = rough_solid.buffer(field.clearance_m + margin_m, **mitre)
    free = rough_fence.buffer(-field.clearance_m - margin_m, **mitre) - blocked
    if not free.contains(depot):
        yard = depot.buffer(
            4 * (margin_m + field.clearance_m * (field.boundary is not None)) + field.clearance_m,
            quad_segs=2,
        )
        free |= (yard & fence) - solid.buffer(field.clearance_m, quad_segs=64)
    parts = [part for part in shapely.get_parts(free) if isinstance(part, shapely.Polygon)]
    if not parts or min(map(depot.distance, parts)) > ROUNDING_M / 2:
        raise InputError("depot: the vehicle has no room to move there: put it on open ground")
    return orient(min(parts, key=depot.distance).simplify(1e-9))


def _check_depot(field: FieldModel, depot: shapely.Point, solid: shapely.Geometry) -> None:
    where = f"depot: ({depot.x:g}, {depot.y:g})"
    if field.boundary is not None and field.boundary.distance(depot) > ROUNDING_M / 2:
        raise InputError(f"{where} is outside the boundary: move it inside, or widen the boundary")
    if solid.contains(depot):
        raise InputError(f"{where} is inside an obstacle: move it onto open ground")
    if solid.distance(depot) < field.clearance_m - ROUNDING_M / 2:
        raise InputError(
            f"{where} is {solid.distance(depot):.3g} m from an obstacle, within "
            f"vehicle.clearance_m ({field.clearance_m:g} m): move it, or lower the clearance"
        )
