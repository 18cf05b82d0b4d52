"""A plan, as `plan.json` holds it. Sensors are named by id, and zeros are left out."""

from __future__ import annotations

import json
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from mdg_ros.errors import InputError
from mdg_ros.scenario.settings import LatLon, NonNegative, Positive, Ring

PLAN_VERSION = 1
PerSensor = dict[str, NonNegative]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, populate_by_name=True)


class Stop(_Part):
    at_m: NonNegative
    duration_s: NonNegative
    uploads_kbit: PerSensor
    sensors: list[str] | None = None


class Pass(_Part):
    from_m: NonNegative
    to_m: NonNegative
    uploads_kbit: PerSensor


class Flow(_Part):
    source: str = Field(validation_alias="from", serialization_alias="from")
    to: str
    kbps: NonNegative


class PeriodPlan(_Part):
    budget_j: PerSensor
    route: Annotated[Ring, Field(min_length=1)]
    stops: list[Stop]
    passes: list[Pass]
    rates_kbps: PerSensor
    flows: list[Flow]
    backlog_kbit: PerSensor | None = None
    aggregation_nodes: list[str] = []
    admm_rounds: int = 0


class Area(_Part):
    outline: Ring
    holes: list[Ring] = []


class Layout(_Part):
    """The field and the vehicle, so that a plan can be exported without its scenario."""

    sensors: dict[str, tuple[float, float]]
    speed_mps: Positive
    altitude_m: NonNegative = 0.0
    origin: LatLon | None = None
    obstacles: list[Area] = []
    boundary: list[Area] = []


class Plan(_Part):
    format: Literal["mdg-plan"] = "mdg-plan"
    version: int = PLAN_VERSION
    method: str
    fair_rate_kbps: NonNegative | None = None
    of_ceiling: NonNegative | None = None
    starved: list[str] = []
    warnings: list[str] = []
    layout: Layout | None = None
    periods: list[PeriodPlan]

    def to_json(self) -> str:
        return self.model_dump_json(by_alias=True, exclude_none=True) + "\n"

    @classmethod
    def from_json(cls, text: str | bytes, name: str) -> Plan:
        """Read a plan; `name` says in errors where it came from."""
        try:
            document = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{name}: not JSON ({error}); `mdg plan` writes a plan") from None
        if not isinstance(document, dict) or document.get("format") != "mdg-plan":
            raise InputError(f'{name}: not a plan (no "format": "mdg-plan"); `mdg plan` writes one')
        version = document.get("version")
        if isinstance(version, int) and version > PLAN_VERSION:
            raise InputError(
                f"{name}: plan version {version} is newer than this mdg_ros reads "
                f"({PLAN_VERSION}); upgrade mdg_ros"
            )
        try:
            return cls.model_validate(document)
        except ValidationError as error:
            first = error.errors()[0]
            where = ".".join(str(key) for key in first["loc"])
            raise InputError(f"{name}: {where}: {first['msg']}") from None
