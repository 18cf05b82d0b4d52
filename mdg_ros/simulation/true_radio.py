"""The radio as it really is in a simulation: the circle, tables, or an uneven one made up."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.planning.geometry.cruise import Cruise
from mdg_ros.planning.radio import ROUNDING_M
from mdg_ros.planning.sight import antenna_at
from mdg_ros.scenario.model import Scenario
from mdg_ros.scenario.radio_tables import LEAST_DELIVERY, RadioTables
from mdg_ros.scenario.settings import WorldSettings

# Delivery is a logistic curve of the signal's margin, and is a half at the margin 0.
_EDGE_DB = 1.2
_SURE_DB = 6.0  # the least margin behind a table's delivery of 1
_WAVES = 48


class TrueRadio:
    """Sensors are indices. A delivery is there and back, and leaves out `radio.loss`."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, settings = scenario, scenario.settings
        self._world = world = settings.world or WorldSettings()
        self._tables = RadioTables.of(world.links, world.coverage, scenario.index, "world")
        self._is_made_up = settings.world is not None and not (world.links or world.coverage)
        self._xy, self._range_m = scenario.xy.tolist(), settings.radio.range_m
        self._db_per_decade = 10 * (world.path_loss_exponent or 3.0)
        self._cruises = {name: Cruise.of(own) for name, own in scenario.vehicles.items()}
        self._link = lru_cache(1 << 18)(self._unfaded_link)

    def coverage(self, sensor: int, x_m: float, y_m: float, vehicle: str, fade_db: float) -> float:
        cruise = self._cruises.get(vehicle) or Cruise(terrain=self._scenario.terrain)
        if cruise.terrain:
            antenna = antenna_at(cruise, np.array([x_m, y_m]))
            margin_db = self._margin_over_terrain_db(sensor, antenna)
        else:
            there = (x_m, y_m, cruise.altitude_m)
            margin_db = self._margin_db(math.dist((*self._xy[sensor], 0.0), there))
        if self._world.coverage:
            table = self._tables.coverage.get(sensor)
            return _faded(table.at_one(x_m, y_m) if table else 0.0, margin_db, fade_db)
        if self._is_made_up:
            margin_db += self._shadowing_db(sensor, x_m, y_m) + self._hardware_db[sensor]
            return _delivery(margin_db - fade_db)
        return float(margin_db >= fade_db)

    def link(self, one: int, other: int, fade_db: float) -> float:
        share, margin_db = self._link(one, other)
        if self._world.links:
            return _faded(share, margin_db, fade_db)
        return _delivery(margin_db - fade_db) if self._is_made_up else float(margin_db >= fade_db)

    @cached_property
    def neighbours(self) -> list[list[int]]:
        """For each sensor, all that it could ever hear."""
        from scipy.spatial import cKDTree

        within_m = self._range_m * (3.0 if self._is_made_up else 1.0) + ROUNDING_M
        pairs = self._tables.links or cKDTree(self._scenario.xy).query_pairs(within_m)
        found: list[set[int]] = [set() for _ in self._xy]
        for one, other in pairs:
            if self.link(one, other, 0.0):
                found[one].add(other)
                found[other].add(one)
        return [sorted(others) for others in found]

    def _unfaded_link(self, one: int, other: int) -> tuple[float, float]:
        margin_db = self._margin_db(math.dist(self._xy[one], self._xy[other]))
        if terrain := self._scenario.terrain:
            antenna = terrain.on_ground(self._scenario.xy[other])
            margin_db = self._margin_over_terrain_db(one, antenna)
        if self._is_made_up:
            there, back = (
                self._shadowing_db(a, *self._xy[b]) for a, b in ((one, other), (other, one))
            )
            hardware_db = self._hardware_db[one] + self._hardware_db[other]
            margin_db += (there + back + hardware_db) / math.sqrt(2)
        return self._tables.both_ways(one, other), margin_db

    def _margin_db(self, distance_m: float) -> float:
        return self._db_per_decade * math.log10(
            (self._range_m + ROUNDING_M) / max(distance_m, 0.01)
        )

    def _margin_over_terrain_db(self, sensor: int, antenna: Floats) -> float:
        terrain = self._scenario.terrain
        assert terrain is not None
        own = terrain.on_ground(self._scenario.xy[sensor])
        return self._margin_db(math.dist(own, antenna)) - float(terrain.shadow_db(own, antenna))

    def _shadowing_db(self, sensor: int, x_m: float, y_m: float) -> float:
        """A Gaussian field for each sensor, as a sum of plane waves."""
        east, north, phase = self._waves[sensor]
        spread_db = 4.0 if self._world.shadowing_db is None else self._world.shadowing_db
        total = np.cos(east * x_m + north * y_m + phase).sum().item()
        return spread_db * math.sqrt(2 / _WAVES) * total

    @cached_property
    def _waves(self) -> Floats:
        """Their wave numbers make the correlation fall as exp(-distance / decorrelation_m)."""
        rng, shape = self._rng(0), (len(self._xy), _WAVES)
        length_m = self._world.decorrelation_m or self._range_m / 2
        # The shortest waves are left out, since a radio averages over a few metres.
        number = np.sqrt(rng.uniform(0.15, 1, shape) ** -2 - 1) / length_m
        heading, phase = rng.uniform(0, math.tau, (2, *shape))
        return np.stack([number * np.cos(heading), number * np.sin(heading), phase], axis=1)

    @cached_property
    def _hardware_db(self) -> list[float]:
        spread_db = 1.0 if self._world.hardware_db is None else self._world.hardware_db
        return self._rng(1).normal(0, spread_db, len(self._xy)).tolist()

    def _rng(self, stream: int) -> np.random.Generator:
        seed = self._scenario.settings.seed if self._world.seed is None else self._world.seed
        return np.random.default_rng([seed, stream, 2])


def _delivery(margin_db: float) -> float:
    share = (1 + math.tanh(margin_db / _EDGE_DB / 2)) / 2
    return share if share >= LEAST_DELIVERY else 0.0


def _faded(share: float, by_distance_db: float, fade_db: float) -> float:
    """A table has no margins, so they are read back from its deliveries."""
    if share < LEAST_DELIVERY or not fade_db:
        return share if share >= LEAST_DELIVERY else 0.0
    if share < 1:
        return _delivery(_EDGE_DB * math.log(share / (1 - share)) - fade_db)
    return _delivery(max(_SURE_DB, by_distance_db) - fade_db)
