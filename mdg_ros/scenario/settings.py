"""The scenario file's keys, with each default defined once."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Annotated, Literal

from pydantic import (
    Field,
    Tag,
    model_validator,
)

from mdg_ros.scenario.limits import MAX_PERIODS, MAX_SENSORS, MAX_VEHICLES
from mdg_ros.scenario.values import (
    Background,
    Boundary,
    Coverage,
    Depot,
    File,
    Fraction,
    Hour,
    LatLon,
    Links,
    Name,
    NonNegative,
    Number,
    Obstacles,
    Positive,
    Section,
    Share,
    TerrainSource,
    Whole,
    by_shape,
    shape_of,
)

VERSION = 1
Method = Literal["best", "mdg-eh", "mdg-eh-h", "wang"]
SolarUnit = Literal["W/m2", "kW/m2", "Wh/m2", "kWh/m2", "J/m2", "kJ/m2", "MJ/m2", "J/cm2"]

Slope = Annotated[Positive, Field(le=90)]


class SensorRow(Section):
    """One sensor. The keys after `shade` override those under `sensor` for this sensor."""

    id: Name
    x: Number
    y: Number
    shade: Fraction = 0.0
    sense_j_per_kbit: NonNegative | None = None
    battery_j: Positive | None = None
    panel_m2: NonNegative | None = None
    efficiency: Fraction | None = None
    initial_j: NonNegative | None = None
    neutral_j: NonNegative | None = None
    reserve_j: NonNegative | None = None
    idle_w: NonNegative | None = None
    max_rate_kbps: Positive | None = None
    buffer_kbit: Positive | None = None


class SensorColumns(Section):
    """Which columns of the sensor file to read, where the usual names do not apply."""

    id: str | None = None
    x: str | None = None
    y: str | None = None
    lat: str | None = None
    lon: str | None = None
    shade: str | None = None
    crs: str | None = None
    """The map projection of x and y, such as EPSG:26911."""
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None


class MissionSettings(Section):
    periods: Annotated[Whole, Field(ge=1, le=MAX_PERIODS)] | None
    """None runs until the mission is stopped or the sun data ends."""
    period_s: Positive
    travel_budget_m: NonNegative | None = None
    travel_per_day_m: NonNegative | None = None
    """In place of travel_budget_m; an open-ended mission needs it."""
    hours: tuple[Hour, Hour] | None = None
    """Tours leave and return between these hours of the day, on the clock of solar.start."""
    horizon_s: Positive = 172_800.0
    """How far ahead budgets look when the forecast is learned or the mission has no end."""
    max_age_s: Positive | None = None
    """The longest that data may wait for a vehicle. None is a round after each period."""

    @property
    def open_s(self) -> float:
        """How long the working hours last; infinity if they never end."""
        return (self.hours and (self.hours[1] - self.hours[0]) % 24 * 3600) or math.inf


class VehicleSettings(Section):
    speed_mps: Positive
    altitude_m: NonNegative = 0.0
    clearance_m: NonNegative = 0.0
    position_error_m: NonNegative | None = None
    """None takes what the chosen vehicle needs."""
    time_margin: Share | None = None
    """None takes what the chosen vehicle needs."""
    endurance_s: Positive | None = None
    acceleration_mps2: Positive | None = None
    """None reaches full speed in one second."""
    turn_rate_radps: Positive = 1.5
    recharge_s: NonNegative | None = None
    """Time at the depot after each sortie. None is 0."""
    separation_m: NonNegative | None = None
    """None is 10 m."""
    climb_mps: Positive | None = None
    """Up and down. None is 2 m/s, but an autopilot over flat ground keeps its own rates."""
    max_slope_deg: Slope | None = None
    """Steeper ground is an obstacle to a rover."""

    @property
    def max_climb_mps(self) -> float:
        return self.climb_mps or 2.0

    @property
    def apart_m(self) -> float:
        return 10.0 if self.separation_m is None else self.separation_m

    @property
    def max_acceleration_mps2(self) -> float:
        return self.acceleration_mps2 or self.speed_mps

    @property
    def u_turn_s(self) -> float:
        """The time lost by stopping, turning round and accelerating again."""
        return 2 * self.speed_mps / self.max_acceleration_mps2 + math.pi / self.turn_rate_radps


class FleetVehicle(Section):
    """One vehicle of a fleet. The keys after `name` override `depot` and those under `vehicle`."""

    name: Annotated[Name, Field(max_length=60)]
    depot: Depot | None = None
    speed_mps: Positive | None = None
    altitude_m: NonNegative | None = None
    clearance_m: NonNegative | None = None
    position_error_m: NonNegative | None = None
    time_margin: Share | None = None
    endurance_s: Positive | None = None
    acceleration_mps2: Positive | None = None
    turn_rate_radps: Positive | None = None
    recharge_s: NonNegative | None = None
    separation_m: NonNegative | None = None
    climb_mps: Positive | None = None
    max_slope_deg: Slope | None = None


class RadioSettings(Section):
    preset: Literal["cc2500", "802.15.4", "esp-now", "lora-sf7", "lora-sf9"] | None = None
    """Loading fills in the next four keys and `sensor.idle_w` from it, unless they are given."""
    range_m: Positive
    rate_kbps: Positive
    tx_j_per_kbit: Positive
    rx_j_per_kbit: NonNegative
    loss: Share = 0.0
    duty_cycle: Annotated[Fraction, Field(gt=0)] | None = None
    """The share of any hour for which a sensor may transmit. None is all of it."""
    links: Links | None = None
    coverage: Coverage | None = None
    """With `links`, a survey: what to believe in place of the circle, until more is learned."""
    learn: bool | None = None
    """None is true."""
    reach: Literal["always", "by_contact"] | None = None
    """None is always."""

    @property
    def learns(self) -> bool:
        return self.learn is not False

    @property
    def by_contact(self) -> bool:
        return self.reach == "by_contact"


class WorldSettings(Section):
    """The radio as it really is, for the simulation alone: tables, or one made up by a seed."""

    links: Links | None = None
    coverage: Coverage | None = None
    shadowing_db: Annotated[NonNegative, Field(le=40)] | None = None
    path_loss_exponent: Annotated[Number, Field(ge=1, le=10)] | None = None
    decorrelation_m: Positive | None = None
    hardware_db: Annotated[NonNegative, Field(le=40)] | None = None
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] | None = None


class SensorSettings(Section):
    sense_j_per_kbit: NonNegative
    battery_j: Positive
    panel_m2: NonNegative
    efficiency: Fraction
    initial_j: NonNegative | None = None
    """None is half the battery. Loading fills it in."""
    neutral_j: NonNegative | None = None
    """None is half the battery. Loading fills it in."""
    reserve_j: NonNegative | None = None
    """Charge that plans never spend. None is 0 in `mdg plan` and a battery share in a mission."""
    idle_w: NonNegative = 0.0
    max_rate_kbps: Positive | None = None
    buffer_kbit: Positive | None = None

    def of(self, row: SensorRow) -> SensorSettings:
        """These settings with one sensor's overrides applied."""
        own = {key: v for key in HARDWARE_KEYS if (v := getattr(row, key)) is not None}
        return self.model_copy(update=own) if own else self


HARDWARE_KEYS = tuple(SensorSettings.model_fields)


class SolarSettings(Section):
    irradiance_w_m2: Annotated[list[NonNegative], Field(min_length=1)] | None = None
    past_w_m2: list[NonNegative] | None = None
    """What came before irradiance_w_m2, oldest first."""
    step_s: Positive | None = None
    """How long each of those values lasts. None is one period."""
    repeat: bool = False
    """Start irradiance_w_m2 again when it ends."""
    clear_sky: bool = False
    file: str | None = None
    start: str | None = None
    column: str | None = None
    time_column: str | None = None
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    unit: SolarUnit | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    stamps: Literal["start", "end", "instant"] | None = None
    """Which moment of a reading its timestamp marks. None follows the file's format."""
    timezone: str | None = None
    """The zone of times that name none, in the file or in start: an offset, or Europe/Berlin."""
    max_gap_s: NonNegative = 7_200.0
    forecast: Literal["perfect", "learned"] = "perfect"
    forecast_error: Annotated[Number, Field(gt=-1)] = 0.0


FaultKind = Literal[
    "dead",
    "reboot",
    "silent_proxy",
    "lost_messages",
    "late_messages",
    "solver_failure",
    "missed_stop",
    "missed_tour",
    "full_disk",
    "lost_vehicle",
    "weak_battery",
    "weak_radio",
]
_OF_VEHICLES = ("missed_stop", "missed_tour", "full_disk", "lost_vehicle", "weak_battery")
_OF_SENSORS = ("dead", "reboot", "silent_proxy")
LASTING = ("dead", "lost_vehicle", "weak_battery", "weak_radio")


class Fault(Section):
    """A fault for the simulation to inject, so that a mission can be rehearsed."""

    kind: FaultKind
    period: Annotated[float, Field(ge=0)]
    """When it begins: 2.5 is the middle of period 2. A tour is named by the period it follows."""
    periods: Annotated[float, Field(gt=0)] | None = None
    """How long it lasts. None is for ever for the kinds in `LASTING`, and one period otherwise."""
    sensors: list[str] = []
    share: Annotated[float, Field(gt=0, le=1)] = 0.2
    """The share of ADMM messages that are lost or late, or of a weak battery's endurance lost."""
    stop: Annotated[int, Field(ge=0)] = 0
    vehicle: str | None = None
    """Which of a fleet it strikes. None is every vehicle."""
    fade_db: Annotated[Positive, Field(le=100)] | None = None
    """What a weak radio loses. None is 6 dB."""
    ramp_periods: NonNegative | None = None
    """How long it takes to lose all that, as a crop grows. None is no time."""

    @property
    def full_fade_db(self) -> float:
        return self.fade_db or 6.0

    @model_validator(mode="after")
    def _names_its_sensors(self) -> Fault:
        if self.kind != "weak_radio" and (self.fade_db or self.ramp_periods):
            raise ValueError(f"a fault of kind {self.kind} takes no `fade_db` or `ramp_periods`")
        if self.kind != "weak_radio" and bool(self.sensors) != (self.kind in _OF_SENSORS):
            needs = "needs" if self.kind in _OF_SENSORS else "takes no"
            raise ValueError(f"a fault of kind {self.kind} {needs} `sensors`")
        if self.vehicle is not None and self.kind not in _OF_VEHICLES:
            raise ValueError(f"a fault of kind {self.kind} takes no `vehicle`")
        return self


class GatewaySettings(Section):
    """How real sensors are reached. Secrets come from the environment, so no run stores them."""

    host: Annotated[str, Field(pattern=r"^[A-Za-z0-9._:-]+$")] = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] = 1883
    prefix: Annotated[str, Field(pattern=r"^[^#+\x00]+$")] = "mdg"
    tls: bool = False
    silent_s: Annotated[float, Field(gt=0)] | None = None
    """A sensor not heard for this long counts as down. None is two periods."""


class Settings(Section):
    version: Annotated[Whole, Field(ge=1)] = VERSION
    method: Method = "best"
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    depot: Depot
    origin: LatLon | None = None
    mission: MissionSettings
    vehicle: VehicleSettings
    fleet: Annotated[list[FleetVehicle], Field(min_length=1, max_length=MAX_VEHICLES)] | None = None
    radio: RadioSettings
    sensor: SensorSettings
    solar: SolarSettings
    world: WorldSettings | None = None
    faults: list[Fault] = []
    gateway: GatewaySettings | None = None
    obstacles: Obstacles | None = None
    boundary: Boundary | None = None
    terrain: TerrainSource | None = None
    terrain_unit: Literal["m", "ft", "us-ft"] | None = None
    """Of the heights in a file that names none."""
    background: Background | None = None
    sensor_columns: SensorColumns | None = None
    sensors: Annotated[
        Annotated[list[SensorRow], Field(min_length=1, max_length=MAX_SENSORS), Tag("<list>")]
        | File,
        by_shape(shape_of),
    ]

    @property
    def asks_for_rounds(self) -> bool:
        return self.mission.max_age_s is not None or len(self.fleet or ()) > 1

    @property
    def in_rounds(self) -> bool:
        """Whether a round may have several sorties. If not, one tour leaves after each period."""
        return self.asks_for_rounds and self.method == "best"

    @property
    def hands_over(self) -> bool:
        """Whether each vehicle has its own store. If not, the lone vehicle's is the mission's."""
        return bool(self.fleet) or self.radio.by_contact

    @property
    def rows(self) -> list[SensorRow]:
        assert not isinstance(self.sensors, str), "the sensors' file has not been read yet"
        return self.sensors

    def with_sensor_default(self, key: str, rule: Callable[[SensorSettings], float]) -> Settings:
        """Fill in an unset hardware key with what `rule` computes from each sensor's hardware."""
        if getattr(self.sensor, key) is not None:
            return self
        usual, rows = rule(self.sensor), []
        for row in self.rows:
            differs = getattr(row, key) is None and (own := rule(self.sensor.of(row))) != usual
            rows.append(row.model_copy(update={key: own}) if differs else row)
        sensor = self.sensor.model_copy(update={key: usual})
        return self.model_copy(update={"sensor": sensor, "sensors": rows})
