"""Shortest paths in a polygon with holes, along lines of sight between its corners."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import shapely
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components, dijkstra
from scipy.spatial import Delaunay, cKDTree

from mdg_ros.arrays import Bools, Floats, Ints

Sees = Callable[[Floats, Floats], Bools]
ROUNDING_M = 1e-6
_STRETCH = 40  # of a rough path's points, that are pulled tight at once
_MOST_BESIDE = 400


class Outline(NamedTuple):
    """Vertices of an area's rings, each with the ways to the one before and the one after."""

    xy: Floats
    before: Floats
    after: Floats

    @classmethod
    def of(cls, area: shapely.Polygon) -> Outline:
        rings = [shapely.get_coordinates(ring)[:-1] for ring in shapely.get_rings(area)]
        before, xy, after = (np.vstack([np.roll(r, k, axis=0) for r in rings]) for k in (1, 0, -1))
        return cls(xy, before - xy, after - xy)

    def only(self, which: Bools | Ints) -> Outline:
        return Outline._make(column[which] for column in self)

    @property
    def juts(self) -> Bools:
        """The only vertices at which a shortest path bends."""
        return _cross(self.before, self.after) > 0

    def grazes(self, points: Floats) -> Bools:
        """Points x vertices: whether the line to a vertex passes it, as a taut string would."""
        rays = self.xy - points[:, None]
        left, right = (
            _cross(rays, side / np.linalg.norm(side, axis=1, keepdims=True)) for side in self[1:]
        )
        return (left * right >= 0) | (np.minimum(abs(left), abs(right)) < 10 * ROUNDING_M)


class Mesh:
    """For an area with too many corners to join each pair. Its size grows only with theirs.

    A path is found along a triangulation's free edges, and then pulled tight.
    """

    def __init__(self, area: shapely.Polygon, sees: Sees) -> None:
        self._sees, count = sees, shapely.get_num_coordinates(area)
        longest_m = max(4 * (area.area / count) ** 0.5, area.length / count)
        self._outline = outline = Outline.of(area.segmentize(longest_m))
        self._xy, self._tree = outline.xy, cKDTree(outline.xy)
        triangles = Delaunay(outline.xy - outline.xy.mean(axis=0)).simplices
        pairs = np.unique(np.sort(triangles[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0)
        along = np.c_[: len(outline.xy), self._tree.query(outline.xy + outline.after)[1]]
        pairs = np.vstack([pairs[sees(*outline.xy[pairs.T])], along])
        # A hole's westmost vertex sees some vertex further west, so this joins all to the rim.
        parts, part = connected_components(self._joined(pairs), directed=False)
        for inner in set(range(parts)) - {part[0]}:
            west = np.flatnonzero(part == inner)[outline.xy[part == inner, 0].argmin()]
            other = self._nearest_seen(outline.xy[west], outline.xy[:, 0] < outline.xy[west, 0])
            pairs = np.vstack([pairs, (west, other)])
        self._graph = self._joined(pairs)

    def path(self, start: Floats, end: Floats) -> Floats:
        first, last = self._nearest_seen(start), self._nearest_seen(end)
        for limit_m in (2 * np.linalg.norm(self._xy[first] - self._xy[last]) + 1, np.inf):
            away_m, previous = dijkstra(self._graph, True, last, True, limit=limit_m)
            if np.isfinite(away_m[first]):
                break
        line = np.vstack([start, self._xy[walk(previous, first)], end])
        for step in (_STRETCH, _STRETCH // 2 + 1):  # the second pass smooths the first one's joints
            parts = [line[i : i + step + 1] for i in range(0, len(line) - 1, step)]
            line = np.vstack([start, *(self._tight(part)[1:] for part in parts)])
        return line

    def _tight(self, line: Floats) -> Floats:
        """The shortest line between the same ends, by its own points and the corners beside it."""
        near = np.unique(self._tree.query(line, min(12, len(self._xy)))[1])
        beside = self._outline.only(np.unique(self._graph[near].indices))
        beside = beside.only(beside.juts)
        off_m = shapely.distance(shapely.LineString(line[[0, -1]]), shapely.points(beside.xy))
        beside, count = beside.only(np.argsort(off_m)[:_MOST_BESIDE]), len(line)
        points = np.vstack([line, beside.xy])
        useful = np.c_[np.ones((len(points), count), bool), beside.grazes(points)]
        useful[1 : count - 1, count:] = False
        one, other = np.nonzero(np.triu(useful & useful.T, 1))
        is_free = self._sees(points[one], points[other]) | ((other == one + 1) & (other < count))
        one, other = one[is_free], other[is_free]
        legs_m = np.hypot(*(points[one] - points[other]).T) + ROUNDING_M
        graph = csr_matrix((legs_m, (one, other)), (len(points),) * 2)
        return points[walk(dijkstra(graph, False, count - 1, True)[1], 0)]

    def _nearest_seen(self, place: Floats, among: Bools | None = None) -> int:
        count = 4
        while True:
            near = self._tree.query(place, min(count := 4 * count, len(self._xy)))[1]
            near = near if among is None else near[among[near]]
            is_seen = self._sees(place, self._xy[near]) | (self._xy[near] == place).all(axis=1)
            if is_seen.any() or count >= len(self._xy):
                return int(near[is_seen.argmax()])

    def _joined(self, pairs: Ints) -> csr_matrix:
        pairs = np.unique(np.vstack([pairs, pairs[:, ::-1]]), axis=0)
        legs_m = np.hypot(*np.subtract(*self._xy[pairs.T]).T) + ROUNDING_M
        return csr_matrix((legs_m, tuple(pairs.T)), (len(self._xy),) * 2)


def walk(previous: Ints, node: int) -> list[int]:
    """From a node to the root of a tree of shortest paths."""
    nodes = [node]
    while previous[nodes[-1]] >= 0:
        nodes.append(previous[nodes[-1]])
    return nodes


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
