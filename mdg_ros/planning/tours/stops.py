"""The fewest stops that collect the data for which uploads in passing leave no time."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import maximum_flow

from mdg_ros.arrays import Bools, Floats, Ints
from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.tours.contacts import Contact, Window, in_route_order, segments
from mdg_ros.planning.tours.tour import PlannedStop

_UNITS = 1e9  # SciPy's flows are 32-bit integers: all uploads together are this many
_ROUNDING_M = 1e-5


class _Passes:
    """A flow network: the source, sensors, the route's segments, the sink."""

    def __init__(self, windows: list[Window], sensor_count: int, units_per_s: float) -> None:
        self._sensors = np.arange(1, sensor_count + 1)
        self._sink = sensor_count + len(windows) + 1
        nodes, sizes = np.arange(sensor_count + 1, self._sink), [len(w.sensors) for w in windows]
        heard = np.concatenate([nodes[:0], *(w.sensors for w in windows)])
        room = np.minimum([w.seconds * units_per_s for w in windows], _UNITS)
        self.alone: Floats = np.bincount(heard, np.repeat(room, sizes), sensor_count).astype(float)
        """What each sensor could upload in passing if it had the sink to itself."""
        self._graph = self._edges(np.repeat(room, sizes), heard + 1, np.repeat(nodes, sizes))
        self._graph += self._edges(room, nodes, np.full(len(nodes), self._sink))

    def left_over(self, first: Floats, then: Floats | None = None) -> Floats:
        """What each sensor still holds after passing, if the demands in `first` have priority."""
        return self.shared_out(first, then)[0]

    def shared_out(self, first: Floats, then: Floats | None) -> tuple[Floats, sparse.csr_matrix]:
        """What is left over, and the flow that takes the rest."""
        left, flow = self._push(self._graph, first)
        if then is None:
            return left, flow
        more_left, more_flow = self._push((self._graph - flow).maximum(0), then)
        return left + more_left, flow + more_flow

    def _push(self, graph: sparse.csr_matrix, demand: Floats) -> tuple[Floats, sparse.csr_matrix]:
        asked = self._edges(demand, 0 * self._sensors, self._sensors)
        flow = sparse.csr_matrix(maximum_flow(graph + asked, 0, self._sink).flow)
        return demand - flow[0].toarray()[0, self._sensors], flow

    def _edges(self, room: Floats, tails: Ints, heads: Ints) -> sparse.csr_matrix:
        ends = tails.astype(np.int32), heads.astype(np.int32)
        return sparse.csr_matrix((room.astype(np.int32), ends), shape=(self._sink + 1,) * 2)


def place_stops(
    field: FieldModel, route: Route, uploads_kbit: Floats, at_m: Sequence[float] | None = None
) -> tuple[tuple[PlannedStop, ...], Floats]:
    """Stops that share all the spare time, and the seconds that the uploads need at each.

    They are as few as the uploads allow, unless `at_m` says where they are.
    """
    if not uploads_kbit.any():
        return (), np.zeros(0)
    uploads_kbit = uploads_kbit * field.radio.tries
    demand = np.ceil(uploads_kbit / uploads_kbit.sum() * _UNITS)
    units_per_s = field.costs.radio_kbps / uploads_kbit.sum() * _UNITS
    windows = segments(field, route)
    passes = _Passes(windows, len(demand), units_per_s)
    if at_m is None:
        bends_m = [] if field.pace.is_ideal else route.arc_m[:-1].tolist()
        places_m = bends_m + _places_m(field, route, windows, (demand > 0) & (passes.alone == 0))
        hears = field.radio.heard_at_each(route.at(places_m), _ROUNDING_M)
        at_m = sorted(places_m[k] for k in _fewest_places(hears, passes, demand))
    if not len(at_m):
        return (), np.zeros(0)

    heard = field.radio.heard_at_each(route.at(at_m), _ROUNDING_M)
    places = np.bincount(heard.indices, minlength=len(demand))
    stopping, shares = places > 0, heard.multiply(1 / np.maximum(places, 1)).tocsr()
    need_s = shares @ passes.left_over(demand * ~stopping, demand * stopping) / units_per_s
    spare_s = max(field.tour_limit_s - field.pace.moving_s(route, at_m), 0.0)
    # What is not needed goes where the data is, so that the rates have room to differ.
    data = shares @ demand + 1e-9
    allowance_s = need_s + max(spare_s - need_s.sum(), 1e-3 * spare_s, 1e-9) * data / data.sum()
    allowance_s *= spare_s / allowance_s.sum()
    return tuple(map(PlannedStop, at_m, allowance_s.tolist())), need_s


def contacts_for(
    field: FieldModel, route: Route, windows: list[Window], spells_m: Floats, kbit: Floats
) -> tuple[Contact, ...]:
    """The passes and stops that take exactly this much from each sensor, during its spell."""
    kbit_per_unit, count = kbit.sum() / _UNITS, len(kbit)
    demand = np.ceil(kbit / kbit_per_unit)
    passes = _Passes(windows, count, field.costs.radio_kbps / kbit_per_unit)
    # A bend comes first among equal places, since the vehicle slows down there anyway.
    places_m = [*route.arc_m[:-1].tolist(), *_places_m(field, route, windows, passes.alone == 0)]
    hears = field.radio.heard_at_each(route.at(places_m), _ROUNDING_M)
    at_m = np.repeat(places_m, np.diff(hears.indptr))
    hears.data *= np.abs(at_m - at_m.clip(*spells_m[hears.indices].T)) < 1e-3
    hears.eliminate_zeros()
    chosen = sorted(_fewest_places(hears, passes, demand), key=places_m.__getitem__)
    heard = hears[chosen].toarray() > 0
    left, flow = passes.shared_out(demand * ~heard.any(axis=0), demand * heard.any(axis=0))

    nobody, contacts = np.zeros(0, np.int64), []
    for window, row in zip(windows, flow[1 : count + 1, count + 1 : -1].T.toarray(), strict=True):
        if len(sensors := np.flatnonzero(row > 0)):
            amounts_kbit = row[sensors] * kbit_per_unit
            contacts.append(Contact(window.from_m, window.to_m, 0.0, sensors, amounts_kbit, nobody))
    for place, in_range in zip(chosen, heard, strict=True):
        if len(sensors := np.flatnonzero(in_range & (left > 0))):
            amounts_kbit, stop_m = left[sensors] * kbit_per_unit, places_m[place]
            wait_s = float(amounts_kbit.sum()) / field.costs.radio_kbps
            contacts.append(Contact(stop_m, stop_m, wait_s, sensors, amounts_kbit, nobody))
            left[sensors] = 0
    return in_route_order(contacts)


def _places_m(field: FieldModel, route: Route, windows: list[Window], grazed: Bools) -> list[float]:
    """Where to consider stopping: in each segment, and by each sensor that is only touched."""
    middles_m = [(window.from_m + window.to_m) / 2 for window in windows]
    return middles_m + [field.radio.nearest_m(i, route) for i in np.flatnonzero(grazed).tolist()]


def _fewest_places(hears: sparse.csr_matrix, passes: _Passes, demand: Floats) -> list[int]:
    """A greedy set cover, from which redundant places are then removed."""
    stops = np.zeros(len(demand), np.int64)  # in range of each sensor

    def heard_at(place: int) -> Ints:
        return hears.indices[hears.indptr[place] : hears.indptr[place + 1]]

    def still_short() -> Bools:
        surely = (demand > passes.alone) & (stops == 0)
        return surely if surely.any() else passes.left_over(demand * (stops == 0)) > 0

    chosen, hears = [], hears.astype(float)
    while (short := still_short()).any():
        # Whoever else uploads at the stop frees passing time for its neighbours.
        worth = hears @ (2 * _UNITS * short + demand * (stops == 0))
        if worth.max(initial=0) < 2 * _UNITS:  # no place hears any that is short
            break
        chosen.append(int(worth.argmax()))
        stops[heard_at(chosen[-1])] += 1
    for place in chosen[::-1]:
        stops[heard_at(place)] -= 1
        if still_short().any():
            stops[heard_at(place)] += 1
        else:
            chosen.remove(place)
    return chosen
