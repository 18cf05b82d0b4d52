"""The exactly shortest route for a given order of visits."""

from __future__ import annotations

import clarabel
import numpy as np
from scipy import sparse

from mdg_ros.arrays import Floats, Ints
from mdg_ros.planning.tours.close_enough.geometry import Points, project


def closed(points: Points) -> Points:
    return np.append(points, points[0])


def follow(route: Points, centres: Points, radii: Floats) -> tuple[Ints, Points]:
    """Corners and points that visit the depot and the disks which a route touches, in its order."""
    along, distances = project(closed(route if len(route) else centres[:1]), centres)
    touched = 1 + np.flatnonzero((distances <= radii + 1e-6)[1:])
    order = np.append(0, touched[np.lexsort((along[touched], along[touched] < along[0]))])
    points = _best_points(centres[order], radii[order])
    kept = straighten(centres[order], radii[order], points, 1e-7)
    return order[kept], points[kept]


def polish(
    centres: Points, radii: Floats, corners: Ints, points: Points, reach: Floats
) -> tuple[Ints, Points]:
    """Move the corners to their best points, adding one for any disk that this would leave out.

    A disk is left out when the route passes its centre at more than its `reach`.
    """
    along, _ = project(closed(points), centres)
    along[corners] = np.append(0.0, np.cumsum(np.abs(np.diff(points))))
    while True:
        points = _best_points(centres[corners], radii[corners])
        missed = project(closed(points), centres)[1] > reach
        missed[corners] = False
        if not missed.any():
            return corners, points
        corners = np.append(corners, np.flatnonzero(missed))
        corners = corners[np.argsort(along[corners], kind="stable")]


def _best_points(centres: Points, radii: Floats) -> Points:
    """One point in each disk, for the shortest closed route through them in order.

    A second-order cone programme. Point i is centre i + radius i * u_i with |u_i| <= 1, which
    stays well posed at radius 0. The variables are the legs' lengths, then u's x, then u's y.
    """
    count = len(centres)
    this = np.arange(count)
    following = np.roll(this, -1)
    leg, disk = 3 * this, 3 * (count + this)  # each cone's first row
    entries = [(leg, this, np.ones(count))]
    for axis in (1, 2):
        entries += [
            (leg + axis, axis * count + following, radii[following]),
            (leg + axis, axis * count + this, -radii),
            (disk + axis, axis * count + this, np.ones(count)),
        ]
    rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
    constants = np.zeros(6 * count)
    steps = centres[following] - centres
    constants[leg + 1], constants[leg + 2], constants[disk] = steps.real, steps.imag, 1.0

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix((3 * count, 3 * count)),
        np.repeat([1.0, 0.0, 0.0], count),
        sparse.csc_matrix((-values, (rows, columns)), shape=(6 * count, 3 * count)),
        constants,
        [clarabel.SecondOrderConeT(3)] * (2 * count),
        settings,
    ).solve()
    _, x, y = np.nan_to_num(np.reshape(solution.x, (3, count)))
    # Whatever the solver's accuracy, the points are inside their disks.
    return centres + radii * (x + 1j * y) / np.maximum(np.hypot(x, y), 1.0)


def straighten(centres: Points, radii: Floats, points: Points, rounding: float) -> Ints:
    """Which corners to keep: the first, and those without which some disk would be left out."""
    kept = np.ones(len(points), dtype=bool)
    route, last = closed(points), 0
    for corner in range(1, len(points)):
        a, by, b = route[last], route[corner], route[corner + 1]
        kept[corner] = False
        at_risk = np.flatnonzero(project(np.array([a, by, b]), centres)[1] <= radii + rounding)
        for remaining in np.array([a, b]), closed(points[kept]):  # the short cut settles most
            at_risk = at_risk[project(remaining, centres[at_risk])[1] > radii[at_risk]]
        if len(at_risk):
            kept[corner], last = True, corner
    return np.flatnonzero(kept)
