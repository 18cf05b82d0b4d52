"""Columns that several kinds of table have: positions in metres or degrees, and shares."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.scenario.limits import MAX_QUANTITY
from mdg_ros.scenario.readers.numerals import LENGTHS_M, length_unit_m, read_degrees
from mdg_ros.scenario.readers.table import Column, words
from mdg_ros.scenario.readers.text import quote
from mdg_ros.scenario.values import LatLon

_LENGTH = "|".join(LENGTHS_M)
_UNIT = rf"{_LENGTH}|deg(rees?)?|dd|ddm|dms|decimal( degrees)?|wgs ?84|[nesw]|north|east|south|west"
# What stands in brackets after a position's name, and is no unit.
_NO_UNIT = rf"{_UNIT}|[xy]|local|map|grid|gps|.*\b(utm|epsg|zone|nad|etrs|osgb|gda|jgd).*"
SENSOR_WORDS = "sensor|node|mote|device|logger|station|site|source|point"
POSITION_NAMES = {
    "x": "x|east(ing)?",
    "y": "y|north(ing)?",
    "lat": "lat(itude)?",
    "lon": "lon|lng|long(itude)?",
}


def name_pattern(name: str, whose: str = SENSOR_WORDS) -> str:
    """Matches `x`, and also `sensor x`, `x position in m` and the like."""
    filler = rf"pos(ition)?|loc(ation)?|coord(inate)?s?|gps|utm|local|{whose}"
    return rf"(({filler}) ?)?({name})( ?({filler}))?( (in )?({_UNIT}))*"


def has_unit_row(first: Column, second: Column) -> bool:
    """Whether the two columns of a position begin with their units."""
    units = [*first.cells[:1], *second.cells[:1]]
    return any(units) and all(re.fullmatch(_UNIT, words(unit) or "deg") for unit in units)


def with_unit_in_name(column: Column) -> Column:
    name = f"{column.name} {column.cells[0]}".strip()
    return replace(column.only(range(1, len(column.cells))), name=name)


def stated_unit_m(column: Column) -> float | None:
    """The unit in a column's name. One in brackets that is not known is an error."""
    if found := re.search(rf"(?:^| )({_LENGTH})(?: |$)", words(column.name).partition(" ")[2]):
        return length_unit_m(found[1])
    for unit in re.findall(r"[(\[]([^)\]]+)[)\]]", column.name):
        if not re.fullmatch(_NO_UNIT, words(unit) or "deg"):
            raise InputError(
                f"{column.file}: {quote(column.name)} is in an unknown unit. Convert it to metres."
            )
    return None


def metres(column: Column, decimal_key: str | None = None, unit_m: float | None = None) -> Floats:
    values = column.numbers(decimal_key=decimal_key)
    if np.abs(values).max() > MAX_QUANTITY / 1000:
        raise column.error(int(np.abs(values).argmax()), "is too large for a position. Correct it.")
    return values * (unit_m or stated_unit_m(column) or 1.0)


def degrees(column: Column, for_metres: str) -> Floats:
    """`for_metres` says what to do if the column holds metres."""
    values = [read_degrees(cell) for cell in column.cells]
    for row, value in enumerate(values):
        if value is None or abs(value) > 360:
            raise column.error(row, f"is not in degrees. Correct it; for metres, {for_metres}.")
    if re.search(r" (s|w|south|west)$", words(column.name)) and not re.search(
        r" [ne] [sw]$", words(column.name)
    ):
        return -np.abs(values)  # type: ignore[arg-type]
    return np.array(values)


def look_like_degrees(xy: Floats, origin: LatLon | None) -> bool:
    reach, spread = np.sort(np.abs(xy).max(axis=0)), np.ptp(xy, axis=0).max()
    if reach[0] > 90 or reach[1] > 180 or spread > 1 or reach[1] < 1:
        return False
    at_origin = origin and np.abs(np.sort(xy[0]) - sorted([origin.lat, origin.lon])).max() < 0.5
    finer_than_mm = np.abs(xy - xy.round(3)).max() > 1e-9
    return bool(at_origin or (spread > 0 and finer_than_mm) or (len(xy) > 2 and 0 < spread < 0.1))


def shares(column: Column, blank: float | None = None, decimal_key: str | None = None) -> Floats:
    """A number is a percentage only if its cell or the column's name says so."""
    all_percent = re.search("%|pct|percent", column.name.lower())
    percent = [bool(all_percent) or cell.endswith("%") for cell in column.cells]
    bare = replace(column, cells=[cell.rstrip("% \xa0\u202f") for cell in column.cells])
    return bare.numbers(blank, decimal_key) / np.where(percent, 100, 1)
