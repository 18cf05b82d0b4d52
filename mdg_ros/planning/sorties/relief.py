"""One-off sorties: to sensors that the round has left behind, or would reach too late."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mdg_ros.arrays import Floats, Ints
from mdg_ros.planning.sorties.search import shortest_trips, within_reach
from mdg_ros.planning.sorties.sortie import Fleet, Sortie, loaded, within_limit
from mdg_ros.planning.timetable import Timetable

_KEPT_SEARCHES = 256

Duties = dict[Sortie, Ints]
"""For each sortie, the sensors whose data counts on it."""


class Relief:
    def __init__(self, timetable: Timetable, seed: int, held_kbit: Callable[[], Floats]) -> None:
        """`held_kbit` gives what each sensor will hold when it is due."""
        self._timetable, self._seed, self._held_kbit = timetable, seed, held_kbit
        self._found: dict[object, list[Sortie]] = {}

    def duties(self, wanted: Ints, fleet: Fleet) -> Duties:
        """The shortest sorties to those of these sensors that these vehicles can reach."""
        sensors = wanted[within_reach(fleet)[wanted]]
        if not len(sensors):
            return {}
        key = (sensors.tobytes(), *fleet.items())
        found = self._found.pop(key, None) or self._search(sensors, fleet)
        self._found[key] = found
        if len(self._found) > _KEPT_SEARCHES:
            del self._found[next(iter(self._found))]
        return {sortie: sortie.sensors for sortie in found}

    def forget(self) -> None:
        """What sensors hold has changed, so sorties must be sized afresh."""
        self._found.clear()

    def _search(self, sensors: Ints, fleet: Fleet) -> list[Sortie]:
        timetable, kbit = self._timetable, np.maximum(self._held_kbit(), 1e-3)
        airtime_s = kbit / timetable.field(0).costs.radio_kbps
        room_s = timetable.room_s(timetable.aim_s) / 4
        # Much is uploaded in passing, so airtime is counted only if the sorties prove too long.
        for service_s in (0 * airtime_s, airtime_s):
            rng = np.random.default_rng(self._seed)
            trips = shortest_trips(fleet, sensors, service_s, room_s, rng, effort=0.1)
            whole = [loaded(fleet[t.vehicle], t.vehicle, t.route, t.sensors, kbit) for t in trips]
            if all(sortie.out_s <= fleet[sortie.vehicle].tour_limit_s for sortie, _ in whole):
                break
        return [within_limit(fleet[s.vehicle], s, contacts)[0] for s, contacts in whole]
