"""The chances to upload that a tour offers: its halts, and the route's segments (22)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mdg_ros.arrays import Ints
from mdg_ros.planning.route import Route
from mdg_ros.planning.site import Site
from mdg_ros.planning.tour import Tour

_ROUNDING_M = 1e-4


@dataclass(frozen=True, eq=False)
class Window:
    """A stretch of time during all of which the sink can hear each of `sensors`."""

    from_m: float
    to_m: float
    seconds: float
    sensors: Ints
    is_stop: bool = False
    is_listed: bool = False
    """Others may be in range of this stop, but only `sensors` may upload."""


def segments(site: Site, route: Route) -> list[Window]:
    """Cut the route wherever a sensor, a virtual aggregation node, enters or leaves range."""
    found = []
    for start, end, offset_m in zip(route.points, route.points[1:], route.arc_m, strict=False):
        leg_m = float(np.linalg.norm(end - start))
        if leg_m <= _ROUNDING_M:
            continue
        east, north = (end - start) / leg_m
        ahead_m = (site.xy - start) @ (east, north)
        aside_m = (site.xy - start) @ (-north, east)
        half_chord_m = np.sqrt(np.maximum(site.sink_range_m**2 - aside_m**2, 0.0))
        enter_m = np.clip(ahead_m - half_chord_m, 0.0, leg_m)
        leave_m = np.clip(ahead_m + half_chord_m, 0.0, leg_m)
        near = np.flatnonzero(leave_m > enter_m)
        enter_m, leave_m = enter_m[near], leave_m[near]
        cuts_m = np.unique(np.concatenate([enter_m, leave_m])).tolist()
        for low_m, high_m in zip(cuts_m, cuts_m[1:], strict=False):
            heard = near[(enter_m <= low_m) & (leave_m >= high_m)]
            if len(heard) and high_m - low_m > _ROUNDING_M:
                seconds = (high_m - low_m) / site.speed_mps
                found.append(Window(offset_m + low_m, offset_m + high_m, seconds, heard))
    return found


def windows(site: Site, tour: Tour) -> list[Window]:
    """The segments in route order, then the halts in route order."""
    found = segments(site, tour.route) if tour.uploads_in_passing else []
    for halt in tour.halts:
        distance_m = np.linalg.norm(site.xy - tour.route.at(halt.at_m), axis=1)
        heard = np.flatnonzero(distance_m <= site.sink_range_m + _ROUNDING_M)
        listed = halt.sensors is not None
        if halt.sensors is not None:
            heard = heard[np.isin(heard, halt.sensors)]
        if len(heard) and halt.allowance_s > 0:
            found.append(Window(halt.at_m, halt.at_m, halt.allowance_s, heard, True, listed))
    return found
