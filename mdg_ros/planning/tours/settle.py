"""Settles a searched route on the real ground: round the small obstacles, and round the hills.

The searches see neither. They work on a sketch of the free space, and count metres.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.geometry.free_space import free_space_of
from mdg_ros.planning.geometry.hills import hills_of
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.tours.tsp import visiting_order

_MOST_REORDERED = 150
_MOST_REPAIRS = 8


def settled(field: FieldModel, route: Route, most_m: float = math.inf) -> Route:
    """It hears whom `route` does. It goes round a hill only within `most_m`."""
    free_space, pace = free_space_of(field), field.pace
    if not route.length_m or (free_space.sketch is free_space and pace.cruise.is_level):
        return route
    found = [_rejoined(field, route, free_space.path)[0]]
    if not pace.cruise.is_level:
        hills = hills_of(free_space, pace.cruise, pace.speed_mps)
        way = partial(hills.way, pace)
        around, places = _rejoined(field, route, way)
        found.append(around)
        if len(places) <= _MOST_REORDERED:
            level_m = hills.level_m(places[:-1], places[:-1])
            order = visiting_order((level_m + level_m.T) / 2, np.r_[: len(places) - 1, 0])
            if (np.diff(order[:-1]) != 1).any():
                found.append(_rejoined(field, route, way, Route(places[order]))[0])
    return min([found[0], *(r for r in found[1:] if r.length_m <= most_m)], key=pace.moving_s)


def _rejoined(
    field: FieldModel,
    route: Route,
    join: Callable[[Floats, Floats], Floats],
    bends: Route | None = None,
) -> tuple[Route, Floats]:
    """The bends, joined anew, with one more for each sensor that this would lose; and all those."""
    radio, free_space, bends = field.radio, free_space_of(field), bends or route
    wanted, disks = radio.delivery_along(route.points), radio.nearest_disks(route)
    is_free = free_space.allows(bends.points)
    places = dict(zip(bends.arc_m[is_free].tolist(), bends.points[is_free], strict=True))
    legs: dict[tuple[float, float], Floats] = {}
    for _ in range(_MOST_REPAIRS):
        ends = list(zip(at_m := sorted(places), at_m[1:], strict=False))
        legs |= {(a, b): join(places[a], places[b])[1:] for a, b in ends if (a, b) not in legs}
        line = np.vstack([field.depot, *(legs[leg] for leg in ends)])
        lost = disks.only((radio.delivery_along(line) < wanted)[disks.sensor])
        for centre, radius_m in zip(lost.xy, lost.radius_m, strict=True):
            along_m = bends.nearest_m(centre)
            inwards = free_space.nearest(np.linspace(bends.at(along_m), centre, 60))
            for place in inwards[np.hypot(*(inwards - centre).T) < radius_m][:1]:
                along_m = min(max(along_m, 1e-3), bends.length_m - 1e-3)
                while along_m in places:
                    along_m += 1e-6
                places[along_m] = place
        if len(places) == len(at_m):
            break
    return Route(line), np.array([places[m] for m in at_m])
