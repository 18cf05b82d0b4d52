"""Reads any table of time and irradiance, including known formats re-saved by a spreadsheet."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from mdg_ros.errors import InputError
from mdg_ros.scenario.readers import LoadNotes
from mdg_ros.scenario.readers.numerals import read_number
from mdg_ros.scenario.readers.table import (
    Column,
    Table,
    check_unambiguous,
    column_index,
    listed,
    words,
)
from mdg_ros.scenario.readers.text import quote
from mdg_ros.scenario.settings import SolarSettings
from mdg_ros.scenario.solar.readings import Conventions, Readings
from mdg_ros.scenario.solar.timestamps import read_stamps, zone_in_name

_TIME_NAME = r".*(time|date|datum|zeit|fecha|heure|period|epoch|unix|measured on).*|ts|t"
_PARTS = {
    "year": "year|yr|yyyy",
    "month": "month|mo|mon",
    "day": "day|dy|dd",
    "doy": "doy|day of year|jday|julian day",
    "hour": "(hour|hr|hh)( .*)?",
    "minute": "minute|min|mn",
    "second": "second|sec",
}
_DATE = re.compile(r"\d+[-/.]\d+[-/.]\d+|^(19|20)\d{6}|[A-Za-z]{3}\w*[ ,.-]+\d\d")
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([AaPp]\.?[Mm]\.?)? ?([A-Z]{1,4}|[+-][\d:]+)?")
_ENDING = r".*\b(end|ending)\b.*|shortwave radiation( w m2)?|slr\w* (avg|tot)"
_GLOBAL = (
    r"\b(ghi|glob\w*|g h|gh|irr(ad\w*)?|\w*radia[tcz]\w*|rad|insolation|solar\w*|\w*strahlung"
    r"|rayonnement|short ?wave|sw ?(in|dwn|down)|swd|srad|ssrd|slr\w*|pyranometer)\b"
)
_SECOND_BEST = r"\b(g i|poa|gti|tilt\w*|k?w ?m ?2)\b|^sun$"
_OTHER = (
    r"\b(clear\w*|clrsky|cs|accum\w*|source|uncert\w*|flag|qc|qa|units|std\w*|max|min|diff?use|direct"
    r"|beam|dni|dhi|etrn?|toa|extraterr\w*|terrestrial|illum\w*|lux|lx|uv\w*|par|net|up\w*|uw"
    r"|reflected|long ?wave|ir|infrared|temp\w*|zen\w*|azimuth|angle|elevation|time"
    r"|battery|volt\w*)\b"
)
# Both PVGIS's names for the parts of the irradiance on a plane, and pvlib's.
_COMPONENTS = ("gb i|poa direct", "gd i|poa sky diffuse", "gr i|poa ground diffuse")


def read_any_table(
    table: Table, solar: SolarSettings, conventions: Conventions, notes: LoadNotes
) -> Readings:
    top = [[cell[:100] for cell in cells] for _, cells in islice(table.rows(), 8)]
    dated = [cells for cells in top if _has_digits(cells)]
    if not dated:
        raise InputError(f"{table.name}: no readings. It needs rows of time and irradiance.")
    times = _time_columns(table, solar, dated[-1] + [""] * len(table.header))
    sun = irradiance_columns(table.header, solar.column, table.name)
    sun = sun or _only_other_column(table, list(times.values()), notes)
    columns = table.columns(*times.values(), *sun)
    # Skip any rows of units before the first reading, and any legend after the last.
    stamped = [row for row, cell in enumerate(columns[0].cells) if _has_digits([cell])]
    if len(stamped) < 2:
        raise InputError(f"{table.name}: fewer than two readings. It needs a series of them.")
    units = " ".join(columns[-1].cells[: stamped[0]])
    columns = [column.only(range(stamped[0], stamped[-1] + 1)) for column in columns]
    stamps = _joined(dict(zip(times, columns, strict=False)))
    clock_s, offsets_s = read_stamps(stamps, solar.date_order)
    values = np.sum([c.numbers(np.nan, "solar.decimal") for c in columns[len(times) :]], axis=0)

    ends = any(re.fullmatch(_ENDING, words(column.name)) for column in columns)
    ends = ends or any(re.search(r"(?<![\d:])24:00", cell) for cell in stamps.cells)
    if conventions.stamps is None and ends:
        conventions = replace(conventions, stamps="end")
    if conventions.offset_s is None:
        conventions = replace(conventions, offset_s=zone_in_name(stamps.name))
    name = f"{' + '.join(column.name for column in columns[len(times) :])} {units}".strip()
    return Readings(table.name, name, clock_s, values, conventions, offsets_s)


def _has_digits(cells: list[str]) -> bool:
    return any(re.match(r"\d|[A-Za-z]{3,9}[ ,.]+(\d|[A-Za-z]{3,9} \d)", cell) for cell in cells)


def is_header(solar: SolarSettings, cells: list[str]) -> bool:
    names = [words(cell) for cell in cells]
    if solar.column and words(solar.column) in names:
        return True
    timed = any(re.fullmatch(f"{_TIME_NAME}|year", name) for name in names)
    return timed or any(re.search(f"{_GLOBAL}|{_SECOND_BEST}", name) for name in names)


def _time_columns(table: Table, solar: SolarSettings, sample: list[str]) -> dict[str, int]:
    """The columns that make up a timestamp, keyed by the part that each holds (date, hour, ...)."""
    every = range(len(table.header))
    parts = {part: found[0] for part, name in _PARTS.items() if (found := table.find(name))}
    named = table.find(_TIME_NAME)
    dates = [i for i in every if _DATE.search(sample[i]) and _has_digits([sample[i]])]
    dates = [i for i in dates if i in named] or dates
    clocks = [i for i in every if _CLOCK.fullmatch(sample[i])]
    clocks = clocks or [
        i
        for i, name in enumerate(table.header)
        if re.fullmatch(r"\d{1,4}", sample[i])
        and (zone_in_name(name) is not None or words(name) in ("time", "hhmm"))
        and i != parts.get("hour")
    ]
    if solar.time_column:
        dates = [column_index(table.header, solar.time_column, "solar.time_column", table.name)]
    elif "year" in parts and ("doy" in parts or {"month", "day"} <= set(parts)) and not dates:
        if "hour" in parts or not clocks:
            return parts
        return parts | {"clock": clocks[0]}
    dates = dates or [i for i in named if i not in clocks and sample[i][:1].isdigit()]
    if not dates:
        raise InputError(
            f"{table.name}: found no dates among {listed(table.header)}. Start the table with a "
            "header row such as time,ghi, or name the column in solar.time_column."
        )
    check_unambiguous(table.name, table.header, dates, "the time", "Name one in solar.time_column.")
    if re.search(r"[1-9]:\d|:[1-9]|:0[1-9]|\d{10}", sample[dates[0]]):
        return {"date": dates[0]}
    of_day = {part: parts[part] for part in ("hour", "minute", "second") if part in parts}
    return {"date": dates[0]} | ({"clock": clocks[0]} if clocks else of_day)


def _is_another_quantity(name: str) -> bool:
    return bool(re.search(_OTHER, re.sub(r"\d+ ?min", "", words(name))))


def irradiance_columns(header: Sequence[str], named: str | None, file: str) -> list[int]:
    """The columns whose sum is the irradiance: nearly always one, and none if nothing fits."""
    if named:
        return [column_index(header, named, "solar.column", file)]
    names = [words(name) for name in header]
    parts = [i for i, name in enumerate(names) if re.fullmatch("|".join(_COMPONENTS), name)]
    if len(parts) == len(_COMPONENTS):
        return parts
    possible = [i for i, name in enumerate(header) if not _is_another_quantity(name)]
    for pattern in (_GLOBAL, _SECOND_BEST):
        if found := [i for i in possible if re.search(pattern, names[i])]:
            check_unambiguous(file, header, found, "the irradiance", "Name one in solar.column.")
            return found
    return []


def _only_other_column(table: Table, times: list[int], notes: LoadNotes) -> list[int]:
    others = [i for i, name in enumerate(table.header) if i not in times and name]
    if len(others) != 1 or _is_another_quantity(table.header[others[0]]):
        raise InputError(
            f"{table.name}: found no irradiance among {listed(table.header)}. "
            "Name its column in solar.column."
        )
    notes.warnings.append(
        f"{table.name}: took {quote(table.header[others[0]])} for the irradiance. "
        "solar.column confirms it."
    )
    return others


def _joined(parts: dict[str, Column]) -> Column:
    """Join the date and time columns into one column of timestamps."""
    first = next(iter(parts.values()))
    if len(parts) == 1:
        return first
    cells = {part: [_integer_text(cell) for cell in column.cells] for part, column in parts.items()}
    zeros = ["0"] * len(first.cells)
    if "date" in cells:
        dates = [re.sub(r"[ T]00:00(:00)?$", "", date) for date in cells["date"]]
    elif "month" in cells and "day" in cells:
        dates = list(map("{}-{}-{}".format, cells["year"], cells["month"], cells["day"]))
    else:
        dates = list(map("{}-{:0>3}".format, cells["year"], cells["doy"]))
    clocks = cells.get("clock") or cells.get("hour", zeros)
    if all(map(str.isdecimal, clocks)):
        if max(map(float, clocks)) > 24:
            clocks = [f"{clock[:-2] or 0}:{clock[-2:]:0>2}" for clock in clocks]
        else:
            rest = (cells.get(part, zeros) for part in ("minute", "second"))
            clocks = list(map("{}:{:0>2}:{:0>2}".format, clocks, *rest))
    name = " ".join(column.name for column in parts.values())
    stamps = replace(first, name=name, cells=list(map("{} {}".format, dates, clocks)))
    for row, clock in enumerate(clocks):
        if not _CLOCK.fullmatch(clock):
            raise stamps.error(row, "has no time of day. Write it as 06:00.")
    return stamps


def _integer_text(cell: str) -> str:
    """An integer without the .0 that a spreadsheet may have added."""
    value = None if cell.isdecimal() else read_number(cell.replace(",", "."), ".")
    return str(int(value)) if value is not None and value.is_integer() else cell
