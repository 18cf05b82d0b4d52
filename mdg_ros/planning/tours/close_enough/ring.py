"""A tour as a ring of corners, and the edits that the search makes to it.

Only a disk that bends the tour has a corner. Any other names a `witness`: a corner, one of whose
two legs crosses it. An edit marks the corners whose legs it changes, so that only the disks which
they witness need checking again. Every edit returns the length that it adds.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdg_ros.arrays import Floats, Ints
from mdg_ros.planning.tours.close_enough.geometry import Points, nearest_on_leg, norm, touch_point
from mdg_ros.planning.tours.jit import compiled

DISK = np.dtype(
    [
        ("centre", np.complex128),
        ("point", np.complex128),  # of the corner
        ("radius", np.float64),
        ("before", np.int64),
        ("after", np.int64),
        ("witness", np.int64),
        ("is_corner", np.bool_),
        ("changed", np.bool_),  # the disks that it witnesses may have been left out
        ("slack", np.bool_),  # the corner may have a better point
        ("listed", np.bool_),  # among the corners that a repair works on
    ],
    align=True,
)
Ring = NDArray[Any]  # of DISK. Disk 0 is always a corner.

ROUNDING = 1e-12  # in a field of size 1


def make_ring(centres: Points, radii: Floats, corners: Ints, points: Points) -> Ring:
    """A ring through the given corners, with every other disk still to be checked."""
    ring = np.zeros(len(centres), DISK)
    ring["centre"], ring["radius"] = centres, radii
    ring["point"][corners] = points
    ring["before"][corners], ring["after"][corners] = np.roll(corners, 1), np.roll(corners, -1)
    ring["is_corner"][corners] = ring["changed"][corners] = True
    return ring


def corners_of(ring: Ring) -> Ints:
    after = ring["after"].tolist()
    corners = [0]
    while after[corners[-1]]:
        corners.append(after[corners[-1]])
    return np.array(corners)


@compiled
def gap(ring: Ring, corner: int, disk: int) -> float:
    """By how much the leg that leaves a corner misses a disk."""
    centre = ring[disk].centre
    nearest = nearest_on_leg(ring[corner].point, ring[ring[corner].after].point, centre)
    return norm(nearest - centre) - ring[disk].radius


@compiled
def detour(a: complex, by: complex, b: complex) -> float:
    return norm(by - a) + norm(b - by) - norm(b - a)


@compiled
def _join(ring: Ring, first: int, second: int) -> None:
    ring[first].after, ring[second].before = second, first
    ring[first].changed = ring[first].slack = ring[second].changed = ring[second].slack = True


@compiled
def insert(ring: Ring, disk: int, before: int, point: complex) -> float:
    after = ring[before].after
    ring[disk].point, ring[disk].is_corner = point, True
    _join(ring, before, disk)
    _join(ring, disk, after)
    return detour(ring[before].point, point, ring[after].point)


@compiled
def remove(ring: Ring, corner: int) -> float:
    before, after = ring[corner].before, ring[corner].after
    _join(ring, before, after)
    ring[corner].is_corner, ring[corner].changed, ring[corner].witness = False, True, before
    return -detour(ring[before].point, ring[corner].point, ring[after].point)


@compiled
def reconnect(ring: Ring, first: int, second: int) -> float:
    """2-opt: swap the ends of the legs that leave two corners, and reverse the part between."""
    head, tail = ring[first].after, ring[second].after
    corner = head
    while corner != tail:
        following = ring[corner].after
        ring[corner].after, ring[corner].before = ring[corner].before, following
        corner = following
    _join(ring, first, second)
    _join(ring, head, tail)
    a, b, c, d = ring[first].point, ring[head].point, ring[second].point, ring[tail].point
    return norm(c - a) + norm(d - b) - norm(b - a) - norm(d - c)


@compiled
def pull(ring: Ring, corner: int, least_gain: float) -> float:
    """Move a corner to its best point, given its neighbours, if that gains enough."""
    here = ring[corner]
    before, after = ring[here.before], ring[here.after]
    a, b = before.point, after.point
    point = touch_point(a, b, here.centre, here.radius)
    added = norm(point - a) + norm(b - point) - norm(here.point - a) - norm(b - here.point)
    here.slack = False
    if added > -least_gain:
        return 0.0
    here.point = point
    here.changed = before.changed = after.changed = before.slack = after.slack = True
    return added


@compiled
def is_needless(ring: Ring, corner: int) -> bool:
    """Whether the tour would cross this corner's disk without turning for it."""
    here = ring[corner]
    nearest = nearest_on_leg(ring[here.before].point, ring[here.after].point, here.centre)
    return corner != 0 and norm(nearest - here.centre) <= here.radius
