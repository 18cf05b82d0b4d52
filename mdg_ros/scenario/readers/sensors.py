"""Reads the sensor file: its columns of ids, positions, shade and hardware, and their units."""

from __future__ import annotations

import codecs
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.scenario.geo import grid_to_lon_lat
from mdg_ros.scenario.limits import MAX_CELLS, MAX_COLUMNS, MAX_SENSORS
from mdg_ros.scenario.readers import LoadNotes
from mdg_ros.scenario.readers.archive import is_archive
from mdg_ros.scenario.readers.areas import SHAPE_COLUMN, shape_column, shapes_in
from mdg_ros.scenario.readers.columns import (
    POSITION_NAMES,
    SENSOR_WORDS,
    has_unit_row,
    look_like_degrees,
    name_pattern,
    shares,
    with_unit_in_name,
)
from mdg_ros.scenario.readers.encoding import NAMES
from mdg_ros.scenario.readers.numerals import is_blank
from mdg_ros.scenario.readers.positions import DECIMAL_KEY, in_degrees, on_a_map
from mdg_ros.scenario.readers.shapes import Shape, parse_shapes
from mdg_ros.scenario.readers.table import (
    Column,
    Table,
    check_unambiguous,
    column_index,
    listed,
    parse_table,
    words,
)
from mdg_ros.scenario.readers.text import encoding_of, quote, read_bytes
from mdg_ros.scenario.settings import HARDWARE_KEYS, SensorColumns, SensorRow
from mdg_ros.scenario.values import NOT_IN_IDS, LatLon

_SHADE = "shad(e|ing|ow)( (fraction|share|factor|pct|percent|0 1))?"
_PATTERNS = {
    role: name_pattern(name) for role, name in (POSITION_NAMES | {"shade": _SHADE}).items()
}
_OVERRIDE_KEYS = ("shade", *HARDWARE_KEYS)
_PATTERNS |= {
    key: "(sensor )?" + key.replace("_per_", "( ?per)? ?").replace("_", " ?")
    for key in HARDWARE_KEYS
}
_PATTERNS["efficiency"] += "( (pct|percent))?"
_PATTERNS["panel_m2"] += "|(sensor )?panel ?m 2"
# An unused column with such a name was probably meant as hardware, and gets a warning.
_LIKE_HARDWARE = (
    r"batt|panel|buffer|effic|idle|sleep|standby|rate\b|initial|neutral|reserve|capacity|storage"
    r"|\b(sense|sensing|eff|pv|j|[mk]?wh|mah|[mu]?w|c?m ?2|kbps|kbit)\b"
)
# A hardware key, and a unit in the row below the header that agrees with it.
_KEY_AND_UNIT = (
    r".*_j (j|joules?)|.*_m2 m ?2|.*_w (w|watts?)|.*_kbps (kbps|kbit s)|sense.* j (per )?kbit"
    r"|buffer_kbit kbits?|efficiency .*"
)
# Names of an id column, in order of preference.
_IDS = (
    "id",
    rf"({SENSOR_WORDS}) ?(id|name|no|number)",
    "name",
    "mac( address)?|(dev ?)?eui( ?64)?",
    rf"{SENSOR_WORDS}|label|serial( number)?|code|tag",
    r"(?!feature id).* id|id .*|(f|object|u|uu)?id\d*",
    "feature id",
)


@dataclass(frozen=True)
class SensorFile:
    ids: list[str]
    positions: Floats
    """Rows of (x, y) in metres, or of (longitude, latitude)."""
    in_degrees: bool
    overrides: list[dict[str, Any]]
    """Each sensor's shade and hardware keys, where its cells are not empty."""
    swap_hint: str
    """What to do if latitude and longitude are swapped."""
    unit_m: float
    """In which the file gave its x and y."""


def read_sensors(
    path: Path,
    named: SensorColumns,
    origin: LatLon | None,
    notes: LoadNotes,
    *,
    prefer_degrees: bool,
) -> SensorFile:
    """`prefer_degrees` chooses latitude and longitude if the file also has x and y."""
    data, name = read_bytes(path), str(path)
    try:
        codecs.lookup(named.encoding or "utf-8")
    except LookupError:
        raise InputError(
            f"sensor_columns.encoding: {quote(named.encoding)} is not known. Try cp932 or cp1251."
        ) from None
    if (shapes := parse_shapes(path, data, notes)) is None:
        header = partial(_is_header, named)
        first = parse_table(
            data,
            name,
            header,
            named.sheet,
            named.decimal,
            encoding=named.encoding,
            may_be_joined=True,
        )
        if not _has_positions(named, first.header) and (index := shape_column(first)) is not None:
            shapes = [s for table in first.and_those_below() for s in shapes_in(table, index)]
    if shapes is not None:
        first, named = _as_table(shapes, name, named, origin, notes)
    parts = []
    for table in first.and_those_below():
        if table is first or any(table.rows()):
            parts.append(_read(table, named, origin, notes, prefer_degrees))
            notes.warnings += table.warnings
    if len({part.in_degrees for part in parts}) > 1:
        raise InputError(
            f"{name}: some of its lists are in degrees, and some are not. Convert them."
        )
    ids = [each for part in parts for each in part.ids]
    if len(ids) > MAX_SENSORS:
        raise _too_many(name)
    odd = [each for each in ids if not each.isascii()]
    if (
        odd
        and not (named.encoding or is_archive(data) or b"\0" in data)
        and (guess := NAMES.get(encoding_of(data)))
    ):
        notes.warnings.append(
            f"{name}: read as {guess}. If the id {quote(odd[0])} looks wrong, save it as UTF-8, or "
            "set sensor_columns.encoding."
        )
    positions = np.vstack([part.positions for part in parts])
    overrides = [own for part in parts for own in part.overrides]
    return replace(parts[0], ids=ids, positions=positions, overrides=overrides)


def _too_many(name: str) -> InputError:
    return InputError(f"{name}: more sensors than the limit of {MAX_SENSORS:,}. Split the field.")


def _read(
    table: Table,
    named: SensorColumns,
    origin: LatLon | None,
    notes: LoadNotes,
    prefer_degrees: bool,
) -> SensorFile:
    name = table.name
    if next(islice(table.rows(), MAX_SENSORS, None), None):
        raise _too_many(name)
    roles = _roles(table, named, prefer_degrees)
    columns = _without_unit_row(dict(zip(roles, table.columns(*roles.values()), strict=True)))
    first, second = list(columns.values())[:2]
    if not first.cells:
        raise InputError(f"{name}: no sensors. Add a row for each below the header.")
    if "lat" in columns:
        positions, crs, unit_m = in_degrees(table, first, second), None, 1.0
    else:
        positions, crs, unit_m = on_a_map(table, first, second, named, origin)
    count = len(positions)
    notes.warnings += (f"{name}: {warning}" for warning in _warnings(columns))
    used = ", ".join(f"{role} from {quote(column.name)}" for role, column in columns.items())
    used += f"; on {crs}" if crs else f"; in units of {unit_m:.7g} m" * (unit_m != 1)
    unused = [title for i, title in enumerate(table.header) if title and i not in roles.values()]
    rest = f"; not used: {listed(unused)}" if unused else ""
    notes.sources.append(f"{name}: {count:,} sensors; {used}{rest}")
    if near := [
        title
        for title in unused
        if re.search(_LIKE_HARDWARE, words(title)) and words(title) != "e w"
    ]:
        notes.warnings.append(
            f"{name}: not used: {listed(near)}. A sensor's own hardware goes in columns called "
            f"{', '.join(HARDWARE_KEYS)}, in those units."
        )
    return SensorFile(
        ids=_ids(columns["id"]) if "id" in columns else [str(n + 1) for n in range(count)],
        positions=positions,
        in_degrees="lat" in columns or crs is not None,
        overrides=_overrides(columns, count),
        swap_hint=f"Set sensor_columns: {{lat: {quote(first.name)}, lon: {quote(second.name)}}}.",
        unit_m=unit_m,
    )


def _warnings(columns: dict[str, Column]) -> Iterator[str]:
    if "id" not in columns:
        yield "no column of ids, so sensors are numbered from 1. sensor_columns.id names one."
    if "shade" in columns and (blanks := sum(map(is_blank, columns["shade"].cells))):
        yield f"the shade is missing for {blanks} of the sensors, and taken as 0."
    for key in filter(columns.__contains__, HARDWARE_KEYS):
        if odd := [cell for cell in columns[key].cells if cell.strip("-") and is_blank(cell)]:
            yield f"{key} is {quote(odd[0])} for {len(odd)} of the sensors: they get sensor.{key}."


def _as_table(
    shapes: list[Shape], name: str, named: SensorColumns, origin: LatLon | None, notes: LoadNotes
) -> tuple[Table, SensorColumns]:
    """The points' positions and properties, and which columns the positions are."""
    points = [shape for shape in shapes if shape.geometry.geom_type == "Point"]
    if not points:
        why = " ".join(
            w.partition(": ")[2].capitalize() for w in notes.warnings if w.startswith(name)
        )
        why = why or "An area goes under boundary or obstacles."
        raise InputError(f"{name}: no sensors, as it holds no points. {why}")
    if len(points) < len(shapes):
        notes.warnings.append(
            f"{name}: {len(shapes) - len(points)} lines or areas are not sensors."
        )
    keys = list(dict.fromkeys(key for point in points for key in point.properties))
    if len(keys) > MAX_COLUMNS or len(keys) * len(points) > MAX_CELLS:
        raise InputError(f"{name}: {len(keys):,} properties are over the limit. Remove some.")
    xy, grids = np.array([p.geometry.coords[0][:2] for p in points]), [p.crs for p in points]
    unplaced = named.crs
    if None in grids and look_like_degrees(xy[[grid is None for grid in grids]], origin):
        unplaced = "EPSG:4326"
    for crs in set(grids):
        own = [grid == crs for grid in grids]
        if known := crs or unplaced:
            xy[own] = grid_to_lon_lat(known, xy[own], name)
        elif not all(own):
            raise InputError(f"{name}: only some layers name a projection. Set sensor_columns.crs.")
    header = ["coordinate 1", "coordinate 2", *keys]
    if not (named.x or named.lat):
        roles = ("lon", "lat") if grids[0] or unplaced else ("x", "y")
        named = named.model_copy(update=dict(zip(roles, header, strict=False)))
    rows = [
        (number, [*map(repr, place), *(point.properties.get(key, "") for key in keys)])
        for number, (place, point) in enumerate(zip(xy.tolist(), points, strict=True), 1)
    ]
    return Table(name, header, lambda: rows, (), ".", "point"), named


def _is_header(named: SensorColumns, cells: list[str]) -> bool:
    return _has_positions(named, cells) or any(re.fullmatch(SHAPE_COLUMN, words(c)) for c in cells)


def _has_positions(named: SensorColumns, cells: list[str]) -> bool:
    def has(role: str) -> bool:
        given = getattr(named, role)
        pattern = re.escape(words(given)) if given else _PATTERNS[role]
        return any(re.fullmatch(pattern, words(cell)) for cell in cells)

    return (has("x") and has("y")) or (has("lat") and has("lon"))


def _roles(table: Table, named: SensorColumns, prefer_degrees: bool) -> dict[str, int]:
    """The column index of each role (x, id, shade, ...) in the table. The position comes first."""

    def candidates(role: str) -> list[int]:
        if given := getattr(named, role, None):
            return [column_index(table.header, given, f"sensor_columns.{role}", table.name)]
        patterns = _IDS if role == "id" else [_PATTERNS[role]]
        return next(filter(None, map(table.find, patterns)), [])

    pairs = [("lon", "lat"), ("x", "y")]
    if named.lat or named.lon:
        pairs.pop()
    elif named.x or named.y or named.crs:
        pairs.pop(0)
    elif not prefer_degrees:
        pairs.reverse()
    pair = next((pair for pair in pairs if all(map(candidates, pair))), None)
    if not pair:
        raise InputError(
            f"{table.name}: found no x and y, or latitude and longitude, among "
            f"{listed(table.header)}. Start the table with a header row such as id,x,y, or name "
            "its columns, as in sensor_columns: {id: ..., x: ..., y: ...}."
        )
    found = {role: candidates(role) for role in (*pair, "id", *_OVERRIDE_KEYS)}
    for role, indices in found.items():
        fix = "Remove one." if role in HARDWARE_KEYS else f"Name one in sensor_columns.{role}."
        check_unambiguous(table.name, table.header, indices, f"the {role}", fix)
    return {role: indices[0] for role, indices in found.items() if indices}


def _without_unit_row(columns: dict[str, Column]) -> dict[str, Column]:
    """If the first row holds units, move them into the columns' names."""
    if not has_unit_row(*list(columns.values())[:2]):
        return columns
    for key in filter(columns.__contains__, HARDWARE_KEYS):
        unit = words(columns[key].cells[0])
        if unit and not re.fullmatch(_KEY_AND_UNIT, f"{key} {unit}"):
            raise columns[key].error(0, f"is not the unit of {key}. Convert the column.")
    return {role: with_unit_in_name(column) for role, column in columns.items()}


def _ids(column: Column) -> list[str]:
    first_row: dict[str, int] = {}
    for row, cell in enumerate(column.cells):
        name = unicodedata.normalize("NFC", cell).replace("\xa0", " ")
        if not name or re.search(NOT_IN_IDS, name):
            raise column.error(row, "is no id. Give each sensor one, on a single line.")
        if name.lower().rstrip(":") in ("total", "sum", "average"):
            raise column.error(row, "looks like a sum and not a sensor. Remove the row.")
        if first_row.setdefault(name, row) != row:
            raise column.error(
                row,
                f"is a duplicate of the id in {column.row_word} {column.lines[first_row[name]]}. "
                "Give each sensor its own, or name another column in sensor_columns.id.",
            )
    return list(first_row)


def _overrides(columns: dict[str, Column], count: int) -> list[dict[str, Any]]:
    found: list[dict[str, Any]] = [{} for _ in range(count)]
    for key in filter(columns.__contains__, _OVERRIDE_KEYS):
        column, is_share = columns[key], key in ("shade", "efficiency")
        if re.search("[kK]Bps", column.name):
            raise InputError(f"{column.file}: {quote(column.name)} is in bytes. Give it in kbps.")
        values = (shares if is_share else Column.numbers)(column, math.nan, DECIMAL_KEY)
        for row in np.flatnonzero(~np.isnan(values)).tolist():
            found[row][key] = values.item(row)
            try:
                SensorRow(id="any", x=0, y=0, **{key: found[row][key]})
            except ValidationError as error:
                wanted = error.errors()[0]["msg"].removeprefix("Input ")
                hint = "Give 0 to 1, or 0% to 100%." if is_share else f"It {wanted}."
                raise column.error(row, f"is no {key}. {hint}") from None
    return found
