"""Mending a ring until it touches every disk again."""

from __future__ import annotations

import numpy as np

from mdg_ros.arrays import Floats, Ints
from mdg_ros.planning.compiling import compiled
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


@compiled
def recreate(
    ring: Ring, allowance: float, leg: float, rng: np.random.Generator, P: Floats
) -> float:
    """Insert the disks that were left out, pull the tour taut, and repeat until none is.

    Returns the length added, or infinity as soon as that is set to exceed the allowance.
    `leg` is the length of a typical leg.
    """
    missed, nearby = np.empty(len(ring), np.int64), np.empty(len(ring), np.int64)
    urgency, gaps = np.empty(len(ring)), np.empty(len(ring))
    added, rounds = 0.0, 0
    by_gap = rng.random() < P[0]
    while True:
        count = _find_missed(ring, missed, urgency)
        if count == 0:
            return added
        if not by_gap:
            for i in range(count):
                urgency[i] = rng.random()
        legs = _find_nearby(ring, missed[:count], leg * P[1], nearby)
        for left in range(count, 0, -1):
            disk = _pop_most_urgent(missed, urgency, left)
            added += _serve(ring, disk, nearby[:legs], gaps)
            if ring[disk].is_corner:
                nearby[legs] = disk
                legs += 1
                if rounds < P[2]:
                    added += pull(ring, np.int64(ring[disk].before), leg * P[3])
                    added += pull(ring, np.int64(ring[disk].after), leg * P[3])
        # Pulling can uncover disks for ever. Without it, each round adds a corner, so this ends.
        if rounds < P[4]:
            added += _pull_taut(ring, nearby[:legs], leg * P[3], rounds < P[5])
        if added > allowance:
            return np.inf
        rounds += 1


@compiled
def _find_missed(ring: Ring, missed: Ints, gaps: Floats) -> int:
    """List the disks that their witnesses no longer cross, and clear the marks."""
    count = 0
    for disk in range(len(ring)):
        witness = np.int64(ring[disk].witness)
        if ring[witness].changed and not ring[disk].is_corner:
            while not ring[witness].is_corner:
                witness = np.int64(ring[witness].witness)
            ring[disk].witness = witness
            miss = gap(ring, witness, disk)
            if miss > ROUNDING:
                miss = min(miss, gap(ring, np.int64(ring[witness].before), disk))
            if miss > ROUNDING:
                missed[count], gaps[count] = disk, miss
                count += 1
    for disk in range(len(ring)):
        ring[disk].changed = False
    return count


@compiled
def _find_nearby(ring: Ring, disks: Ints, reach: float, nearby: Ints) -> int:
    """List the slack corners and those whose legs come near the box round some disks."""
    west = south = np.inf
    east = north = -np.inf
    for disk in disks:
        centre, margin = ring[disk].centre, ring[disk].radius + reach
        west, east = min(west, centre.real - margin), max(east, centre.real + margin)
        south, north = min(south, centre.imag - margin), max(north, centre.imag + margin)
        ring[ring[disk].witness].slack = True
    count, corner = 0, 0
    while True:
        after = np.int64(ring[corner].after)
        a, b = ring[corner].point, ring[after].point
        nearby[count] = corner
        count += (ring[corner].slack | ring[after].slack) | (
            (max(a.real, b.real) >= west)
            & (min(a.real, b.real) <= east)
            & (max(a.imag, b.imag) >= south)
            & (min(a.imag, b.imag) <= north)
        )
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
    """Find a disk a witness among some corners, or else insert it after the cheapest."""
    closest = 0
    for i in range(len(corners) - 1, -1, -1):  # the newest legs are the likeliest
        gaps[i] = gap(ring, corners[i], disk)
        if gaps[i] <= ROUNDING:
            ring[disk].witness = corners[i]
            return 0.0
        if i == len(corners) - 1 or gaps[i] < gaps[closest]:
            closest = i
    least, best_corner, best_point = np.inf, 0, 0j
    for turn in range(len(corners)):
        i = closest if turn == 0 else 0 if turn == closest else turn
        a, b = ring[corners[i]].point, ring[ring[corners[i]].after].point
        # A leg of length l that misses by g grows by at least sqrt(l² + 4g²) - l.
        if turn and 4 * gaps[i] * gaps[i] >= least * (least + 2 * norm(b - a)):
            continue
        point = touch_point(a, b, ring[disk].centre, ring[disk].radius)
        cost = detour(a, point, b)
        if cost < least:
            least, best_corner, best_point = cost, corners[i], point
    return insert(ring, disk, best_corner, best_point)


@compiled
def _pull_taut(ring: Ring, corners: Ints, least_gain: float, eager: bool) -> float:
    added = 0.0
    for _ in range(8):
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
