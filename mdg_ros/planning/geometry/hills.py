"""The quickest ways for a drone over hilly ground, where climbing takes longer than going round."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from mdg_ros.arrays import Floats
from mdg_ros.planning.geometry.cruise import Cruise
from mdg_ros.planning.geometry.free_space import FreeSpace
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.geometry.sight_lines import walk
from mdg_ros.planning.pace import Pace

_NODES, _NEIGHBOURS_IN_STEPS, _SAMPLES = 6000, 3.2, 7
_WORTH_A_BEND = 0.99


class Hills:
    """A coarse grid over the free space, whose edges take as long as they would to fly."""

    def __init__(self, free_space: FreeSpace, cruise: Cruise, speed_mps: float) -> None:
        assert cruise.terrain is not None
        self._free_space, self._cruise, self._speed_mps = free_space, cruise, speed_mps
        low, high = np.reshape(free_space.area.bounds, (2, 2))
        step_m = max(math.sqrt((high - low).prod() / _NODES), cruise.terrain.step_m)
        axes = (np.arange(a + step_m / 2, b, step_m) for a, b in zip(low, high, strict=True))
        points = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        self._xy = np.vstack([cruise.depot, points[free_space.allows(points)]])
        self._tree = cKDTree(self._xy)
        pairs = self._tree.query_pairs(_NEIGHBOURS_IN_STEPS * step_m, output_type="ndarray")
        lines = np.linspace(self._xy[pairs[:, 0]], self._xy[pairs[:, 1]], _SAMPLES, axis=1)
        is_free = free_space.allows(lines.reshape(-1, 2)).reshape(-1, _SAMPLES).all(axis=1)
        edges = (self._seconds(lines[is_free]), tuple(pairs[is_free].T))
        self._graph = csr_matrix(edges, (len(self._xy),) * 2)

    def level_m(self, starts: Floats, ends: Floats) -> Floats:
        """Roughly, the level distance that takes as long as the way from each start to each end.

        It is the straight one where the grid is too coarse to find a way.
        """
        sources, rows = np.unique(self._tree.query(starts)[1], return_inverse=True)
        columns = self._tree.query(ends)[1]
        seconds = dijkstra(self._graph, False, sources)[:, columns][rows]
        return np.maximum(np.nan_to_num(seconds, posinf=0) * self._speed_mps, cdist(starts, ends))

    def way(self, pace: Pace, start: Floats, end: Floats) -> Floats:
        """The shortest free line between two places, unless another is quicker."""
        direct = self._free_space.path(start, end)
        direct_s = pace.level_m(direct) / self._speed_mps
        if direct_s * _WORTH_A_BEND - pace.bend_s(1.0) <= Route(direct).length_m / self._speed_mps:
            return direct
        first, last = self._tree.query([start, end])[1]
        nodes = walk(dijkstra(self._graph, False, last, True, limit=1.2 * direct_s)[1], first)
        bends = self._straightened(np.vstack([start, self._xy[nodes[1:-1]], end]), pace.bend_s(0.5))
        round_ = self._free_space.through(bends)[0]
        is_quicker = pace.moving_s(Route(round_)) < _WORTH_A_BEND * pace.moving_s(Route(direct))
        return round_ if is_quicker else direct

    def _straightened(self, line: Floats, bend_s: float) -> Floats:
        """The quickest line through some of these points, in their order."""
        legs = np.triu_indices(len(line), 1)
        seconds = self._seconds(
            np.linspace(line[legs[0]], line[legs[1]], 2 * len(line) + 3, axis=1)
        )
        seconds += bend_s + 0.002 * seconds.max()
        seconds[~self._free_space.sketch.sees(line[legs[0]], line[legs[1]])] *= 10
        previous = dijkstra(csr_matrix((seconds, legs), (len(line),) * 2), True, 0, True)[1]
        return line[walk(previous, len(line) - 1)[::-1]]

    def _seconds(self, lines: Floats) -> Floats:
        """For each of some lines, given as samples along it."""
        level_s = np.linalg.norm(np.diff(lines, axis=1), axis=2) / self._speed_mps
        climb_s = np.abs(np.diff(self._cruise.z_m(lines), axis=1)) / self._cruise.climb_mps
        return np.maximum(level_s, climb_s).sum(axis=1) + 1e-9


hills_of = lru_cache(8)(Hills)
