"""Branch and bound over tours through disks, for the most profitable one.

A branch is an order of disks that the tour touches, and a set of sensors that it does not hear. No
tour of it is shorter than the shortest in that order, nor hears more than all the other sensors.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mdg_ros.arrays import Bools, Floats, Ints
from mdg_ros.planning.score import LEAST_SHARE
from mdg_ros.planning.tours.close_enough.geometry import Points, dot, nearest_on_leg, norm, scaled
from mdg_ros.planning.tours.jit import compiled

# A tour's columns. The way is a vector of length at most 1 along the leg to the next row.
_CENTRE, _RADIUS, _POINT, _WAY = range(4)
_STEPS, _MOST_CHECKS = 6, 50


class Market(NamedTuple):
    value: Floats
    """Row i, column j: sensor i's profit if its data is uploaded by sensor j."""
    ranking: Ints
    """Each row's columns, best first."""
    price_per_m: float
    longest_m: float


@compiled
def most_profitable(
    centres: Points, radii_m: Floats, market: Market, known: float, slack: float, work: float
) -> tuple[float, Bools, float, float]:
    """A profit that no tour beats; whom the best found hears, and its length; and the work left.

    A branch is dropped if it cannot beat the `known` profit, or a better one found, by `slack`.
    """
    size, price = len(centres), max(market.price_per_m, 1e-12)
    best_heard, best_m, most = np.zeros(size, np.bool_), 0.0, -math.inf
    step_m, exact_m = max(radii_m.mean(), 1e-3) / 2, min(slack / price / 20, radii_m.mean() / 30)
    stack = [(math.inf, 0.0, np.zeros((1, 4), np.complex128), np.ones(size, np.bool_))]
    while stack and work > 0:
        limit, least_m, tour, is_open = stack.pop()
        if limit <= known + slack:
            continue
        work -= size * (len(tour) + 10)
        gaps_m = _gaps_m(tour, centres) - radii_m
        heard, length_m = gaps_m <= 1e-6, _length_m(tour)
        profit = _value(market, heard) - price * length_m
        if profit > known and length_m <= market.longest_m:
            known, best_heard, best_m = profit, heard, length_m
        is_open, first = is_open.copy(), len(stack)
        for sensor in np.argsort(-gaps_m):
            if heard[sensor]:
                break
            if not is_open[sensor]:
                continue
            value = _value(market, is_open)
            cut_m = min((value - known - slack) / price, market.longest_m)
            if cut_m < least_m:
                break
            others = is_open.copy()
            for leg in range(1 if len(tour) == 2 else len(tour)):  # both ways round are alike
                longer = _inserted(tour, leg, centres[sensor], radii_m[sensor])
                longer_m, steps = _shorten(longer, step_m, cut_m, exact_m)
                work -= (steps + 4) * len(longer)
                if longer_m <= cut_m:
                    longer_m = max(longer_m, least_m)
                    stack.append((value - price * longer_m, longer_m, longer, others))
            is_open[sensor] = False
        most = max(most, _value(market, is_open) - price * least_m)
        for k in range(first + 1, len(stack)):  # the most promising goes last, to be taken first
            while k > first and stack[k][0] < stack[k - 1][0]:
                stack[k], stack[k - 1], k = stack[k - 1], stack[k], k - 1
    for branch in stack:
        most = max(most, branch[0])
    return max(most, known + slack), best_heard, best_m, work


@compiled
def _value(market: Market, heard: Bools) -> float:
    total = 0.0
    for i in range(len(heard)):
        best = math.log(LEAST_SHARE)
        for j in market.ranking[i]:
            if heard[j]:
                best = market.value[i, j]
                break
        total += best
    return total


@compiled
def _gaps_m(tour: Points, centres: Points) -> Floats:
    gaps_m = np.full(len(centres), math.inf)
    for k in range(len(tour)):
        for i in range(len(centres)):
            nearest = nearest_on_leg(tour[k - 1, _POINT], tour[k, _POINT], centres[i])
            gaps_m[i] = min(gaps_m[i], norm(centres[i] - nearest))
    return gaps_m


@compiled
def _length_m(tour: Points) -> float:
    total_m = 0.0
    for k in range(len(tour)):
        total_m += norm(tour[k, _POINT] - tour[k - 1, _POINT])
    return total_m


@compiled
def _inserted(tour: Points, leg: int, centre: complex, radius_m: float) -> Points:
    longer = np.empty((len(tour) + 1, 4), np.complex128)
    for k in range(len(longer)):
        for column in range(4):
            longer[k, column] = tour[k - (k > leg), column]
    start, end = tour[leg, _POINT], tour[(leg + 1) % len(tour), _POINT]
    point = centre + _within(scaled(start + end, 0.5) - centre, radius_m)
    longer[leg + 1, _CENTRE], longer[leg + 1, _RADIUS] = centre, radius_m
    longer[leg + 1, _POINT] = point
    longer[leg, _WAY] = _within(point - start, 1.0)
    longer[leg + 1, _WAY] = _within(end - point, 1.0)
    return longer


@compiled
def _shorten(tour: Points, step_m: float, cut_m: float, exact_m: float) -> tuple[float, int]:
    """Pull it tight by Chambolle and Pock's method. Returns a least length, and the steps taken.

    No leg is shorter than its part along its way, so any ways give a true least length.
    """
    least_m, steps = 0.0, 0
    for _ in range(_MOST_CHECKS):
        total_m = 0.0
        for k in range(len(tour)):
            bend = tour[k - 1, _WAY] - tour[k, _WAY]
            total_m += dot(bend, tour[k, _CENTRE]) - tour[k, _RADIUS].real * norm(bend)
        least_m = max(least_m, total_m)
        if least_m > cut_m or _length_m(tour) < least_m + exact_m:
            break
        for _ in range(_STEPS):
            ahead = 0j  # the depot stays where it is
            for k in range(len(tour) - 1, -1, -1):
                centre, old = tour[k, _CENTRE], tour[k, _POINT]
                pulled = old + scaled(tour[k, _WAY] - tour[k - 1, _WAY], step_m) - centre
                tour[k, _POINT] = new = centre + _within(pulled, tour[k, _RADIUS].real)
                here = new + new - old
                tour[k, _WAY] = _within(tour[k, _WAY] + scaled(ahead - here, 0.25 / step_m), 1.0)
                ahead = here
        steps += _STEPS
    return least_m, steps


@compiled
def _within(vector: complex, most: float) -> complex:
    square = dot(vector, vector)
    return scaled(vector, most / math.sqrt(square)) if square > most * most else vector
