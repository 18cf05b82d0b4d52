"""A tour as a timed path, and a timed path as the legs and stops that a vehicle drives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.mission.messages import Path
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.tours.contacts import Contact
from mdg_ros.scenario.settings import VehicleSettings

_SAME_PLACE_M = 1e-6


def timed_path(
    route: Route,
    contacts: Sequence[Contact],
    leaves_s: float,
    vehicle: VehicleSettings,
    name: str = "",
) -> Path:
    """A pose for each corner and two for each stop, stamped with when to be there."""
    wait_s = dict.fromkeys(route.arc_m.tolist(), 0.0)
    for contact in contacts:
        if contact.wait_s > 0:
            at_m = next((m for m in wait_s if abs(m - contact.from_m) < 1e-4), contact.from_m)
            wait_s[at_m] = wait_s.get(at_m, 0.0) + contact.wait_s
    along_m, at_s, waited_s = [], [], 0.0
    for at_m in sorted(wait_s):
        for extra_s in (0.0, wait_s[at_m]) if wait_s[at_m] else (0.0,):
            waited_s += extra_s
            along_m.append(at_m)
            at_s.append(leaves_s + at_m / vehicle.speed_mps + waited_s)
    x_m, y_m = route.at(along_m).T
    return Path(leaves_s, x_m, y_m, np.round(at_s, 6), vehicle.altitude_m, name)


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
