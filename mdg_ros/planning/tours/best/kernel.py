"""One batch of simulated annealing, at one temperature."""

from __future__ import annotations

import math
import random
from typing import NamedTuple

import numpy as np

from mdg_ros.arrays import Bools, Floats, Ints
from mdg_ros.planning.tours.best.moves import propose
from mdg_ros.planning.tours.best.obstacles import WallIndex, go_round
from mdg_ros.planning.tours.best.route_array import (
    COLUMNS,
    MOVED,
    WAS,
    X,
    Y,
    copy_rows,
    gap_squared,
    is_new,
    leg_m,
)
from mdg_ros.planning.tours.best.surrogate import SurrogateGraph, estimate, workspace
from mdg_ros.planning.tours.jit import compiled

STARVED = 1e5
"""What a starved sensor costs when finished routes are ranked: more than all rates can gain."""
_ROOM = 64  # rows by which a route may grow in a batch
_BITS = 62  # zones in a word


class Zones(NamedTuple):
    """A zone is where one sensor is heard with one delivery. Each sensor's best comes first."""

    sensor: Ints
    delivery: Floats
    bounds: Floats
    """A circle round each: x, y and the square of its radius."""
    spans: Ints
    parts: Floats
    """Zone z is the circles `parts[spans[z, 0]:spans[z, 1]]`, or its bound if those are none."""
    given: Ints
    """As bits, the zones that count as touched whatever the route."""

    def only(self, zones: Ints, sensors: Ints, is_given: Bools) -> Zones:
        """These zones, which belong to these sensors. Both are numbered afresh."""
        sensor, at = np.searchsorted(sensors, self.sensor[zones]), np.flatnonzero(is_given)
        given = no_zones(len(zones))
        np.bitwise_or.at(given, at // _BITS, 1 << at % _BITS)
        delivery, bounds, spans = self.delivery[zones], self.bounds[zones], self.spans[zones]
        return Zones(sensor, delivery, bounds, spans, self.parts, given)


def no_zones(count: int) -> Ints:
    return np.zeros(count // _BITS + 1, np.int64)


def touched_zones(zones: Zones, rows: Floats) -> Bools:
    route, union = rows.copy(), np.empty_like(zones.given)
    route[:, WAS] = MOVED
    bits, touched = np.empty((len(rows), len(union)), np.int64), np.empty(len(zones.sensor), bool)
    _listen(zones, route, len(route), bits, bits, union)
    _unpack(union, touched)
    return touched


class KernelData(NamedTuple):
    graph: SurrogateGraph
    zones: Zones
    disks: Floats
    wall_index: WallIndex
    max_utility: float
    min_starved: int
    """With `max_utility`, the best that any route can do."""
    memo_keys: Ints
    memo: Floats
    """Earlier estimates, by a hash of who is heard."""


class KernelParams(NamedTuple):
    """A route costs price x softness x exp((length - aim) / softness), in units of utility."""

    temperature: float
    price_per_m: float
    softness_m: float
    aim_m: float
    bound_m: float
    starved: float
    """What a starved sensor costs during the search."""
    fewest_starved: int
    """A route that is too long gets no credit for starving fewer than this."""
    sweeps: int


@compiled
def anneal(
    start: Floats, data: KernelData, params: KernelParams, work: float, seed: int
) -> tuple[Floats, float, Floats, float]:
    """The last route and its length; the best within the bound (or `start`), and its utility."""
    random.seed(seed)
    zones, size, count = data.zones, len(start), len(data.zones.sensor)
    rows, words = size + _ROOM, count // _BITS + 1
    route, trial = np.empty((rows, COLUMNS)), np.empty((rows, COLUMNS))
    best = np.empty((rows, COLUMNS))
    bits, trial_bits = np.empty((rows, words), np.int64), np.empty((rows, words), np.int64)
    union, trial_union = np.zeros(words, np.int64), np.zeros(words, np.int64)
    heard, delivery = np.zeros(count, np.bool_), np.zeros(len(data.graph.energy_kbps))
    ints, floats = workspace(data.graph)
    trial_size = copy_rows(start, 0, size, 1, trial, 0)
    best_size = copy_rows(start, 0, size, 1, best, 0)
    for k in range(size):
        trial[k, WAS] = 0.0
    value, cost, length_m, best_rank, best_utility = -1e300, 0.0, 0.0, -1e300, -1e300
    is_first = True

    while work > 0 or is_first:
        work -= 100 + 2 * size
        if not is_first:
            trial_size = propose(route, size, trial, data.disks, heard)
        trial_m = _length_m(trial, trial_size)
        # The Metropolis threshold is drawn first, so that most trials are refused cheaply.
        floor = value - cost + params.temperature * math.log(1 - random.random())
        if floor + _cost(params, trial_m, trial_size) > data.max_utility:
            continue
        if len(data.wall_index.walls) and not is_first:
            work -= 40 + 5 * len(data.wall_index.bundles)
            trial_size = go_round(data.wall_index, trial, trial_size)
            if not trial_size:
                continue
            trial_m = _length_m(trial, trial_size)
        trial_cost = _cost(params, trial_m, trial_size)
        work -= count
        key = _listen(zones, trial, trial_size, bits, trial_bits, trial_union)
        gains = is_first
        for word in range(words):
            gains |= trial_union[word] & ~union[word] != 0
        if not gains and value < floor + trial_cost:
            continue

        slot = key % len(data.memo_keys)
        if data.memo_keys[slot] != key:
            work -= (len(delivery) + len(data.graph.heads) / 4) * (1 + params.sweeps)
            delivery[:] = 0.0
            for z in range(count - 1, -1, -1):
                if trial_union[z // _BITS] >> (z % _BITS) & 1:
                    delivery[zones.sensor[z]] = zones.delivery[z]
            lost, estimated = estimate(data.graph, delivery, params.sweeps, ints, floats)
            if lost < data.min_starved or (
                lost == data.min_starved and estimated > data.max_utility
            ):
                estimated = data.max_utility
            data.memo_keys[slot], data.memo[slot, 1] = key, estimated
            data.memo[slot, 0] = max(lost - data.min_starved, 0)
        starved, utility = data.memo[slot, 0], data.memo[slot, 1]
        if trial_m <= params.bound_m:
            rank = utility - STARVED * starved - 1e-7 * (trial_m + 1e-3 * trial_size)
            if rank > best_rank:
                best_rank, best_utility = rank, utility - STARVED * starved
                best_size = copy_rows(trial, 0, trial_size, 1, best, 0)
        else:
            starved = max(starved, params.fewest_starved - data.min_starved)
        if utility - params.starved * starved < floor + trial_cost:
            continue

        route, trial, bits, trial_bits = trial, route, trial_bits, bits
        union, trial_union, size, length_m = trial_union, union, trial_size, trial_m
        value, cost, is_first = utility - params.starved * starved, trial_cost, False
        _unpack(union, heard)
        for k in range(size):
            route[k, WAS] = k
    return route[:size], length_m, best[:best_size], best_utility


@compiled
def _length_m(route: Floats, size: int) -> float:
    total_m = 0.0
    for k in range(size - 1):
        total_m += leg_m(route, k)
    return total_m


@compiled
def _cost(params: KernelParams, length_m: float, size: int) -> float:
    over = (length_m - params.aim_m) / params.softness_m
    barrier = math.exp(over) if over < 20 else math.exp(20.0) * (over - 19)
    # Without a charge for each bend, bends that do nothing would pile up.
    return params.price_per_m * params.softness_m * barrier + params.temperature * size


@compiled
def _listen(zones: Zones, route: Floats, size: int, old: Ints, bits: Ints, union: Ints) -> int:
    """Find the zones touched by each leg and by any, as bits. Returns a hash of the latter."""
    for word in range(len(union)):
        union[word] = zones.given[word]
    for k in range(size - 1):
        fresh, was = is_new(route, k), int(min(route[k, WAS], route[k + 1, WAS]))
        ax, ay = route[k, X], route[k, Y]
        dx, dy = route[k + 1, X] - ax, route[k + 1, Y] - ay
        for word in range(len(union)):
            bits[k, word] = _touched(zones, word, ax, ay, dx, dy) if fresh else old[was, word]
            union[word] |= bits[k, word]
    key = 1 << _BITS  # keeps the hash from being 0, which marks an empty slot
    for word in range(len(union)):
        key = (key ^ union[word]) * 0x2545F4914F6CDD1D
        key ^= key >> 31
    return key


@compiled
def _touched(zones: Zones, word: int, ax: float, ay: float, dx: float, dy: float) -> int:
    bounds, parts, found = zones.bounds[word * _BITS : (word + 1) * _BITS], zones.parts, 0
    for i in range(len(bounds)):
        found |= (gap_squared(bounds[i, 0] - ax, bounds[i, 1] - ay, dx, dy) <= bounds[i, 2]) << i
    for i in range(len(bounds) if len(parts) else 0):
        first, last = zones.spans[word * _BITS + i, 0], zones.spans[word * _BITS + i, 1]
        if found >> i & 1 and last > first:
            found ^= 1 << i
            for k in range(first, last):
                if gap_squared(parts[k, 0] - ax, parts[k, 1] - ay, dx, dy) <= parts[k, 2]:
                    found |= 1 << i
                    break
    return found


@compiled
def _unpack(union: Ints, heard: Bools) -> None:
    for i in range(len(heard)):
        heard[i] = union[i // _BITS] >> (i % _BITS) & 1
