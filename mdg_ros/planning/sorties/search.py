"""The shortest set of routes that pass in range of some sensors, within each vehicle's limits."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy.spatial import cKDTree

from mdg_ros.arrays import Bools, Floats, Ints
from mdg_ros.planning.cores import in_parallel, turns
from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.geometry.free_space import free_space_of, reachable_disks
from mdg_ros.planning.geometry.hills import hills_of
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.sorties import kernel
from mdg_ros.planning.sorties.anneal import anneal, cost_m, recreate
from mdg_ros.planning.sorties.sortie import Fleet
from mdg_ros.planning.tours.close_enough import shortest_tour
from mdg_ros.planning.tours.paper.shorten import Lens, shorten
from mdg_ros.planning.tours.settle import settled

_NEIGHBOURS = 24
_MOST_WITH_DETOURS = 600
_BATCH_STEPS = 100
# Temperatures, in typical gaps between sensors. A round in use is only warmed a little.
_HOT, _REHEAT, _SET, _WARM, _COLD = 6.0, 0.5, 0.15, 0.04, 0.02
_PAIRS, _STARTS_SHARE = 10, 0.7
_LEAST_PRICE, _MOST_PRICE = 2.0, 100.0  # of a second too many, in seconds of driving
_HAIR_M = 1e-4


class Reach:
    """Where one vehicle can hear each sensor, and what a sortie to that sensor alone takes."""

    def __init__(self, field: FieldModel) -> None:
        self._field, self._free_space = field, free_space_of(field)
        # Of each sensor's disks, rounds use the deepest of the best that can be reached.
        disks, (places, depth_m) = field.radio.disks, reachable_disks(field)
        order = np.lexsort((-depth_m, -disks.delivery, depth_m < _HAIR_M, disks.sensor))
        sensors, first = np.unique(disks.sensor[order], return_index=True)
        self.disk_xy, self.centres = field.xy.astype(float), self._free_space.nearest(field.xy)
        self.disk_m, self.radii_m, self.delivery = np.full((3, len(field.xy)), -1.0)
        chosen = order[first]
        self.disk_xy[sensors], self.disk_m[sensors] = (
            disks.xy[chosen],
            disks.radius_m[chosen] - _HAIR_M,
        )
        self.centres[sensors], self.radii_m[sensors] = places[chosen], depth_m[chosen] - _HAIR_M
        self.delivery[sensors] = disks.delivery[chosen]
        straight_m = np.linalg.norm(self.centres - field.depot, axis=1)
        self.depot_detours_m = self._detours_m(field.depot[None], self.centres)[0]
        there_m = np.maximum(straight_m - self.radii_m, 0.0) + self.depot_detours_m
        pace = field.pace
        self.alone_s = 2 * there_m / pace.cruise_mps + pace.ends_s + pace.bend_s(math.pi)
        self.within: Bools = (self.radii_m >= 0) & (self.alone_s < 0.99 * field.tour_limit_s)

    def detours_m(self, sensors: Ints) -> Floats:
        """What the ground adds to the leg between any two of these sensors and, last, the depot."""
        found = np.zeros((len(sensors) + 1,) * 2)
        found[-1, :-1] = found[:-1, -1] = self.depot_detours_m[sensors]
        if len(self.centres) <= _MOST_WITH_DETOURS:
            found[:-1, :-1] = self._all_detours_m[np.ix_(sensors, sensors)]
        return found

    @cached_property
    def _all_detours_m(self) -> Floats:
        return self._detours_m(self.centres, self.centres)

    def _detours_m(self, starts: Floats, ends: Floats) -> Floats:
        straight_m = np.linalg.norm(starts[:, None] - ends, axis=2)
        found_m, pace = self._free_space.distances_m(starts, ends), self._field.pace
        if not pace.cruise.is_level:
            hills = hills_of(self._free_space, pace.cruise, pace.speed_mps)
            found_m = np.fmax(found_m, hills.level_m(starts, ends))
        return np.maximum(found_m - straight_m, 0.0)


@lru_cache(maxsize=64)
def reach_of(field: FieldModel) -> Reach:
    return Reach(field)


def within_reach(fleet: Fleet) -> Bools:
    return np.any([reach_of(field).within for field in fleet.values()], axis=0)


@dataclass(frozen=True, eq=False)
class Trip:
    """A sortie before it is timed: its sensors in the order visited, and a way past them."""

    vehicle: str
    sensors: Ints
    route: Route


def shortest_trips(
    fleet: Fleet,
    sensors: Ints,
    service_s: Floats,
    room_s: float,
    rng: np.random.Generator,
    *,
    start: Sequence[Trip] = (),
    effort: float = 1.0,
    seconds: float | None = None,
    most_share: float = 1.0,
) -> list[Trip]:
    """Trips that visit `sensors`, each of which some vehicle must be able to reach.

    `service_s` is the time that each of the field's sensors adds to a trip. A vehicle's trips and
    recharging should fit into `room_s`; where they cannot, the overrun is kept small and shared.
    A sensor gets at most `most_share` of the time that a sortie to it alone would have to spare.
    The work is a fixed count times `effort`, unless `seconds` sets it by the clock.
    """
    if not len(sensors):
        return []
    names, xy = list(fleet), next(iter(fleet.values())).xy[sensors]
    gaps_m, near = cKDTree(xy).query(xy, [*range(1, min(_NEIGHBOURS, len(xy)) + 1)])
    near = np.ascontiguousarray(near, np.int64)
    speed_mps = float(np.mean([field.speed_mps for field in fleet.values()]))
    blank = _blank_draft(fleet, sensors, service_s, room_s, most_share)
    site = {sensor: i for i, sensor in enumerate(sensors.tolist())}
    orders = [
        (names.index(trip.vehicle), [site[s] for s in trip.sensors.tolist() if s in site])
        for trip in start
        if trip.vehicle in fleet
    ]
    first = _drafted(blank, orders, len(sensors) + len(orders) + 1)
    # The first draft keeps every endurance, so there is always a round to return.
    for index, sortie in enumerate(first.sorties):
        limit_s, depot = first.vehicles[sortie["vehicle"]]["limit_s"], len(sensors) + index
        while sortie["out_s"] > limit_s and sortie["visits"]:
            kernel.unlink(first, int(first.nodes[depot]["before"]))
    recreate(first, near, np.empty(len(xy), np.int64), np.array([1e12, 2 * speed_mps]), rng)
    orders = _orders(first)
    slots = len(orders) + max(len(orders) // 2, 4) + len(fleet)
    best = _drafted(blank, orders, slots, first.nodes["point"])

    gap_m = float(gaps_m[:, min(1, len(xy) - 1)].mean()) + 1e-3
    prices = np.full(2, 2 * _LEAST_PRICE * speed_mps)
    anneal((best, best, best), near, 0, 0.0, prices, rng)  # compiles before the clock starts

    def run(
        hot: float, cold: float, share: float, rng: np.random.Generator
    ) -> tuple[kernel.Draft, Floats]:
        drafts, own = tuple(_copied(best) for _ in range(3)), prices.copy()
        for done in _batches(len(sensors), effort * share, seconds and seconds * share):
            heat_m = gap_m * hot * (cold / hot) ** done
            kept = np.array(anneal(drafts, near, _BATCH_STEPS, heat_m, own, rng))
            own *= np.where(kept > 0.3 * _BATCH_STEPS, 0.95, 1.1)
            own.clip(_LEAST_PRICE * speed_mps, _MOST_PRICE * speed_mps, out=own)
        return drafts[2], own

    if start or effort < 1:
        best, _ = run(_WARM if start else _HOT, _COLD, 1.0, rng)
    else:
        # Which sorties there are is settled while it is hot, so pairs of starts compete.
        share = _STARTS_SHARE / _PAIRS / (2 if seconds is None else turns(2))
        for _ in range(_PAIRS):
            rngs = [np.random.default_rng(rng.integers(2**63)) for _ in range(2)]
            pair = in_parallel([partial(run, _HOT, _SET, share, own) for own in rngs])
            best, prices = min(pair, key=lambda found: cost_m(found[0]))
        best, _ = run(_REHEAT, _COLD, 1 - _STARTS_SHARE, rng)

    points = best.nodes["point"]
    return [
        trip
        for vehicle, order in _orders(best)
        for trip in _driven(names[vehicle], fleet[names[vehicle]], sensors[order], points[order])
    ]


def _batches(sites: int, effort: float, seconds: float | None) -> Iterator[float]:
    """Before each batch of steps, the share of the search that is done."""
    if seconds is None:
        count = math.ceil(effort * min(4 * sites**2, 1000 * sites, 200_000) / _BATCH_STEPS)
        yield from (batch / count for batch in range(count))
        return
    began_s = time.monotonic()
    while (spent_s := time.monotonic() - began_s) < seconds:
        yield spent_s / seconds


def _blank_draft(
    fleet: Fleet, sensors: Ints, service_s: Floats, room_s: float, most_share: float
) -> kernel.Draft:
    vehicles = np.zeros(len(fleet), kernel.VEHICLE)
    disks = np.zeros((len(fleet), len(sensors)), kernel.DISK)
    left_s = np.zeros(disks.shape)
    for row, field in enumerate(fleet.values()):
        reach, sure = reach_of(field), 1 - field.time_margin
        start_s = field.pace.ends_s
        limits = (field.tour_limit_s - start_s, field.recharge_s * sure + start_s, room_s * sure)
        vehicles[row] = (complex(*field.depot), field.pace.cruise_mps, *limits, 0.0)
        disks["centre"][row] = reach.centres[sensors] @ (1, 1j)
        disks["radius_m"][row] = np.where(reach.within, reach.radii_m, -1.0)[sensors]
        disks["service_s"][row] = field.pace.bend_s(1.0)
        left_s[row] = ((0.995 * field.tour_limit_s - reach.alone_s) * reach.within)[sensors]
    disks["service_s"] += np.minimum(service_s[sensors], most_share * left_s.max(axis=0))
    detours_m = np.zeros((0, 0, 0), np.float32)
    if any(len(free_space_of(f).corners) or not f.pace.cruise.is_level for f in fleet.values()):
        each = [reach_of(field).detours_m(sensors).astype(np.float32) for field in fleet.values()]
        detours_m = np.array(each)
    return kernel.Draft(vehicles[:0], vehicles[:0], vehicles, disks, detours_m)


def _drafted(
    blank: kernel.Draft,
    orders: Sequence[tuple[int, list[int]]],
    slots: int,
    points: np.ndarray | None = None,
) -> kernel.Draft:
    count = blank.disks.shape[1]
    nodes = np.zeros(count + slots, kernel.NODE)
    nodes["before"] = nodes["after"] = np.arange(len(nodes))
    nodes["sortie"] = np.maximum(np.arange(len(nodes)) - count, kernel.UNPLACED)
    nodes["point"][:count] = blank.disks["centre"][0] if points is None else points[:count]
    sorties = np.zeros(slots, kernel.SORTIE)
    draft = blank._replace(nodes=nodes, sorties=sorties, vehicles=blank.vehicles.copy())
    for index, (vehicle, order) in enumerate(orders):
        kernel.assign(draft, index, vehicle)
        kernel.extend(draft, index, np.array(order, np.int64), 0, len(order), 1)
        for site in order * (10 * (points is None)):
            kernel.pull(draft, site)
    return draft


def _copied(draft: kernel.Draft) -> kernel.Draft:
    nodes, sorties, vehicles = draft.nodes.copy(), draft.sorties.copy(), draft.vehicles.copy()
    return draft._replace(nodes=nodes, sorties=sorties, vehicles=vehicles)


def _orders(draft: kernel.Draft) -> list[tuple[int, list[int]]]:
    """Each sortie's vehicle and sites."""
    after, count, found = draft.nodes["after"].tolist(), draft.disks.shape[1], []
    for index in np.flatnonzero(draft.sorties["visits"]).tolist():
        order = [after[count + index]]
        while after[order[-1]] < count:
            order.append(after[order[-1]])
        found.append((int(draft.sorties["vehicle"][index]), order))
    return found


def _driven(vehicle: str, field: FieldModel, sensors: Ints, points: np.ndarray) -> list[Trip]:
    """Pull a drafted sortie tight on free ground. One that the ground makes too long is halved."""
    reach, free_space = reach_of(field), free_space_of(field).sketch
    places = np.vstack([field.depot, np.column_stack([points.real, points.imag]), field.depot])
    centres = np.vstack([field.depot, reach.disk_xy[sensors]])
    radii_m = np.append(0.0, reach.disk_m[sensors])
    line = shortest_tour(centres, radii_m, start=places[:-1], effort=0.05).route
    if not free_space.sees(line[:-1], line[1:]).all():
        inner = places[1:-1]
        is_hidden = ~free_space.sees(inner, reach.centres[sensors] + 1e-9)
        inner[is_hidden] = reach.centres[sensors][is_hidden]
        lenses = [Lens(reach.disk_xy[[i]], reach.disk_m[i]) for i in sensors.tolist()]
        places = shorten(free_space, places, lenses, radii_m.max())
        line = _straightened(field, free_space.through(places)[0], sensors)
    route = settled(field.among(sensors), Route(line))
    if field.pace.level_m(route.points) > field.longest_route_m and len(sensors) > 1:
        halves = np.array_split(np.arange(len(sensors)), 2)
        return [t for half in halves for t in _driven(vehicle, field, sensors[half], points[half])]
    return [Trip(vehicle, sensors, route)]


def _straightened(field: FieldModel, line: Floats, sensors: Ints) -> Floats:
    """Without the bends that no sensor and no obstacle needs, since each bend costs time."""
    radio, free_space, bend = field.radio.among(sensors), free_space_of(field).sketch, 1
    while bend < len(line) - 1:
        shorter = np.delete(line, bend, axis=0)
        is_free = free_space.sees(line[bend - 1], line[bend + 1])
        if is_free and (radio.delivery_along(shorter) >= reach_of(field).delivery[sensors]).all():
            line = shorter
        else:
            bend += 1
    return line
