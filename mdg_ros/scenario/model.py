"""A scenario with its files read: everything in metres, seconds and W/m²."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.scenario.settings import HARDWARE_KEYS, LatLon, Settings

if TYPE_CHECKING:
    from shapely import MultiPolygon, Polygon

DAY_S = 86_400.0
LONG_NIGHT_S = 16 * 3600.0
BRIGHTEST_W_M2 = 2_000.0
"""More than the sun gives on the ground, even beside a bright cloud."""


class Sun(Protocol):
    """Irradiance on the mission's own time line, where period 0 begins at `solar.start`."""

    @property
    def past_periods(self) -> int:
        """How many periods before the start are known."""

    @property
    def future_periods(self) -> int | None:
        """How many periods from the start on are known; None if they never run out."""

    @property
    def start_hour(self) -> float:
        """The hour of the day at which period 0 begins."""

    def mean_w_m2(self, first: int, count: int) -> Floats:
        """Mean irradiance of `count` periods from `first`, which is negative for the past.

        Periods that are not known are dark.
        """


@dataclass(frozen=True, eq=False)
class Hardware:
    """The keys under `sensor`, each with a value for every sensor. No limit is infinity."""

    sense_j_per_kbit: Floats
    battery_j: Floats
    panel_m2: Floats
    efficiency: Floats
    initial_j: Floats
    neutral_j: Floats
    reserve_j: Floats
    idle_w: Floats
    max_rate_kbps: Floats
    buffer_kbit: Floats


@dataclass(frozen=True, eq=False)
class Scenario:
    settings: Settings
    """They stand alone: whatever a file held is inline."""
    ids: tuple[str, ...]
    xy: Floats
    shade: Floats
    depot: Floats
    sun: Sun
    origin: LatLon | None = None
    obstacles: tuple[Polygon, ...] = ()
    boundary: Polygon | MultiPolygon | None = None
    warnings: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()
    """How each file was understood, in a sentence."""

    @property
    def periods(self) -> int | None:
        """How many periods the mission has; None if it never ends."""
        return self.settings.mission.periods or self.sun.future_periods

    @cached_property
    def hardware(self) -> Hardware:
        sensors = [self.settings.sensor.of(row) for row in self.settings.rows]
        unset = {"max_rate_kbps": math.inf, "buffer_kbit": math.inf}
        return Hardware(
            **{
                key: np.array([getattr(sensor, key) or unset.get(key, 0.0) for sensor in sensors])
                for key in HARDWARE_KEYS
            }
        )

    @cached_property
    def index(self) -> dict[str, int]:
        """Each id's place in every per-sensor array."""
        return {name: i for i, name in enumerate(self.ids)}

    @cached_property
    def panel_gain_m2(self) -> Floats:
        """Watts that each sensor harvests per W/m² of sun."""
        return self.hardware.panel_m2 * self.hardware.efficiency * (1 - self.shade)

    def harvest_j(self, first: int, count: int) -> Floats:
        """The true harvest, periods x sensors."""
        sun_j_m2 = self.sun.mean_w_m2(first, count) * self.settings.mission.period_s
        return sun_j_m2[:, None] * self.panel_gain_m2
