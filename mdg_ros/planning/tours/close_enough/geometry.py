"""One disk and one leg. Points are complex numbers, x + iy, which cost numba no allocation."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from mdg_ros.arrays import Floats
from mdg_ros.planning.tours.jit import compiled

Points = NDArray[np.complex128]


@compiled
def dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@compiled
def norm(a: complex) -> float:
    """Several times faster than `abs`, which guards against overflow."""
    return math.sqrt(dot(a, a))


@compiled
def scaled(a: complex, factor: float) -> complex:
    return complex(a.real * factor, a.imag * factor)


@compiled
def nearest_on_leg(a: complex, b: complex, point: complex) -> complex:
    leg = b - a
    share = dot(point - a, leg) / (dot(leg, leg) + 1e-300)
    return a + scaled(leg, min(max(share, 0.0), 1.0))


@compiled
def touch_point(a: complex, b: complex, centre: complex, radius: float) -> complex:
    """Nearly the point of a disk that makes the way from a to b by it shortest."""
    nearest = nearest_on_leg(a, b, centre)
    distance = norm(nearest - centre)
    if distance <= radius:
        return nearest
    outward = scaled(nearest - centre, 1.0 / distance)
    point = centre + scaled(outward, radius)
    # The best point reflects a to b. Newton's method on its angle starts close to it.
    for _ in range(2):
        tangent = complex(-outward.imag, outward.real)
        per_a, per_b = 1.0 / (norm(a - point) + 1e-30), 1.0 / (norm(b - point) + 1e-30)
        to_a, to_b = scaled(a - point, per_a), scaled(b - point, per_b)
        up_a, up_b = dot(to_a, outward), dot(to_b, outward)
        curvature = radius * (up_a * up_a * per_a + up_b * up_b * per_b) + abs(up_a + up_b)
        turn = dot(to_a + to_b, tangent) / (curvature + 1e-30)
        outward += scaled(tangent, min(max(turn, -0.5), 0.5))
        outward = scaled(outward, 1.0 / norm(outward))
        point = centre + scaled(outward, radius)
        if abs(turn) < 0.03:
            break
    return point


@compiled
def project(route: Points, centres: Points) -> tuple[Floats, Floats]:
    """For each centre, how far along the route it is passed most closely, and at what distance."""
    starts = np.zeros(len(route))
    for leg in range(len(route) - 1):
        starts[leg + 1] = starts[leg] + norm(route[leg + 1] - route[leg])
    along, distances = np.zeros(len(centres)), np.zeros(len(centres))
    for disk in range(len(centres)):
        centre, least = centres[disk], np.inf
        for leg in range(len(route) - 1):
            a, b = route[leg], route[leg + 1]
            reach = least + (starts[leg + 1] - starts[leg])
            if dot(a - centre, a - centre) > reach * reach:  # spares most legs the division
                continue
            nearest = nearest_on_leg(a, b, centre)
            if norm(nearest - centre) < least:
                least, along[disk] = norm(nearest - centre), starts[leg] + norm(nearest - a)
        distances[disk] = least
    return along, distances
