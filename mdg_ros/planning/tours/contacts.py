"""Windows are a tour's chances to upload (22), and contacts are the windows that carry data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from mdg_ros.arrays import Floats, Ints
from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.tours.tour import Tour

_ROUNDING_M = 1e-4
MOMENT_S = 0.05  # too short a pass to count on


@dataclass(frozen=True, eq=False)
class Window:
    """A stretch of time during all of which the sink can hear each of `sensors`."""

    from_m: float
    to_m: float
    seconds: float
    sensors: Ints
    is_stop: bool = False
    is_listed: bool = False
    """Others may be in range of this stop, but only `sensors` may upload."""


def segments(field: FieldModel, route: Route) -> list[Window]:
    """Cut the route wherever a sensor, a virtual aggregation node, enters or leaves range."""
    return list(_segments(field, route.points.tobytes()))


@lru_cache(maxsize=2)  # a tour is mostly kept from period to period
def _segments(field: FieldModel, points: bytes) -> list[Window]:
    route = Route(np.frombuffer(points))
    found: list[Window] = []
    for start, end, offset_m in zip(route.points, route.points[1:], route.arc_m, strict=False):
        if np.linalg.norm(end - start) <= _ROUNDING_M:
            continue
        enter_m, leave_m = field.radio.spans_m(start, end)
        crossed = leave_m > enter_m
        near, enter_m, leave_m = (
            field.radio.disks.sensor[crossed],
            enter_m[crossed],
            leave_m[crossed],
        )
        speed_mps = float(field.pace.top_mps(np.linalg.norm(end - start)))
        cuts_m = np.unique(np.concatenate([enter_m, leave_m])).tolist()
        for low_m, high_m in zip(cuts_m, cuts_m[1:], strict=False):
            heard = near[(enter_m <= low_m) & (leave_m >= high_m)]
            if not len(heard) or high_m - low_m <= _ROUNDING_M:
                continue
            from_m, to_m = offset_m + low_m, offset_m + high_m
            if field.radio.known_disks is not None:  # a sensor's disks overlap
                heard = np.unique(heard)
                if found and found[-1].to_m == from_m and np.array_equal(found[-1].sensors, heard):
                    from_m = found.pop().from_m
            found.append(Window(from_m, to_m, (to_m - from_m) / speed_mps, heard))
    return found


def visits(field: FieldModel, route: Route) -> tuple[list[Window], Floats]:
    """The segments, with each sensor only in its longest spell in range; and that spell's two ends.

    So a sensor is served at about the same point of every sortie, however much it holds.
    """
    found = segments(field, route)
    longest_m, latest_m = np.full((2, len(field.xy), 2), -1.0)
    for window in found:
        who = window.sensors
        latest_m[who[latest_m[who, 1] < window.from_m - 10 * _ROUNDING_M], 0] = window.from_m
        latest_m[who, 1] = window.to_m
        longer = who[np.diff(latest_m[who] - longest_m[who])[:, 0] > 0]
        longest_m[longer] = latest_m[longer]
    for sensor in np.flatnonzero(longest_m[:, 0] < 0).tolist():  # the route only touches its range
        longest_m[sensor] = field.radio.nearest_m(sensor, route)
    within = (
        replace(
            w,
            sensors=w.sensors[
                (longest_m[w.sensors, 0] <= w.from_m) & (w.to_m <= longest_m[w.sensors, 1])
            ],
        )
        for w in found
    )
    return [
        window for window in within if len(window.sensors) and window.seconds > MOMENT_S
    ], longest_m


def windows(field: FieldModel, tour: Tour) -> list[Window]:
    """The segments in route order, then the stops in route order."""
    found = segments(field, tour.route) if tour.uploads_in_passing else []
    places = tour.route.at([stop.at_m for stop in tour.stops])
    hears = field.radio.heard_at_each(places, _ROUNDING_M)
    in_range = np.split(hears.indices.astype(np.int64), hears.indptr[1:-1])
    for stop, heard in zip(tour.stops, in_range, strict=False):
        listed = stop.sensors is not None
        if stop.sensors is not None:
            heard = heard[np.isin(heard, stop.sensors)]
        if len(heard) and stop.allowance_s > 0:
            found.append(Window(stop.at_m, stop.at_m, stop.allowance_s, heard, True, listed))
    return found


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


def uploads_kbit(contacts: Sequence[Contact], sensor_count: int) -> Floats:
    total = np.zeros(sensor_count)
    for contact in contacts:
        np.add.at(total, contact.sensors, contact.kbit)
    return total


def with_backlog(
    field: FieldModel, route: Route, contacts: Sequence[Contact], backlog_kbit: Floats
) -> tuple[tuple[Contact, ...], Floats]:
    """Spend a tour's spare time on waiting for older data. Also returns how much of it fits."""
    sensors = np.flatnonzero(backlog_kbit > 0)
    stops = {contact.from_m: contact for contact in contacts if contact.wait_s > 0}
    places_m: dict[int, float] = {}
    for sensor in sensors.tolist():
        known_m = [*stops, *places_m.values()]
        for along_m in (known_m, [field.radio.nearest_m(sensor, route)]):
            places = route.at(along_m)
            if (is_heard := field.radio.hears(sensor, places, _ROUNDING_M)).any():
                gap_m = np.where(is_heard, np.hypot(*(places - field.xy[sensor]).T), np.inf)
                places_m[sensor] = along_m[gap_m.argmin()]
                break

    def spare_s() -> float:
        moving_s = field.pace.moving_s(route, [*stops, *places_m.values()])
        return field.tour_limit_s - moving_s - sum(stop.wait_s for stop in stops.values())

    if spare_s() <= 0:  # there may still be time at the stops that it makes anyway
        places_m = {sensor: at_m for sensor, at_m in places_m.items() if at_m in stops}
    carried_kbit = np.zeros_like(backlog_kbit)
    carried_kbit[list(places_m)] = backlog_kbit[list(places_m)]
    spare_kbit = spare_s() * field.costs.radio_kbps
    if not places_m or spare_kbit <= 0:
        return tuple(contacts), np.zeros_like(backlog_kbit)
    tries = field.radio.tries
    carried_kbit *= min(spare_kbit / (carried_kbit * tries).sum(), 1.0)

    others = [c for c in contacts if stops.get(c.from_m) is not c]
    for sensor, at_m in places_m.items():
        stop = stops.get(at_m, Contact(at_m, at_m, 0.0, _NOBODY, np.zeros(0), _NOBODY))
        stops[at_m] = replace(
            stop,
            wait_s=stop.wait_s + carried_kbit[sensor] * tries[sensor] / field.costs.radio_kbps,
            sensors=np.append(stop.sensors, sensor),
            kbit=np.append(stop.kbit, carried_kbit[sensor]),
            listed=np.union1d(stop.listed, [sensor]) if len(stop.listed) else _NOBODY,
        )
    return in_route_order([*others, *stops.values()]), carried_kbit


def in_route_order(contacts: Sequence[Contact]) -> tuple[Contact, ...]:
    return tuple(sorted(contacts, key=lambda contact: (contact.from_m, contact.to_m)))
