"""The stops and passes that a tour really makes, and who uploads how much in each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mdg_ros.arrays import Floats, Ints
from mdg_ros.planning.route import Route
from mdg_ros.planning.site import Site
from mdg_ros.planning.windows import Window

_NOBODY: Ints = np.zeros(0, np.int64)


@dataclass(frozen=True, eq=False)
class Contact:
    from_m: float
    to_m: float
    wait_s: float
    """Zero for a pass."""
    sensors: Ints
    kbit: Floats
    listed: Ints
    """If not empty, the only sensors that may upload at this stop."""


def contacts_of(
    site: Site, windows: Sequence[Window], sensor: Ints, window: Ints, kbit: Floats
) -> tuple[Contact, ...]:
    """The windows that carry data, in route order. A stop lasts as long as its uploads."""
    order = np.argsort(window, kind="stable")
    used, starts = np.unique(window[order], return_index=True)
    found = []
    for index, rows in zip(used, np.split(order, starts[1:]), strict=False):
        w = windows[index]
        wait_s = float(kbit[rows].sum()) / site.costs.radio_kbps if w.is_stop else 0.0
        listed = w.sensors if w.is_listed else _NOBODY
        found.append(Contact(w.from_m, w.to_m, wait_s, sensor[rows], kbit[rows], listed))
    return _in_route_order(found)


def uploads_kbit(contacts: Sequence[Contact], sensor_count: int) -> Floats:
    total = np.zeros(sensor_count)
    for contact in contacts:
        np.add.at(total, contact.sensors, contact.kbit)
    return total


def tour_time_s(site: Site, route: Route, contacts: Sequence[Contact]) -> float:
    return route.length_m / site.speed_mps + sum(contact.wait_s for contact in contacts)


def with_backlog(
    site: Site, route: Route, contacts: Sequence[Contact], backlog_kbit: Floats
) -> tuple[tuple[Contact, ...], Floats]:
    """Spend a tour's spare time on waiting for older data. Also returns how much of it fits."""
    sensors = np.flatnonzero(backlog_kbit > 0)
    stops = {contact.from_m: contact for contact in contacts if contact.wait_s > 0}
    places_m: dict[int, float] = {}
    for sensor in sensors.tolist():
        known_m = [*stops, *places_m.values()]
        for along_m in (known_m, [route.nearest_m(site.xy[sensor])]):
            gap_m = np.linalg.norm(route.at(along_m) - site.xy[sensor], axis=1)
            if len(along_m) and gap_m.min() <= site.sink_range_m + 1e-4:
                places_m[sensor] = along_m[gap_m.argmin()]
                break

    carried_kbit = np.zeros_like(backlog_kbit)
    carried_kbit[list(places_m)] = backlog_kbit[list(places_m)]
    spare_kbit = (site.tour_limit_s - tour_time_s(site, route, contacts)) * site.costs.radio_kbps
    if not places_m or spare_kbit <= 0:
        return tuple(contacts), np.zeros_like(backlog_kbit)
    carried_kbit *= min(spare_kbit / carried_kbit.sum(), 1.0)

    others = [c for c in contacts if stops.get(c.from_m) is not c]
    for sensor, at_m in places_m.items():
        stop = stops.get(at_m, Contact(at_m, at_m, 0.0, _NOBODY, np.zeros(0), _NOBODY))
        stops[at_m] = replace(
            stop,
            wait_s=stop.wait_s + carried_kbit[sensor] / site.costs.radio_kbps,
            sensors=np.append(stop.sensors, sensor),
            kbit=np.append(stop.kbit, carried_kbit[sensor]),
            listed=np.union1d(stop.listed, [sensor]) if len(stop.listed) else _NOBODY,
        )
    return _in_route_order([*others, *stops.values()]), carried_kbit


def _in_route_order(contacts: Sequence[Contact]) -> tuple[Contact, ...]:
    return tuple(sorted(contacts, key=lambda contact: (contact.from_m, contact.to_m)))
