"""A sensor table's positions, in whatever unit, grid or hemisphere the file states, anywhere."""

from __future__ import annotations

import re
from itertools import islice

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.scenario.geo import LocalFrame, grid_to_lon_lat, grid_unit_m
from mdg_ros.scenario.readers.columns import degrees, look_like_degrees, metres, stated_unit_m
from mdg_ros.scenario.readers.numerals import LENGTHS_M, length_unit_m, read_degrees
from mdg_ros.scenario.readers.table import Column, Table, words
from mdg_ros.scenario.readers.text import quote
from mdg_ros.scenario.settings import SensorColumns
from mdg_ros.scenario.values import LatLon

DECIMAL_KEY = "sensor_columns.decimal"
_ANY_LENGTH = "|".join(LENGTHS_M)
_OF_POSITIONS = (
    r"((linear|distance|length|coordinates?|horizontal|grid|map|xy|x y|position) )?units?"
)
_IN_WORDS = rf"\b(coordinates|positions|locations|x (and )?y) (are )?in (?P<unit>{_ANY_LENGTH})\b"
_HEMISPHERES = {"lat": ("n|north", "s|south"), "lon": ("e|east", "w|west")}
_ON_A_GRID_M = 20_000  # coordinates beyond this are hardly the field's own


def in_degrees(table: Table, lon: Column, lat: Column) -> Floats:
    found = []
    for role, column in (("lon", lon), ("lat", lat)):
        values = degrees(column, "set sensor_columns.x and y")
        positive, negative = _HEMISPHERES[role]
        for other in table.columns(*range(len(table.header))):
            cells = [cell.lower() for cell in other.cells[-len(values) :]]
            is_side = re.search(r"hemi|ref|dir|ind|^$|^(n ?s|e ?w)$|lat|lon", words(other.name))
            if (
                is_side
                and any(cells)
                and all(re.fullmatch(f"{positive}|{negative}|", c) for c in cells)
            ):
                is_negative = [bool(re.fullmatch(negative, cell)) for cell in cells]
                values = np.where(is_negative, -np.abs(values), values)
        found.append(values)
    return np.column_stack(found)


def on_a_map(
    table: Table, x: Column, y: Column, named: SensorColumns, origin: LatLon | None
) -> tuple[Floats, str | None, float]:
    """Longitudes and latitudes with their grid, or else metres; and the file's unit in metres."""
    units_m = [stated_unit_m(column) or _unit_elsewhere_m(table) for column in (x, y)]
    units_m = [own or other for own, other in zip(units_m, units_m[::-1], strict=True)]
    xy = np.column_stack([metres(column, DECIMAL_KEY, unit_m=1.0) for column in (x, y)])
    if crs := named.crs or (origin and _stated_grid(table, xy, origin)):
        own_m = grid_unit_m(crs, "sensor_columns.crs")
        # Beside a grid in survey feet, a plain "ft" means those.
        xy *= [
            unit_m / own_m if unit_m and own_m and abs(unit_m / own_m - 1) > 1e-4 else 1
            for unit_m in units_m
        ]
        if origin and not (named.x or named.y):
            _check_axes(table.name, xy, crs, origin, (x.name, y.name))
        return grid_to_lon_lat(crs, xy, "sensor_columns.crs"), crs, 1.0
    if not named.x and not units_m[0] and look_like_degrees(xy, origin):
        one, other = quote(x.name), quote(y.name)
        raise InputError(
            f"{table.name}: the columns {one} and {other} look like degrees, not metres. If they "
            f"are, set sensor_columns: {{lon: {one}, lat: {other}}}, or the other way round. If "
            f"they are metres, set sensor_columns: {{x: {one}, y: {other}}}."
        )
    xy *= [unit_m or 1.0 for unit_m in units_m]
    if not units_m[0]:
        _check_scale(table, xy)
    return xy, None, units_m[0] or 1.0


def _statements(table: Table) -> list[str]:
    """What the file says besides its numbers: its titles, and each first cell under its name."""
    first = next((cells for _, cells in islice(table.rows(), 1)), [])
    names = [*table.header, *[""] * len(first)]
    cells = (f"{name}: {cell}" for name, cell in zip(names, first, strict=False))
    return [text[:300] for text in (*(" ".join(line) for line in table.above), *cells)]


def _unit_elsewhere_m(table: Table) -> float | None:
    for index in table.find(_OF_POSITIONS):
        if len(set((column := table.columns(index)[0]).cells) - {""}) > 1 and length_unit_m(
            column.cells[0]
        ):
            raise column.error(0, "is not the unit of every row. Convert them to one.")
    for text in _statements(table):
        plain = words(text)
        if said := re.fullmatch(rf"{_OF_POSITIONS} (?:in |are )?(?P<unit>.+)", plain):
            if (unit_m := length_unit_m(said["unit"])) is None and said[1]:
                raise InputError(
                    f"{table.name}: {quote(text)} is an unknown unit. Convert it to metres."
                )
            if unit_m:
                return unit_m
        # A grid's name ends in its unit, as in NAD83 / Illinois West (ftUS).
        of_a_grid = re.search(r"\S / .+\((?P<unit>ft ?US|US ?ft|ft|m)\)", text)
        if found := re.search(_IN_WORDS, plain) or of_a_grid:
            return length_unit_m(found["unit"])
    return None


def _stated_grid(table: Table, xy: Floats, origin: LatLon) -> str | None:
    if np.abs(xy).max(axis=1).min() < _ON_A_GRID_M:
        return None
    for index in table.find("(utm )?zone|epsg|crs|srid"):
        if len({re.sub(r"\D", "", cell) for cell in table.columns(index)[0].cells}) > 1:
            raise InputError(f"{table.name}: its rows are on different grids. Convert them to one.")
    for text in (*_statements(table), *table.header):
        if code := re.search(r"(?i)\b(?:epsg|srid)\W{0,3}(\d{4,6})\b", text):
            return f"EPSG:{code[1]}"
        if zone := re.search(r"(?i)(?:utm\W*(?:zone)?|^zone)\W*([0-5]?\d|60) ?[c-x]?\b", text):
            # S is both a band north of the equator and the south, so the field's place decides.
            return f"EPSG:{32600 + 100 * (origin.lat < 0) + int(zone[1])}"
    return None


def _check_axes(name: str, xy: Floats, crs: str, origin: LatLon, names: tuple[str, str]) -> None:
    """Many national grids call the northing X."""

    def away_m(points: Floats) -> float:
        lon, lat = grid_to_lon_lat(crs, points, "sensor_columns.crs").T
        return float(
            np.median(np.nan_to_num(np.hypot(*LocalFrame(origin).to_xy(lat, lon)), nan=np.inf))
        )

    if away_m(xy) > 4 * max(away_m(xy[:, ::-1]), float(np.ptp(xy, axis=0).max())):
        x, y = map(quote, names)
        raise InputError(
            f"{name}: {x} and {y} look swapped, since the sensors are near the depot only if {y} "
            f"runs east. Add x: {y} and y: {x} to sensor_columns, or the reverse if they are right."
        )


def _check_scale(table: Table, xy: Floats) -> None:
    """Against the degrees, where the file has those too."""
    lats, lons = table.find("lat(itude)?"), table.find("lon|lng|long(itude)?")
    if not (lats and lons):
        return
    cells = [column.cells[-len(xy) :] for column in table.columns(lats[0], lons[0])]
    lat, lon = np.array([[read_degrees(cell) for cell in column] for column in cells], float)
    if not ((np.abs(lat) <= 90) & (np.abs(lon) <= 180) & (lat != 0)).all():
        return
    true_m = np.hypot(*LocalFrame(LatLon(lat=lat[0], lon=lon[0])).to_xy(lat, lon))
    scale = np.hypot(*(xy - xy[0]).T).sum() / max(true_m.sum(), 1e-9)
    if true_m.max() > 50 and abs(scale * 0.3048 - 1) < 0.05:
        raise InputError(
            f"{table.name}: by its degrees, x and y are in feet. Say so in their names, as in "
            "x (ft), or write depot as {lat: ..., lon: ...} to use the degrees."
        )
