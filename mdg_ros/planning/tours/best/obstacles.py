"""Keeping the search's trial routes in free space."""

from __future__ import annotations

import random
from typing import NamedTuple

from mdg_ros.arrays import Floats, Ints
from mdg_ros.planning.tours.best.route_array import X, Y, gap_squared, is_new, open_gap, put
from mdg_ros.planning.tours.jit import compiled

BUNDLE = 12


class WallIndex(NamedTuple):
    walls: Floats
    bundles: Floats
    """A bounding circle (x, y, radius) for each `BUNDLE` walls, so that most are skipped."""
    wall_corner: Ints
    """The corner nearest to each end of each wall."""
    corners: Floats
    previous: Ints
    """The last corner but one on the shortest path between two corners."""


@compiled
def _first_wall(walls: Floats, bundles: Floats, ax: float, ay: float, bx: float, by: float) -> int:
    """The first wall on the way from a to b, or -1."""
    dx, dy, nearest, found = bx - ax, by - ay, 1.0, -1
    for b in range(len(bundles)):
        if gap_squared(bundles[b, 0] - ax, bundles[b, 1] - ay, dx, dy) > bundles[b, 2] ** 2:
            continue
        for w in range(b * BUNDLE, min((b + 1) * BUNDLE, len(walls))):
            px, py = walls[w, 0] - ax, walls[w, 1] - ay
            qx, qy = walls[w, 2] - ax, walls[w, 3] - ay
            p_side, q_side = dx * py - dy * px, dx * qy - dy * qx
            if (p_side > 0) != (q_side > 0):
                share = (px * qy - py * qx) / (q_side - p_side)
                if 0 <= share <= nearest:
                    nearest, found = share, w
    return found


@compiled
def go_round(wall_index: WallIndex, route: Floats, size: int) -> int:
    """Bend each new leg round the walls in its way. Returns the new size, or 0 if that fails."""
    walls, bundles, corners, k = wall_index.walls, wall_index.bundles, wall_index.corners, 0
    while k < size - 1:
        ax, ay, bx, by = route[k, X], route[k, Y], route[k + 1, X], route[k + 1, Y]
        wall = _first_wall(walls, bundles, ax, ay, bx, by) if is_new(route, k) else -1
        if wall >= 0:
            back = _first_wall(walls, bundles, bx, by, ax, ay)
            if back == wall or not len(corners):  # b lies behind the wall
                return 0
            corner = wall_index.wall_corner[wall, int(2 * random.random())]
            last = wall_index.wall_corner[back, int(2 * random.random())]
            while wall >= 0:
                ahead = -1
                while corner >= 0:  # skip to the furthest corner in sight
                    x, y = corners[corner, 0], corners[corner, 1]
                    if _first_wall(walls, bundles, ax, ay, x, y) < 0:
                        ahead = corner
                    elif ahead >= 0:
                        break
                    corner = wall_index.previous[last, corner]
                if ahead < 0 or size == len(route):
                    return 0
                k, size = k + 1, open_gap(route, size, k + 1)
                ax, ay = corners[ahead, 0], corners[ahead, 1]
                corner = wall_index.previous[last, ahead]
                put(route, k, ax, ay, 0.0)
                wall = _first_wall(walls, bundles, ax, ay, bx, by)
        k += 1
    return size
