"""The fewest stops at which a route can collect what passing leaves behind."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow
from scipy.spatial import cKDTree

from mdg_ros.arrays import Bools, Floats
from mdg_ros.planning.route import Route
from mdg_ros.planning.site import Site
from mdg_ros.planning.tour import Halt
from mdg_ros.planning.windows import segments

_UNITS = 1e9  # SciPy's flows are 32-bit integers: all uploads together are this many
_ROUNDING_M = 1e-5


class _Passes:
    """A flow network: source, sensors, the route's segments, sink."""

    def __init__(self, site: Site, route: Route, unit_kbit: float) -> None:
        self.segments = segments(site, route)
        self._count = count = len(site.xy)
        self._sink = count + len(self.segments) + 1
        segment = np.arange(count + 1, self._sink)
        heard = [window.sensors + 1 for window in self.segments]
        kbit = np.array([window.seconds for window in self.segments]) * site.costs.radio_kbps
        tails = np.concatenate([*heard, segment])
        heads = np.r_[
            np.repeat(segment, [len(h) for h in heard]), np.full(len(segment), self._sink)
        ]
        room = np.r_[
            np.full(len(tails) - len(segment), _UNITS), np.minimum(kbit / unit_kbit, _UNITS)
        ]
        self._graph = self._matrix(room, tails, heads)

    def left_over(self, *turns: Floats) -> Floats:
        """What each sensor still holds after passing, when earlier turns are served first."""
        graph, sensors = self._graph, np.arange(1, self._count + 1)
        left = np.zeros(self._count)
        for demand in turns:
            asked = self._matrix(demand, 0 * sensors, sensors)
            flow = maximum_flow(graph + asked, 0, self._sink).flow
            left += demand - flow[[0]].toarray()[0, sensors]
            graph = (
                (graph + asked - flow)
                .multiply(1 - np.eye(self._sink + 1, 1))
                .tocsr()
                .astype(np.int32)
            )
        return left

    def _matrix(self, room: Floats, tails: np.ndarray, heads: np.ndarray) -> sparse.csr_matrix:
        edges = tails.astype(np.int32), heads.astype(np.int32)
        return sparse.csr_matrix((room.astype(np.int32), edges), shape=(self._sink + 1,) * 2)


def place_halts(site: Site, route: Route, uploads_kbit: Floats) -> tuple[tuple[Halt, ...], float]:
    """Halts that share all the spare time, and the seconds of waiting that the uploads need."""
    if not uploads_kbit.any():
        return (), 0.0
    unit_kbit = uploads_kbit.sum() / _UNITS
    demand = np.ceil(uploads_kbit / unit_kbit)
    passes = _Passes(site, route, unit_kbit)
    places_m = [(window.from_m + window.to_m) / 2 for window in passes.segments]
    missed = demand > 0
    for window in passes.segments:
        missed[window.sensors] = False
    places_m += [route.nearest_m(xy) for xy in site.xy[missed]]
    pairs = cKDTree(route.at(places_m)).sparse_distance_matrix(
        cKDTree(site.xy), site.sink_range_m + _ROUNDING_M, output_type="ndarray"
    )
    hears = sparse.csr_matrix(
        (np.ones(len(pairs)), (pairs["i"], pairs["j"])), shape=(len(places_m), len(demand))
    )

    def covered(places: list[int]) -> Bools:
        return hears[places].sum(axis=0).A1 > 0

    chosen: list[int] = []
    while (left := passes.left_over(demand * ~covered(chosen))).any():
        # Whoever is served at a stop frees passing time for its neighbours.
        worth = hears @ (left / np.maximum(demand, 1) + (left > 0))
        if not worth.any():
            break
        chosen.append(int((worth + 0.1 * (worth > 0) * (hears @ ~covered(chosen))).argmax()))
    for place in chosen[::-1]:
        others = [other for other in chosen if other != place]
        if not passes.left_over(demand * ~covered(others)).any():
            chosen = others
    if not chosen:
        return (), 0.0

    stopping = covered(chosen)
    left = passes.left_over(demand * ~stopping, demand * stopping)
    shared = hears[chosen].multiply(1 / np.maximum(hears[chosen].sum(axis=0).A1, 1))
    need_s = shared @ left * unit_kbit / site.costs.radio_kbps
    spare_s = max(site.tour_limit_s - route.length_m / site.speed_mps, 0.0)
    # What is not needed goes where the data is, so that the rates have room to differ.
    extra = shared @ demand
    allowance_s = need_s + max(spare_s - need_s.sum(), 0.0) * extra / extra.sum()
    allowance_s *= spare_s / max(allowance_s.sum(), 1e-300)
    halts = (Halt(places_m[k], float(s)) for k, s in zip(chosen, allowance_s, strict=True))
    return tuple(sorted(halts, key=lambda halt: halt.at_m)), float(need_s.sum())
