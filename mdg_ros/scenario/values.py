"""The kinds of value that a scenario's keys take."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
)

from mdg_ros.scenario.limits import MAX_QUANTITY

NOT_IN_IDS = r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]"
"""Characters that XML, ROS messages or terminals cannot carry."""


def _printable(name: str) -> str:
    if re.search(NOT_IN_IDS, name):
        raise ValueError("should be one line of text, without control characters")
    return name


def _no_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"should be a number, not {str(value).lower()}")
    return value


def by_shape(name: Callable[[Any], str]) -> Discriminator:
    """Choose a union's member by the value's shape, so that errors mention only that member."""
    return Discriminator(lambda value: f"<{name(value)}>")


def shape_of(value: Any) -> str:
    if isinstance(value, str):
        return "file"
    return "keys" if isinstance(value, dict | BaseModel) else "list"


def _boundary_shape(value: Any) -> str:
    if isinstance(value, list | tuple) and value:
        first = value[0]
        nested = isinstance(first, list | tuple) and first and isinstance(first[0], list | tuple)
        if nested or shape_of(first) == "keys":
            return "parts"
    return "file" if isinstance(value, str) else "area"


Whole = Annotated[int, BeforeValidator(_no_boolean)]
Number = Annotated[float, Field(ge=-MAX_QUANTITY, le=MAX_QUANTITY), BeforeValidator(_no_boolean)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Share = Annotated[Number, Field(ge=0, lt=1)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Hour = Annotated[Number, Field(ge=0, le=24)]
Point = tuple[Number, Number]
Ring = Annotated[list[Point], Field(min_length=3)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


class LatLon(Section):
    lat: Annotated[Number, Field(ge=-90, le=90)]
    lon: Annotated[Number, Field(ge=-180, le=180)]


class HoledArea(Section):
    outline: Ring
    holes: list[Ring] = []


class Grid(Section):
    """One sensor's coverage, inline. Beyond the grid, delivery is 0."""

    x: Number
    y: Number
    """The first point of the first row. Rows run east, and follow one another northwards."""
    step_m: Positive
    rows: list[str]
    """Deliveries with spaces between, since YAML is slow to read so many numbers one by one."""


class Heights(Section):
    """A terrain, inline. Its grid is laid out as a `Grid` is, and nan is a missing height."""

    x: Number
    y: Number
    step_m: Positive
    rows: list[str]
    rise_rows: list[str] | None = None
    """How much higher the highest ground within each point's cell is."""


class Photo(Section):
    """A picture of the field, inline. x and y are the middle of its bottom left pixel."""

    x: Number
    y: Number
    step_m: Positive
    webp: Annotated[str, Field(pattern=r"^[A-Za-z0-9+/]+=*$")]
    """In base64."""


Area = Annotated[
    Annotated[Ring, Tag("<list>")] | Annotated[HoledArea, Tag("<keys>")], by_shape(shape_of)
]
File = Annotated[str, Tag("<file>")]
Depot = Annotated[
    Annotated[Point, Tag("<list>")] | Annotated[LatLon, Tag("<keys>")], by_shape(shape_of)
]
Name = Annotated[str, Field(min_length=1), AfterValidator(_printable)]
Obstacles = Annotated[Annotated[list[Area], Tag("<list>")] | File, by_shape(shape_of)]
Links = Annotated[
    Annotated[dict[Name, dict[Name, Fraction]], Tag("<keys>")] | File, by_shape(shape_of)
]
"""Inline: by sender, then by receiver, the delivery in that direction."""
Coverage = Annotated[Annotated[dict[Name, Grid], Tag("<keys>")] | File, by_shape(shape_of)]
TerrainSource = Annotated[Annotated[Heights, Tag("<keys>")] | File, by_shape(shape_of)]
Background = Annotated[Annotated[Photo, Tag("<keys>")] | File, by_shape(shape_of)]
Boundary = Annotated[
    Annotated[Area, Tag("<area>")] | Annotated[list[Area], Tag("<parts>")] | File,
    by_shape(_boundary_shape),
]
