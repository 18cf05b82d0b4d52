"""The faults that a scenario can inject, so that a mission can be rehearsed."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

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
]
_OF_SENSORS = ("dead", "reboot", "silent_proxy")


class Fault(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )

    kind: FaultKind
    period: Annotated[float, Field(ge=0)]
    """When it begins: 2.5 is the middle of period 2. For a missed stop or tour, which tour."""
    periods: Annotated[float, Field(gt=0)] | None = None
    """How long it lasts. None is for ever for `dead`, and one period for the rest."""
    sensors: list[str] = []
    share: Annotated[float, Field(gt=0, le=1)] = 0.2
    """Of the ADMM messages that are lost or late."""
    stop: Annotated[int, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _names_its_sensors(self) -> Fault:
        if bool(self.sensors) != (self.kind in _OF_SENSORS):
            needs = "needs" if self.kind in _OF_SENSORS else "takes no"
            raise ValueError(f"a fault of kind {self.kind} {needs} `sensors`")
        return self
