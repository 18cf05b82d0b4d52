"""A scenario with its files read: everything in metres, seconds and W/m²."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.scenario.radio_tables import RadioTables
from mdg_ros.scenario.readers.text import quote
from mdg_ros.scenario.settings import HARDWARE_KEYS, Settings, SolarSettings, VehicleSettings
from mdg_ros.scenario.terrain import OVER, UNDER, Terrain, safe_ground
from mdg_ros.scenario.values import LatLon

if TYPE_CHECKING:
    from shapely import MultiPolygon, Polygon

_START = re.compile(
    r"(?:(?P<date>(?:19|2[01])\d\d-\d\d?-\d\d?)[T ]*)?"
    r"(?:(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))?)?"
    r" *(?P<zone>Z|UTC|[+-]\d\d(?::?\d\d)?)?"
)
DAY_S = 86_400.0
LONG_NIGHT_S = 16 * 3600.0
BRIGHTEST_W_M2 = 2_000.0
"""More than the sun gives on the ground, even beside a bright cloud."""


def parse_start(start: str) -> tuple[str | None, float, str | None]:
    """The date, the second of the day and the offset, as far as `solar.start` gives them."""
    match = _START.fullmatch(start.strip())
    if not match or not (match["date"] or match["hour"]):
        raise InputError(
            f"solar.start: {quote(start)} is not a time. Write it as 2023-01-14 06:00, "
            "or with an offset, as 2023-01-14 06:00-07:00."
        )
    hour, minute, second = (float(match[part] or 0) for part in ("hour", "minute", "second"))
    return match["date"], hour * 3600 + minute * 60 + second, match["zone"]


class Sun:
    """Irradiance by period, where period 0 begins at `solar.start` or as `begin_at` says.

    `past_periods` are known before the start and `future_periods` after it (None: it repeats).
    """

    def __init__(self, solar: SolarSettings, period_s: float) -> None:
        past, future = solar.past_w_m2 or [], solar.irradiance_w_m2 or []
        self._w_m2 = np.array([*past, *future], float)
        self._sums = np.r_[0.0, np.cumsum(self._w_m2)]
        self._start, self._step_s = len(past), solar.step_s or period_s
        self._cycle: float | None = len(future) if solar.repeat else None
        self._steps, self._ahead = period_s / self._step_s, 0.0
        self.start_hour = parse_start(solar.start)[1] / 3600 if solar.start else 0.0
        self.past_periods = math.floor(len(past) / self._steps + 1e-9)
        self.future_periods = None if solar.repeat else math.floor(len(future) / self._steps + 1e-9)

    def begin_at(self, hour: float, ahead_s: float) -> None:
        """Period 0 begins at this hour, `ahead_s` after `solar.start`.

        Values that end are then repeated by whole days, so that each keeps its time of day.
        """
        self.start_hour = hour
        if ahead_s:
            listed_s = (len(self._w_m2) - self._start) * self._step_s
            self._cycle = self._cycle or math.ceil(listed_s / DAY_S) * DAY_S / self._step_s
            self._ahead = ahead_s / self._step_s % self._cycle

    def mean_w_m2(self, first: int, count: int) -> Floats:
        """The means of `count` periods from `first` (negative: the past). 0 where unknown."""
        edges = self._ahead + (first + np.arange(count + 1)) * self._steps
        cycles = np.maximum(edges // self._cycle, 0) if self._cycle else np.zeros(count + 1)
        at = self._start + edges - cycles * (self._cycle or 0)
        if self._steps == 1 and not self._ahead:  # the listed values, with no rounding error
            known = (at >= 0) & (at < len(self._w_m2))
            return (self._w_m2.take(at.astype(np.int64), mode="clip") * known)[:-1]
        sums = np.interp(at, np.arange(len(self._sums)), self._sums)
        cycle_sum = self._sums[-1] - self._sums[self._start]
        return np.maximum(np.diff(sums) + np.diff(cycles) * cycle_sum, 0.0) / self._steps


@dataclass(frozen=True, eq=False)
class Hardware:
    """The keys under `sensor`, as one value per sensor. An unset limit is infinity."""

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
    """Self-contained: the contents of any file that they named are inline."""
    ids: tuple[str, ...]
    xy: Floats
    shade: Floats
    depot: Floats
    sun: Sun
    origin: LatLon | None = None
    obstacles: tuple[Polygon, ...] = ()
    boundary: Polygon | MultiPolygon | None = None
    terrain: Terrain | None = None
    warnings: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()
    """How each file was understood, in a sentence."""
    crs: str | None = None
    """The projection of the sensors' file, which other tables of the field may be in too."""
    whole_solar: SolarSettings | None = None
    """All of a file's or the clear sky's sun, for a real mission, whose date is not yet known."""
    vehicle_name: str = ""
    """In one of `vehicles`, whose it is. A lone vehicle has no name."""
    is_mission: bool = False
    """Its plans will be driven, so they allow for braking even if no acceleration is given."""
    driver: str = ""
    """What they will be driven through: cmd_vel, nav2 or mavlink. Empty for the built-in base."""

    @cached_property
    def vehicles(self) -> dict[str, Scenario]:
        """By name, the scenario as each vehicle sees it: with its own `depot` and `vehicle`."""
        settings = self.settings
        if self.vehicle_name:
            return {self.vehicle_name: self}
        found: dict[str, Scenario] = {}
        fleet = [
            m.model_copy(update={"depot": m.depot or settings.depot}) for m in settings.fleet or ()
        ]
        for member in fleet:
            own = member.model_dump(exclude={"name", "depot"}, exclude_none=True)
            others = [other.settings.vehicle for other in found.values()]
            vehicle = settings.vehicle.model_copy(update=own)
            vehicle = _at_its_own_height(vehicle, others, self.terrain is not None)
            seen = settings.model_copy(
                update={"vehicle": vehicle, "depot": member.depot, "fleet": fleet}
            )
            found[member.name] = replace(
                self, settings=seen, depot=np.array(member.depot), vehicle_name=member.name
            )
        return found or {"": self}

    @cached_property
    def passable(self) -> Polygon | MultiPolygon | None:
        """The boundary, less the ground that is too steep or has no heights."""
        if self.terrain is None:
            return self.boundary
        vehicle = self.settings.vehicle
        ground = safe_ground(self.terrain, None if vehicle.altitude_m else vehicle.max_slope_deg)
        return ground if self.boundary is None else (ground & self.boundary).buffer(0)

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
    def survey(self) -> RadioTables:
        radio = self.settings.radio
        return RadioTables.of(radio.links, radio.coverage, self.index, "radio")

    @cached_property
    def index(self) -> dict[str, int]:
        """Each id's index into the per-sensor arrays."""
        return {name: i for i, name in enumerate(self.ids)}

    @cached_property
    def panel_gain_m2(self) -> Floats:
        """Watts that each sensor harvests per W/m² of sun."""
        return self.hardware.panel_m2 * self.hardware.efficiency * (1 - self.shade)

    def harvest_j(self, first: int, count: int) -> Floats:
        """The true harvest, periods x sensors."""
        sun_j_m2 = self.sun.mean_w_m2(first, count) * self.settings.mission.period_s
        return sun_j_m2[:, None] * self.panel_gain_m2


def _at_its_own_height(
    vehicle: VehicleSettings, others: list[VehicleSettings], is_hilly: bool
) -> VehicleSettings:
    """A drone, raised until it is clear of the other drones' heights."""
    altitude_m, low, high = vehicle.altitude_m, 1 - UNDER * is_hilly, 1 + OVER * is_hilly
    for other in sorted(others, key=lambda other: other.altitude_m):
        apart_m = max(vehicle.apart_m, other.apart_m)
        is_under = high * altitude_m + apart_m <= low * other.altitude_m
        if altitude_m and other.altitude_m and not is_under:
            altitude_m = max(altitude_m, (high * other.altitude_m + apart_m) / low)
    return vehicle.model_copy(update={"altitude_m": altitude_m})


def period_at(time_s: float, period_s: float) -> int:
    return math.floor(time_s / period_s + 1e-9)


@contextmanager
def about_vehicle(name: str) -> Iterator[None]:
    """Say in an error which of a fleet's vehicles it concerns."""
    try:
        yield
    except InputError as error:
        raise InputError(f"vehicle {quote(name)}: {error}" if name else str(error)) from None


def ros_name(vehicle_name: str) -> str:
    """A vehicle's name as topics and file names carry it: `West-1` becomes `West_1`."""
    spelt = re.sub(r"[^\x00-\x7f]", lambda letter: f"u{ord(letter[0]):x}", vehicle_name)
    plain = re.sub(r"[^A-Za-z0-9]+", "_", spelt).strip("_")[:80]
    return plain if not vehicle_name or plain[:1].isalpha() else f"vehicle_{plain}".rstrip("_")
