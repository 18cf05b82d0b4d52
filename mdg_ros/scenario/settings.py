"""The scenario file's keys, with each default defined once."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

Method = Literal["best", "mdg-eh", "mdg-eh-h", "wang"]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Share = Annotated[float, Field(ge=0, lt=1)]
Ring = list[tuple[float, float]]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class LatLon(Section):
    lat: Annotated[float, Field(ge=-90, le=90)]
    lon: Annotated[float, Field(ge=-180, le=180)]


class MissionSettings(Section):
    periods: Annotated[int, Field(ge=1)] | None
    """None runs until the mission is stopped or the sun data ends."""
    period_s: Positive
    travel_budget_m: NonNegative | None = None
    travel_per_day_m: NonNegative | None = None
    """In place of travel_budget_m; an open-ended mission needs it."""
    hours: tuple[float, float] | None = None
    """Tours leave and return between these hours of the day, on the clock of solar.start."""
    horizon_s: Positive = 172_800.0
    """How far ahead budgets look when the forecast is learned or the mission has no end."""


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


class RadioSettings(Section):
    range_m: Positive
    rate_kbps: Positive
    tx_j_per_kbit: Positive
    rx_j_per_kbit: NonNegative
    loss: Share = 0.0


class SensorSettings(Section):
    sense_j_per_kbit: NonNegative
    battery_j: Positive
    panel_m2: NonNegative
    efficiency: Annotated[float, Field(ge=0, le=1)]
    initial_j: NonNegative
    """Half the battery when left out."""
    neutral_j: NonNegative
    """Half the battery when left out."""
    reserve_j: NonNegative | None = None
    """Never budgeted. None is 0 in `mdg plan` and a share of the battery in a mission."""
    idle_w: NonNegative = 0.0
    max_rate_kbps: Positive | None = None
    buffer_kbit: Positive | None = None


class SolarSettings(Section):
    irradiance_w_m2: list[NonNegative] | None = None
    file: str | None = None
    start: str | None = None
    column: str | None = None
    forecast: Literal["perfect", "learned"] = "perfect"
    forecast_error: Annotated[float, Field(gt=-1)] = 0.0


class Settings(Section):
    version: int = 1
    method: Method = "best"
    seed: Annotated[int, Field(ge=0)] = 0
    sensors: str
    depot: tuple[float, float] | LatLon
    origin: LatLon | None = None
    obstacles: list[Ring] | str | None = None
    boundary: Ring | str | None = None
    mission: MissionSettings
    vehicle: VehicleSettings
    radio: RadioSettings
    sensor: SensorSettings
    solar: SolarSettings
