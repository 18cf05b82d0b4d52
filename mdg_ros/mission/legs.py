"""A tour as a timed path, and a timed path as the legs and stops that a vehicle drives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.mission.messages import Path
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.pace import Pace
from mdg_ros.planning.tours.contacts import Contact

_SAME_PLACE_M = 1e-6


def timed_path(
    route: Route,
    contacts: Sequence[Contact],
    leaves_s: float,
    pace: Pace,
    name: str = "",
) -> Path:
    """A pose for each corner and two for each stop, stamped with when to be there."""
    stops = [contact for contact in contacts if contact.wait_s > 0]
    places_m, delay_s = pace.delays(route, (stop.from_m for stop in stops))
    wait_s = np.zeros(len(places_m))
    for stop in stops:
        wait_s[np.abs(places_m - stop.from_m).argmin()] += stop.wait_s
    # A delay must not pass for a wait, so each counts on the leg after it, and the last before.
    lost_s = np.cumsum(delay_s + wait_s) - delay_s - wait_s
    lost_s[-1] += delay_s[-1] * (len(places_m) > 1)
    arrives_s = leaves_s + places_m / pace.speed_mps + lost_s
    is_used = np.column_stack([np.ones(len(places_m), bool), wait_s > 0])
    at_s = np.column_stack([arrives_s, arrives_s + wait_s])[is_used]
    xy, cruise = route.at(np.repeat(places_m, is_used.sum(axis=1))), pace.cruise
    heights_m = np.zeros(0) if cruise.is_level else cruise.z_m(xy)
    return Path(leaves_s, xy[:, 0], xy[:, 1], np.round(at_s, 6), cruise.altitude_m, name, heights_m)


@dataclass(frozen=True, eq=False)
class Leg:
    """Drive along `line`, then wait at its end. Only the last leg may have no wait."""

    line: Floats
    length_m: float
    along_m: float
    """Where it ends, along the whole route."""
    arrival_s: float
    wait_s: float


@dataclass(frozen=True, eq=False)
class TourLegs:
    legs: tuple[Leg, ...]
    deadline_s: float
    """Be home by then."""
    altitude_m: float = 0.0

    @classmethod
    def of(cls, path: Path, deadline_s: float) -> TourLegs:
        points = np.column_stack([path.x_m, path.y_m])
        arc_m = Route(points).arc_m
        legs, first, last = [], 0, len(points) - 1

        def still(i: int) -> bool:
            return i < last and arc_m[i + 1] - arc_m[i] < _SAME_PLACE_M

        i = 0
        while i <= last:
            leave = i
            while still(leave):
                leave += 1
            wait_s = float(path.at_s[leave] - path.at_s[i])
            if wait_s > 0 or leave == last:
                length_m = float(arc_m[i] - arc_m[first])
                line = points[first : i + 1]
                legs.append(Leg(line, length_m, float(arc_m[i]), float(path.at_s[i]), wait_s))
                first = leave
            i = leave + 1
        return cls(tuple(legs), deadline_s, path.z_m)
