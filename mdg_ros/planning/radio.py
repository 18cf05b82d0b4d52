"""Who hears whom, and how well: sensor to sensor, and sensor to vehicle."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mdg_ros.arrays import Bools, Floats, Ints
from mdg_ros.errors import InputError
from mdg_ros.planning.disks import Disks
from mdg_ros.planning.sight import sighted_links, sure_range_m
from mdg_ros.scenario.model import Scenario
from mdg_ros.scenario.radio_tables import LEAST_DELIVERY

if TYPE_CHECKING:
    from scipy.sparse import csr_matrix

    from mdg_ros.planning.geometry.route import Route

ROUNDING_M = 1e-6
_FAIR_LINK = 0.45  # a poorer link costs more than two good ones


class Links(NamedTuple):
    """Pairs of sensors, with `low` < `high`, in sorted order. Delivery is there and back."""

    low: Ints
    high: Ints
    delivery: Floats

    @classmethod
    def worth_using(cls, delivery: dict[tuple[int, int], float]) -> Links:
        """The fair links, and the best of the poor ones that join what would be apart."""
        from scipy.cluster.hierarchy import DisjointSet

        joined, kept = DisjointSet(i for pair in delivery for i in pair), []
        for pair in sorted(delivery, key=delivery.__getitem__, reverse=True):
            share = delivery[pair]
            if share >= LEAST_DELIVERY and (joined.merge(*pair) or share >= _FAIR_LINK):
                kept.append(pair)
        low, high = np.array(sorted(kept), np.int64).reshape(-1, 2).T
        return cls(low, high, np.array([delivery[pair] for pair in sorted(kept)], float))


@dataclass(frozen=True, eq=False)
class Radio:
    """Sensors are indices. Delivery leaves out `radio.loss`, which is in the costs."""

    xy: Floats
    link_range_m: float
    sink_range_m: float
    """Along the ground, from a sensor to the vehicle."""
    known_disks: Disks | None = None
    known_links: Links | None = None
    """Where these two are None, the ranges hold."""

    @classmethod
    def of(cls, scenario: Scenario, position_error_m: float = 0.0) -> Radio:
        """As the scenario states it: the circle, over any terrain, or a survey."""
        radio = cls.circle(scenario, position_error_m)
        if scenario.survey.coverage or scenario.terrain:
            radio = replace(radio, known_disks=_stated_disks(scenario).shrunk(position_error_m))
        if scenario.survey.links or scenario.terrain:
            radio = replace(radio, known_links=Links.worth_using(stated_links(scenario)))
        return radio

    @classmethod
    def circle(cls, scenario: Scenario, position_error_m: float = 0.0) -> Radio:
        range_m = scenario.settings.radio.range_m
        ground_m = math.sqrt(range_m**2 - scenario.settings.vehicle.altitude_m**2)
        if position_error_m >= ground_m:
            raise InputError(
                f"vehicle.position_error_m ({position_error_m:g} m) leaves nothing of the radio's "
                f"{ground_m:.3g} m range on the ground: lower it, or raise radio.range_m"
            )
        return cls(scenario.xy, range_m, ground_m - position_error_m)

    def among(self, sensors: Ints) -> Radio:
        """For where these sensors are heard, numbered from 0. It keeps no known links."""
        disks = self.known_disks
        if disks is not None:
            number = np.full(len(self.xy), -1)
            number[sensors] = np.arange(len(sensors))
            disks = disks._replace(sensor=number[disks.sensor])
            disks = disks.only(np.argsort(disks.sensor, kind="stable")[(disks.sensor < 0).sum() :])
        return replace(self, xy=self.xy[sensors], known_disks=disks, known_links=None)

    # Sensor to sensor.

    @cached_property
    def links(self) -> Ints:
        """The pairs (i, j), i < j, of sensors that hear each other, in sorted order."""
        if self.known_links is not None:
            return np.column_stack(self.known_links[:2])
        from scipy.spatial import cKDTree

        pairs = cKDTree(self.xy).query_pairs(self.link_range_m, output_type="ndarray")
        return np.unique(pairs.astype(np.int64), axis=0).reshape(-1, 2)

    @property
    def link_delivery(self) -> Floats:
        return np.ones(len(self.links)) if self.known_links is None else self.known_links.delivery

    @cached_property
    def neighbours(self) -> list[dict[int, float]]:
        """For each sensor, the delivery to each of its neighbours."""
        found: list[dict[int, float]] = [{} for _ in self.xy]
        for (low, high), share in zip(
            self.links.tolist(), self.link_delivery.tolist(), strict=True
        ):
            found[low][high] = found[high][low] = share
        return found

    def adjacency(self, among: Bools) -> csr_matrix:
        """The symmetric matrix of the delivery between any two `among` these sensors."""
        from scipy.sparse import csr_matrix

        kept = among[self.links].all(axis=1)
        entries = (self.link_delivery[kept], tuple(self.links[kept].T))
        one_way = csr_matrix(entries, shape=(len(among),) * 2)
        return one_way + one_way.T

    def clusters(self, among: Bools) -> Ints:
        """A label for each sensor, shared by those that can relay to each other `among` these."""
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.adjacency(among), directed=False)[1].astype(np.int64)

    def connected(self, heard: Bools, powered: Bools) -> Bools:
        """The powered sensors that the vehicle hears, and those that can relay to one of them."""
        cluster = self.clusters(powered)
        return np.isin(cluster, cluster[heard & powered])

    # Sensor to vehicle.

    @cached_property
    def disks(self) -> Disks:
        return self.known_disks or Disks.circles(self.xy, self.sink_range_m)

    def best_of(self, which: Bools) -> Floats:
        """Each sensor's best delivery among these of the disks; 0 if it has none there."""
        found = np.zeros(len(self.xy))
        found[self.disks.sensor[which][::-1]] = self.disks.delivery[which][::-1]
        return found

    @cached_property
    def best_delivery(self) -> Floats:
        return self.best_of(np.ones(len(self.disks.sensor), bool))

    @property
    def tries(self) -> Floats:
        """How often each sensor sends a packet, where it is heard best."""
        return tries_of(self.best_delivery, len(self.xy))

    def delivery_at(self, place: ArrayLike, slack_m: float = ROUNDING_M) -> Floats:
        x_m, y_m = np.asarray(place)
        disks = self.disks
        return self.best_of(np.hypot(disks.x_m - x_m, disks.y_m - y_m) <= disks.radius_m + slack_m)

    def heard_at(self, place: ArrayLike, slack_m: float = ROUNDING_M) -> Bools:
        return self.delivery_at(place, slack_m) > 0

    def hears(self, sensor: int, places: ArrayLike, slack_m: float = ROUNDING_M) -> Bools:
        """Whether the vehicle hears this sensor at each of these places."""
        disks, own, xy = self.disks, self._disks_of(sensor), np.asarray(places)
        gap_m = np.hypot(disks.x_m[own] - xy[..., :1], disks.y_m[own] - xy[..., 1:])
        return (gap_m <= disks.radius_m[own] + slack_m).any(axis=-1)

    def hears_at(self, sensor: int, xy: tuple[float, float], slack_m: float = ROUNDING_M) -> bool:
        """The same for one place, and many times quicker."""
        own = self._disk_rows[self._disks_of(sensor)]
        return any(math.dist(centre, xy) <= radius_m + slack_m for centre, radius_m in own)

    def heard_at_each(self, places: Floats, slack_m: float = ROUNDING_M) -> csr_matrix:
        """Places x sensors: 1 where the vehicle hears the sensor."""
        from scipy.sparse import csr_matrix
        from scipy.spatial import cKDTree

        disks, shape = self.disks, (len(places), len(self.xy))
        within_m = disks.radius_m.max(initial=0.0) + slack_m
        near = cKDTree(places).sparse_distance_matrix(
            cKDTree(disks.xy), within_m, output_type="ndarray"
        )
        near = near[near["v"] <= disks.radius_m[near["j"]] + slack_m]
        entries = (np.ones(len(near), np.int32), (near["i"], disks.sensor[near["j"]]))
        return csr_matrix(entries, shape=shape).sign()

    def delivery_along(self, points: Floats) -> Floats:
        """Each sensor's best delivery anywhere on a polyline."""
        return self.best_of(self._touched(points))

    def heard_along(self, points: Floats) -> Bools:
        return self.delivery_along(points) > 0

    def along(self, route: Route) -> Radio:
        """With only the places at which each sensor is heard as well as anywhere on this route."""
        if self.known_disks is None:
            return self
        disks, touched = self.disks, self._touched(route.points)
        is_best = disks.delivery == self.best_of(touched)[disks.sensor]
        return replace(self, known_disks=disks.only(touched & is_best))

    def nearest_disks(self, route: Route) -> Disks:
        """One disk for each sensor that has any: its best on this route, or else off it."""
        if self.known_disks is None:
            return self.disks
        disks, gap_m = self.disks, self._gaps_m(route.points)
        order = np.lexsort((gap_m, -disks.delivery, gap_m > ROUNDING_M, disks.sensor))
        return disks.only(order[np.unique(disks.sensor[order], return_index=True)[1]])

    def nearest_m(self, sensor: int, route: Route) -> float:
        """How far along a route the vehicle is deepest within this sensor's range, or nearest."""
        own = self.disks.only(np.arange(len(self.disks.sensor))[self._disks_of(sensor)])
        if not len(own.sensor):
            return route.nearest_m(self.xy[sensor])
        along_m = [route.nearest_m(centre) for centre in own.xy]
        return along_m[(np.hypot(*(route.at(along_m) - own.xy).T) - own.radius_m).argmin()]

    def spans_m(self, start: Floats, end: Floats) -> tuple[Floats, Floats]:
        """How far along a straight leg it enters and leaves each disk. Equal: never."""
        leg_m, offsets = float(np.linalg.norm(end - start)), self.disks.xy - start
        east, north = (end - start) / leg_m
        ahead_m, aside_m = offsets @ (east, north), offsets @ (-north, east)
        half_m = np.sqrt(np.maximum(self.disks.radius_m**2 - aside_m**2, 0.0))
        return np.clip(ahead_m - half_m, 0.0, leg_m), np.clip(ahead_m + half_m, 0.0, leg_m)

    def _disks_of(self, sensor: int) -> slice:
        return slice(*self._first_disk[sensor : sensor + 2])

    @cached_property
    def _disk_rows(self) -> list[tuple[list[float], float]]:
        return list(zip(self.disks.xy.tolist(), self.disks.radius_m.tolist(), strict=True))

    @cached_property
    def _first_disk(self) -> list[int]:
        return np.searchsorted(self.disks.sensor, np.arange(len(self.xy) + 1)).tolist()

    def _touched(self, points: Floats) -> Bools:
        return self._gaps_m(points) <= ROUNDING_M

    def _gaps_m(self, points: Floats) -> Floats:
        """From a polyline to each disk's rim; negative where it cuts through."""
        disks, corners = self.disks, np.vstack([points, points[-1]]) @ (1, 1j)
        starts, legs, gaps_m = corners[:-1], np.diff(corners), np.zeros(len(disks.sensor))
        inverse = legs.conj() / np.maximum(np.abs(legs) ** 2, 1e-18)
        for first in range(0, len(gaps_m), step := 1 + 50_000 // len(legs)):
            part = slice(first, first + step)
            offsets = (disks.x_m[part] + 1j * disks.y_m[part])[:, None] - starts
            aside = offsets - (offsets * inverse).real.clip(0, 1) * legs
            gaps_m[part] = np.sqrt((aside.real**2 + aside.imag**2).min(axis=1))
        return gaps_m - disks.radius_m


def tries_of(delivery: Floats | None, count: int) -> Floats:
    """How often a packet is sent. It is 1 for a sensor that is not heard, and with no figures."""
    if delivery is None or not len(delivery):
        return np.ones(count)
    return 1 / np.where(delivery > 0, delivery, 1.0)


def stated_range_m(scenario: Scenario) -> Floats:
    """Along the ground, from each sensor to the vehicle, whatever a survey says."""
    if scenario.terrain:
        return sure_range_m(scenario)
    return np.full(len(scenario.ids), Radio.circle(scenario).sink_range_m)


def stated_links(scenario: Scenario) -> dict[tuple[int, int], float]:
    """The survey's, and the circle's between sensors of which the survey names neither."""
    survey = scenario.survey
    named = {sensor for pair in survey.links for sensor in pair}
    pairs, terrain = Radio.circle(scenario).links, scenario.terrain
    delivery = sighted_links(scenario, terrain, pairs) if terrain else np.ones(len(pairs))
    rows = zip(pairs.tolist(), delivery.tolist(), strict=True)
    found = {(i, j): share for (i, j), share in rows if share and not {i, j} & named}
    return found | {(i, j): survey.both_ways(i, j) for i, j in survey.links if i < j}


@lru_cache(maxsize=40)
def _stated_disks(scenario: Scenario) -> Disks:
    range_m = stated_range_m(scenario)
    disks = Disks.circles(scenario.xy, 0.0)._replace(radius_m=range_m).only(range_m > 0)
    return disks.with_maps(scenario, scenario.survey.coverage.items())
