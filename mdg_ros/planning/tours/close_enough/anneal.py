"""Ruin and recreate, under simulated annealing."""

from __future__ import annotations

import math

import numpy as np

from mdg_ros.planning.tours.close_enough.geometry import dot, norm, scaled
from mdg_ros.planning.tours.close_enough.recreate import recreate
from mdg_ros.planning.tours.close_enough.ring import Ring, reconnect, remove
from mdg_ros.planning.tours.jit import compiled

_LONGEST_RUN = 14
_CROSSWISE_SHARE = 0.3


@compiled
def anneal(ring: Ring, best: Ring, steps: int, heat: float, rng: np.random.Generator) -> None:
    """Take steps at a temperature of `heat` mean legs. Keep the shortest tour seen in `best`."""
    length, corners = _measure(ring)
    shortest, _ = _measure(best)
    leg = length / corners
    trial = np.empty_like(ring)
    for _ in range(steps):
        _copy(ring, trial)
        allowance = -heat * leg * math.log(1.0 - rng.random())
        added = _ruin(trial, rng)
        added += recreate(trial, allowance - added, leg, rng)
        if added <= allowance:
            _copy(trial, ring)
            length += added
            if length < shortest:
                shortest = length
                _copy(ring, best)


@compiled
def _ruin(ring: Ring, rng: np.random.Generator) -> float:
    """Cut a few runs of corners out of one neighbourhood, and perhaps join the ends crosswise."""
    corner = _pick_corner(ring, rng)
    here = ring[corner]
    middle = here.point
    legs = norm(ring[here.after].point - middle) + norm(ring[here.before].point - middle)
    longest = 1 + rng.random() * _LONGEST_RUN
    crosswise = rng.random() < _CROSSWISE_SHARE
    added, last_cut = 0.0, -1
    for cut in range(1 + crosswise + int(rng.random() * 2)):
        if cut:
            aside = complex(rng.random() - 0.5, rng.random() - 0.5)
            corner = _nearest_unchanged(ring, middle + scaled(aside, 1.5 * (legs + here.radius)))
        run = int(rng.random() * longest) + (not crosswise)
        for _ in range(int(rng.random() * (run + 1) + 0.5)):
            corner = ring[corner].before
        for _ in range(run):
            after = ring[corner].after
            if after == 0 or after == last_cut:
                break
            added += remove(ring, after)
        ring[corner].changed = True
        if crosswise and cut and last_cut != corner:
            head = ring[last_cut].after
            added += reconnect(ring, last_cut, corner)
            last_cut = head if rng.random() < 0.5 else last_cut  # either of the new legs
        else:
            last_cut = corner
    return added


@compiled
def _pick_corner(ring: Ring, rng: np.random.Generator) -> int:
    """Any corner, with some favour for those among many disks."""
    disk = int(rng.random() * len(ring))
    if rng.random() < 0.5:
        while not ring[disk].is_corner:
            disk = int(rng.random() * len(ring))
    return disk if ring[disk].is_corner else ring[disk].witness


@compiled
def _nearest_unchanged(ring: Ring, point: complex) -> int:
    nearest, least, corner = 0, np.inf, ring[0].after
    while corner != 0:
        offset = ring[corner].point - point
        if dot(offset, offset) < least and not ring[corner].changed:
            nearest, least = corner, dot(offset, offset)
        corner = ring[corner].after
    return nearest


@compiled
def _measure(ring: Ring) -> tuple[float, int]:
    """A ring's length, and how many corners it has."""
    length, corners = 0.0, 0
    for disk in range(len(ring)):
        if ring[disk].is_corner:
            length += norm(ring[ring[disk].after].point - ring[disk].point)
            corners += 1
    return length, corners


@compiled
def _copy(source: Ring, target: Ring) -> None:
    for disk in range(len(source)):
        target[disk] = source[disk]
