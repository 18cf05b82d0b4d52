"""Mending a ring until it touches every disk again."""

from __future__ import annotations

import numpy as np

from mdg_ros.arrays import Floats, Ints
from mdg_ros.planning.tours.close_enough.geometry import norm, touch_point
from mdg_ros.planning.tours.close_enough.ring import (
    ROUNDING,
    Ring,
    detour,
    gap,
    insert,
    is_needless,
    pull,
    remove,
)
from mdg_ros.planning.tours.jit import compiled

_PULLING_ROUNDS = 5
_SWEEPS = 8
# In typical legs:
_REACH = 0.5
_LEAST_GAIN = 2e-3


@compiled
def recreate(ring: Ring, allowance: float, leg: float, rng: np.random.Generator) -> float:
    """Insert the disks that were left out, pull the tour taut, and repeat until none is.

    Returns the length added, or infinity as soon as that is set to exceed the allowance.
    `leg` is the length of a typical leg. After infinity, the ring is fit only to be discarded.
    """
    missed, nearby = np.empty(len(ring), np.int64), np.empty(len(ring), np.int64)
    urgency, gaps = np.empty(len(ring)), np.empty(len(ring))
    farthest_first = rng.random() < 0.5  # or else in random order
    count = _find_missed(ring, missed, urgency)
    listed = _list_nearby(ring, missed[:count], leg * _REACH, nearby)
    added, rounds = 0.0, 0
    while count or not rounds:
        for i in range(count):
            witness = ring[missed[i]].witness
            listed = _list(ring, witness, nearby, listed)
            listed = _list(ring, ring[witness].before, nearby, listed)
            if not farthest_first:
                urgency[i] = rng.random()
        for left in range(count, 0, -1):
            disk = _pop_most_urgent(missed, urgency, left)
            added += _serve(ring, disk, nearby[:listed], gaps[:listed])
            if ring[disk].is_corner:
                listed = _list(ring, disk, nearby, listed)
        # Pulling can uncover disks for ever. Without it, each round adds a corner, so this ends.
        if rounds < _PULLING_ROUNDS:
            added += _pull_taut(ring, nearby[:listed], leg * _LEAST_GAIN, rounds == 0)
        if added > allowance:
            return np.inf
        count = _find_missed(ring, missed, urgency)
        rounds += 1
    for disk in range(len(ring)):
        ring[disk].slack = ring[disk].listed = False
    return added


@compiled
def _list(ring: Ring, corner: int, nearby: Ints, listed: int) -> int:
    if ring[corner].listed:
        return listed
    ring[corner].listed, nearby[listed] = True, corner
    return listed + 1


@compiled
def _find_missed(ring: Ring, missed: Ints, gaps: Floats) -> int:
    """List the disks that their witnesses no longer cross, and clear the marks."""
    count = 0
    for disk in range(len(ring)):
        witness = ring[disk].witness
        if ring[witness].changed and not ring[disk].is_corner:
            while not ring[witness].is_corner:
                witness = ring[witness].witness
            ring[disk].witness = witness
            miss = gap(ring, witness, disk)
            if miss > ROUNDING:
                miss = min(miss, gap(ring, ring[witness].before, disk))
            if miss > ROUNDING:
                missed[count], gaps[count] = disk, miss
                count += 1
    for disk in range(len(ring)):
        ring[disk].changed = False
    return count


@compiled
def _list_nearby(ring: Ring, disks: Ints, reach: float, nearby: Ints) -> int:
    """List the slack corners and those whose legs come near the box round some disks."""
    west = south = np.inf
    east = north = -np.inf
    for disk in disks:
        centre, margin = ring[disk].centre, ring[disk].radius + reach
        west, east = min(west, centre.real - margin), max(east, centre.real + margin)
        south, north = min(south, centre.imag - margin), max(north, centre.imag + margin)
    count, corner = 0, 0
    while True:
        after = ring[corner].after
        a, b = ring[corner].point, ring[after].point
        if (ring[corner].slack | ring[after].slack) | (
            (max(a.real, b.real) >= west)
            & (min(a.real, b.real) <= east)
            & (max(a.imag, b.imag) >= south)
            & (min(a.imag, b.imag) <= north)
        ):
            count = _list(ring, corner, nearby, count)
        corner = after
        if corner == 0:
            return count


@compiled
def _pop_most_urgent(disks: Ints, urgency: Floats, count: int) -> int:
    most = 0
    for i in range(count):
        if urgency[i] > urgency[most]:
            most = i
    disk = disks[most]
    disks[most], urgency[most] = disks[count - 1], urgency[count - 1]
    return disk


@compiled
def _serve(ring: Ring, disk: int, corners: Ints, gaps: Floats) -> float:
    """Find a disk a witness among some corners, or else insert it after the cheapest.

    `gaps` is scratch space, exactly as long as `corners`.
    """
    closest = 0
    for i in range(len(corners) - 1, -1, -1):  # the newest legs are the likeliest
        gaps[i] = gap(ring, corners[i], disk) if ring[corners[i]].is_corner else np.inf
        if gaps[i] <= ROUNDING:
            ring[disk].witness = corners[i]
            return 0.0
        if i == len(corners) - 1 or gaps[i] < gaps[closest]:
            closest = i
    least, best_corner, best_point = np.inf, 0, 0j
    for i in range(closest - len(corners), closest):  # from the closest, for a tight bound
        a, b = ring[corners[i]].point, ring[ring[corners[i]].after].point
        # A leg of length l that misses by g grows by at least sqrt(l² + 4g²) - l.
        if 4 * gaps[i] * gaps[i] >= least * (least + 2 * norm(b - a)):
            continue
        point = touch_point(a, b, ring[disk].centre, ring[disk].radius)
        cost = detour(a, point, b)
        if cost < least:
            least, best_corner, best_point = cost, corners[i], point
    return insert(ring, disk, best_corner, best_point)


@compiled
def _pull_taut(ring: Ring, corners: Ints, least_gain: float, eager: bool) -> float:
    """Pull the slack corners until they settle, and drop the needless ones.

    Dropping them `eager`ly lets the others settle sooner, but where two disks share a corner,
    each would keep leaving the other out.
    """
    added = 0.0
    for _ in range(_SWEEPS):
        before = added
        for corner in corners:
            if ring[corner].slack and ring[corner].is_corner:
                if eager and is_needless(ring, corner):
                    added += remove(ring, corner)
                else:
                    added += pull(ring, corner, least_gain)
        if added == before:
            break
    for corner in corners:
        if ring[corner].changed and ring[corner].is_corner and is_needless(ring, corner):
            added += remove(ring, corner)
    return added
