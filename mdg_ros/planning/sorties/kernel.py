"""A draft round as the search holds it, and the compiled edits that keep its totals right.

Each sortie is a ring of nodes. The first nodes are the sites to visit, and the rest are depots,
one for each sortie. A site's node has the point at which the route touches its disk.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mdg_ros.arrays import Ints
from mdg_ros.planning.tours.close_enough.geometry import norm, touch_point
from mdg_ros.planning.tours.jit import compiled

UNPLACED = -1
NODE = np.dtype([("point", "c16"), ("before", "i4"), ("after", "i4"), ("sortie", "i8")])
SORTIE = np.dtype([("vehicle", "i8"), ("visits", "i8"), ("length_m", "f8"), ("out_s", "f8")])
VEHICLE = np.dtype(
    [
        ("depot", "c16"),
        ("speed_mps", "f8"),
        ("limit_s", "f8"),  # for one sortie
        ("turnaround_s", "f8"),
        ("room_s", "f8"),  # for all its sorties of a round, and their turnarounds
        ("busy_s", "f8"),
    ]
)
DISK = np.dtype([("centre", "c16"), ("radius_m", "f8"), ("service_s", "f8")])
"""Where a vehicle hears a site, and how long a visit takes. The radius is negative out of reach."""


class Draft(NamedTuple):
    nodes: NDArray[Any]
    sorties: NDArray[Any]
    vehicles: NDArray[Any]
    disks: NDArray[Any]
    """Vehicles x sites."""
    detours_m: NDArray[np.float32]
    """Vehicles x nodes x nodes, with one depot last: what obstacles add to a leg. May be empty."""


@compiled
def detour_m(draft: Draft, vehicle: int, a: int, b: int) -> float:
    depot = draft.detours_m.shape[1] - 1
    return 0.0 if depot < 0 else float(draft.detours_m[vehicle, min(a, depot), min(b, depot)])


@compiled
def added_m(draft: Draft, vehicle: int, a: int, site: int, b: int, point: complex) -> float:
    """How much longer the leg from node a to node b gets by touching a site at `point`."""
    start, end = draft.nodes[a]["point"], draft.nodes[b]["point"]
    around_m = detour_m(draft, vehicle, a, site) + detour_m(draft, vehicle, site, b)
    around_m -= detour_m(draft, vehicle, a, b)
    return norm(point - start) + norm(end - point) - norm(end - start) + around_m


@compiled
def _grow(draft: Draft, index: int, length_m: float, service_s: float, visits: int) -> None:
    sortie = draft.sorties[index]
    vehicle = draft.vehicles[sortie["vehicle"]]
    seconds = length_m / vehicle["speed_mps"] + service_s
    opened = int(sortie["visits"] + visits > 0) - int(sortie["visits"] > 0)
    sortie["visits"] += visits
    sortie["length_m"] += length_m
    sortie["out_s"] += seconds
    vehicle["busy_s"] += seconds + opened * vehicle["turnaround_s"]


@compiled
def link(draft: Draft, site: int, before: int, point: complex) -> None:
    nodes = draft.nodes
    after, index = nodes[before]["after"], nodes[before]["sortie"]
    vehicle = draft.sorties[index]["vehicle"]
    length_m = added_m(draft, vehicle, before, site, after, point)
    _grow(draft, index, length_m, draft.disks[vehicle, site]["service_s"], 1)
    node = nodes[site]
    node["point"], node["before"], node["after"], node["sortie"] = point, before, after, index
    nodes[before]["after"] = nodes[after]["before"] = site


@compiled
def unlink(draft: Draft, site: int) -> None:
    nodes = draft.nodes
    before, after, index = nodes[site]["before"], nodes[site]["after"], nodes[site]["sortie"]
    vehicle = draft.sorties[index]["vehicle"]
    length_m = added_m(draft, vehicle, before, site, after, nodes[site]["point"])
    _grow(draft, index, -length_m, -draft.disks[vehicle, site]["service_s"], -1)
    nodes[before]["after"], nodes[after]["before"], nodes[site]["sortie"] = after, before, UNPLACED


@compiled
def pull(draft: Draft, site: int) -> None:
    """Move a site's point to where the way between its two neighbours is shortest."""
    node = draft.nodes[site]
    if site >= draft.disks.shape[1] or node["sortie"] == UNPLACED:
        return
    disk = draft.disks[draft.sorties[node["sortie"]]["vehicle"], site]
    a, b = draft.nodes[node["before"]]["point"], draft.nodes[node["after"]]["point"]
    old, new = node["point"], touch_point(a, b, disk["centre"], disk["radius_m"])
    change_m = norm(new - a) + norm(b - new) - norm(old - a) - norm(b - old)
    if change_m < 0:
        node["point"] = new
        _grow(draft, node["sortie"], change_m, 0.0, 0)


@compiled
def empty(draft: Draft, index: int, sites: Ints) -> int:
    """Take a sortie's sites out, into `sites` in their order. Returns how many there were."""
    depot, count = draft.disks.shape[1] + index, draft.sorties[index]["visits"]
    for place in range(count):
        sites[place] = draft.nodes[depot]["after"]
        unlink(draft, sites[place])
    return count


@compiled
def assign(draft: Draft, index: int, vehicle: int) -> None:
    """Give an empty sortie to a vehicle."""
    draft.sorties[index]["vehicle"] = vehicle
    draft.nodes[draft.disks.shape[1] + index]["point"] = draft.vehicles[vehicle]["depot"]


@compiled
def extend(draft: Draft, index: int, sites: Ints, first: int, end: int, step: int) -> None:
    """Add sites[first:end:step] to a sortie's end. Those out of its reach stay unplaced."""
    depot, vehicle = draft.disks.shape[1] + index, draft.sorties[index]["vehicle"]
    for place in range(first, end, step):
        site = sites[place]
        disk, point = draft.disks[vehicle, site], draft.nodes[site]["point"]
        if disk["radius_m"] >= 0:
            if norm(point - disk["centre"]) > disk["radius_m"] + 1e-9:  # another vehicle's point
                point = touch_point(point, point, disk["centre"], disk["radius_m"])
            link(draft, site, draft.nodes[depot]["before"], point)


@compiled
def overwork_s(busy_s: float, room_s: float) -> float:
    """It grows faster than the overrun, so that a fleet that must be late shares the delay."""
    over_s = max(busy_s - room_s, 0.0)
    return over_s * (1 + over_s / (busy_s + 1.0))


@compiled
def totals(draft: Draft) -> tuple[float, float, float]:
    """The length, the time by which sorties outlast their limits, and the vehicles' overwork."""
    length_m = beyond_s = overworked_s = 0.0
    for index in range(len(draft.sorties)):
        sortie = draft.sorties[index]
        length_m += sortie["length_m"]
        beyond_s += max(sortie["out_s"] - draft.vehicles[sortie["vehicle"]]["limit_s"] - 1e-6, 0.0)
    for index in range(len(draft.vehicles)):
        overworked_s += overwork_s(draft.vehicles[index]["busy_s"], draft.vehicles[index]["room_s"])
    return length_m, beyond_s, overworked_s


@compiled
def overwrite(target: Draft, source: Draft) -> None:
    for index in range(len(source.nodes)):
        target.nodes[index] = source.nodes[index]
    for index in range(len(source.sorties)):
        target.sorties[index] = source.sorties[index]
    for index in range(len(source.vehicles)):
        target.vehicles[index] = source.vehicles[index]
