"""The field, the radio and the vehicle as planners see them, with every margin applied."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mdg_ros.arrays import Floats, Ints
from mdg_ros.errors import InputError
from mdg_ros.scenario.model import Scenario

if TYPE_CHECKING:
    from shapely import MultiPolygon, Polygon


@dataclass(frozen=True)
class Costs:
    """What moving one kbit costs any sensor, and the limits that they all share."""

    tx_j_per_kbit: float
    rx_j_per_kbit: float
    sense_j_per_kbit: float
    radio_kbps: float
    idle_w: float = 0.0
    max_rate_kbps: float = math.inf
    max_upload_kbit: float = math.inf
    """Per sensor and period."""


@dataclass(frozen=True, eq=False)
class FieldModel:
    ids: tuple[str, ...]
    xy: Floats
    depot: Floats
    costs: Costs
    period_s: float
    speed_mps: float
    tour_limit_s: float
    link_range_m: float
    sink_range_m: float
    """On the ground, from a sensor to the vehicle."""
    obstacles: tuple[Polygon, ...] = ()
    boundary: Polygon | MultiPolygon | None = None
    clearance_m: float = 0.0
    position_error_m: float = 0.0
    """Keep this much further from obstacles and the boundary, where the depot allows."""

    @classmethod
    def of(cls, scenario: Scenario) -> FieldModel:
        s = scenario.settings
        error_m = s.vehicle.position_error_m or 0.0
        ground_range_m = math.sqrt(s.radio.range_m**2 - s.vehicle.altitude_m**2)
        if error_m >= ground_range_m:
            raise InputError(
                f"vehicle.position_error_m ({error_m:g} m) leaves nothing of the radio's "
                f"{ground_range_m:.3g} m range on the ground: lower it, or raise radio.range_m"
            )
        tries = 1 / (1 - s.radio.loss)
        limit_s = min(s.mission.period_s, s.vehicle.endurance_s or math.inf)
        costs = Costs(
            tx_j_per_kbit=s.radio.tx_j_per_kbit * tries,
            rx_j_per_kbit=s.radio.rx_j_per_kbit * tries,
            sense_j_per_kbit=s.sensor.sense_j_per_kbit,
            radio_kbps=s.radio.rate_kbps / tries,
            idle_w=s.sensor.idle_w,
            max_rate_kbps=s.sensor.max_rate_kbps or math.inf,
            # A sensor fills up for the next tour while it waits for this one.
            max_upload_kbit=(s.sensor.buffer_kbit or math.inf) / 2,
        )
        return cls(
            ids=scenario.ids,
            xy=scenario.xy,
            depot=scenario.depot,
            costs=costs,
            period_s=s.mission.period_s,
            speed_mps=s.vehicle.speed_mps,
            tour_limit_s=limit_s * (1 - (s.vehicle.time_margin or 0.0)),
            link_range_m=s.radio.range_m,
            sink_range_m=ground_range_m - error_m,
            obstacles=scenario.obstacles,
            boundary=scenario.boundary,
            clearance_m=s.vehicle.clearance_m,
            position_error_m=error_m,
        )

    @cached_property
    def links(self) -> Ints:
        """The pairs (i, j), i < j, of sensors that hear each other, in sorted order."""
        from scipy.spatial import cKDTree

        pairs = cKDTree(self.xy).query_pairs(self.link_range_m, output_type="ndarray")
        return np.unique(pairs.astype(np.int64), axis=0).reshape(-1, 2)

    def power_w(self, budget_j: Floats) -> Floats:
        """What a budget leaves for data once sleep is paid for."""
        return np.maximum(budget_j / self.period_s - self.costs.idle_w, 0.0)

    def direct_kbps(self, budget_j: Floats) -> Floats:
        """The rate that a budget buys with the sink always in range."""
        costs = self.costs
        rate_kbps = self.power_w(budget_j) / (costs.sense_j_per_kbit + costs.tx_j_per_kbit)
        return np.minimum(rate_kbps, costs.max_rate_kbps)
