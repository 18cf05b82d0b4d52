"""What planners believe about the field, the sensors and the vehicle, with every margin applied."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from mdg_ros.arrays import Floats, Ints
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.pace import Pace
from mdg_ros.planning.radio import Radio
from mdg_ros.scenario.model import DAY_S, Scenario

if TYPE_CHECKING:
    from shapely import MultiPolygon, Polygon

DUTY_WINDOW_S = 3600.0
_DUTY_FOR_DATA = 0.85  # the rest is for hellos, answers to the vehicle, and visits that come early


@dataclass(frozen=True, eq=False)
class Costs:
    """What data costs in energy, and the limits on it. Arrays have a value for each sensor."""

    tx_j_per_kbit: float
    rx_j_per_kbit: float
    radio_kbps: float
    sense_j_per_kbit: Floats
    idle_w: Floats
    max_rate_kbps: Floats
    max_upload_kbit: Floats
    """Of one period's data."""
    airtime_share: float = 1.0
    """Of the time, for which plans keep a sensor on the air."""
    max_visit_kbit: float = math.inf
    """What the duty cycle lets a sensor upload at one visit."""

    @property
    def own_j_per_kbit(self) -> Floats:
        """To sense and send."""
        return self.sense_j_per_kbit + self.tx_j_per_kbit

    @property
    def sender_share(self) -> float:
        """Of the energy that a failed attempt wastes."""
        return self.tx_j_per_kbit / self.relay_j_per_kbit

    @property
    def relay_j_per_kbit(self) -> float:
        """To receive and send."""
        return self.rx_j_per_kbit + self.tx_j_per_kbit


@dataclass(frozen=True, eq=False)
class FieldModel:
    radio: Radio
    depot: Floats
    costs: Costs
    period_s: float
    pace: Pace
    tour_limit_s: float
    obstacles: tuple[Polygon, ...] = ()
    boundary: Polygon | MultiPolygon | None = None
    """It leaves out ground that is too steep, or has no heights."""
    clearance_m: float = 0.0
    position_error_m: float = 0.0
    """Keep this much further from obstacles and the boundary, where the depot allows."""
    time_margin: float = 0.0
    """The share of a sortie's time that plans leave unused."""
    recharge_s: float = 0.0
    pads: bool = False
    """Whether a sortie's contacts get time to spare, as a vehicle that really flies them needs."""
    whole: FieldModel | None = None
    """If these are only some of a field's sensors, that field. Its ground is theirs too."""

    @classmethod
    def of(cls, scenario: Scenario) -> FieldModel:
        s, hardware = scenario.settings, scenario.hardware
        error_m, tries = s.vehicle.position_error_m or 0.0, 1 / (1 - s.radio.loss)
        costs = Costs(
            tx_j_per_kbit=s.radio.tx_j_per_kbit * tries,
            rx_j_per_kbit=s.radio.rx_j_per_kbit * tries,
            radio_kbps=s.radio.rate_kbps / tries,
            sense_j_per_kbit=hardware.sense_j_per_kbit,
            idle_w=hardware.idle_w,
            max_rate_kbps=hardware.max_rate_kbps,
            # A buffer also holds the previous period's data, until a tour has collected it.
            max_upload_kbit=hardware.buffer_kbit / 2,
        )
        if (duty := s.radio.duty_cycle or 1.0) < 1:
            share = duty * _DUTY_FOR_DATA
            visit_kbit = share * DUTY_WINDOW_S * costs.radio_kbps
            costs = replace(costs, airtime_share=share, max_visit_kbit=visit_kbit)
        return cls(
            radio=Radio.of(scenario, error_m),
            depot=scenario.depot,
            costs=costs,
            period_s=s.mission.period_s,
            pace=Pace.of(scenario),
            tour_limit_s=longest_sortie_s(scenario) * (1 - (s.vehicle.time_margin or 0.0)),
            obstacles=scenario.obstacles,
            boundary=scenario.passable,
            clearance_m=s.vehicle.clearance_m,
            position_error_m=error_m,
            time_margin=s.vehicle.time_margin or 0.0,
            recharge_s=s.vehicle.recharge_s or 0.0,
            pads=scenario.is_mission,
        )

    @property
    def speed_mps(self) -> float:
        return self.pace.speed_mps

    @property
    def longest_route_m(self) -> float:
        """That fits the time limit if it has no corner and no stop."""
        return max(self.tour_limit_s - self.pace.ends_s, 0.0) * self.pace.cruise_mps

    @property
    def xy(self) -> Floats:
        return self.radio.xy

    def among(self, sensors: Ints) -> FieldModel:
        """For the geometry of these sensors alone, numbered from 0."""
        return replace(self, radio=self.radio.among(sensors), whole=self.whole or self)

    def along(self, route: Route) -> FieldModel:
        """With each sensor heard only where it is heard best on this route."""
        radio = self.radio.along(route)
        return self if radio is self.radio else replace(self, radio=radio)

    def power_w(self, budget_j: Floats) -> Floats:
        """What a budget leaves for data once sleep is paid for."""
        return np.maximum(budget_j / self.period_s - self.costs.idle_w, 0.0)

    def direct_kbps(self, budget_j: Floats) -> Floats:
        """The rate that a budget buys with the sink always in range."""
        rate_kbps = self.power_w(budget_j) / self.costs.own_j_per_kbit
        return np.minimum(rate_kbps, self.costs.max_rate_kbps)


def longest_sortie_s(scenario: Scenario) -> float:
    """With no margin. It is finite even for a vehicle that never tires."""
    mission, vehicle = scenario.settings.mission, scenario.settings.vehicle
    room_s = mission.period_s - (vehicle.recharge_s or 0.0)
    if scenario.settings.in_rounds:
        room_s = min(mission.open_s, max(mission.max_age_s or mission.period_s, DAY_S))
    return min(room_s, vehicle.endurance_s or math.inf)
