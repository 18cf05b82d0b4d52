"""Reads any table of time and irradiance, including known formats re-saved by a spreadsheet."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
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
from mdg_ros.scenario.solar.timestamps import StampReader, zone_in

_TIME_NAME = (
    r".*(time|date|datum|zeit|fecha|heure|period|epoch|unix|measured on).*|ts|t"
    r"|last (changed|updated)"
)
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
_STARTING = r".*\b(start|starting|begin\w*|from|observation period)\b.*"
_ZONE_TITLE = (
    r"(?i)\b(?:time ?zone|time reference|time ?(?:stamp)?s (?:are )?in|utc offset)\b[ :=]*(.*)"
)
_LOCAL = ("LST", "LDT", "LMT", "TST", "DST")
_ROWS_AT_ONCE = 100_000
_GLOBAL = (
    r"\b(ghi|glob\w*|g h|gh|irr(ad\w*)?|\w*radia[tcz]\w*|rad|insolation|solar\w*|\w*strahlung"
    r"|rayonnement|short ?wave|sw ?(in|dwn|down)|swd|srad|ssrd|slr\w*|pyranometer)\b"
)
_SECOND_BEST = r"\b(g i|poa|gti|tilt\w*|k?w ?m ?2)\b|^sun$"
_OTHER = (
    r"\b(clear\w*|clrsky|cs|accum\w*|source|uncert\w*|flag|qc|qa|units|std\w*|max|min|diff?use|direct"
    r"|beam|dni|dhi|etrn?|toa|extraterr\w*|terrestrial|illum\w*|lux|lx|uv\w*|par|net|out|up\w*|uw"
    r"|reflected|long ?wave|ir|infrared|temp\w*|zen\w*|azimuth|angle|elevation|time"
    r"|battery|volt\w*)\b"
)
# Both PVGIS's names for the parts of the irradiance on a plane, and pvlib's.
_COMPONENTS = ("gb i|poa direct", "gd i|poa sky diffuse", "gr i|poa ground diffuse")


def read_any_table(
    table: Table, solar: SolarSettings, conventions: Conventions, notes: LoadNotes
) -> Readings:
    readings = _read(table, solar, conventions, notes)
    for other in islice(table.and_those_below(), 1, None):
        if (first := next(iter(other.rows()), None)) is None or not _has_digits(first[1]):
            continue
        more = (
            _read(other, solar, readings.conventions, notes)
            if readings.column in other.header
            else None
        )
        if more and (more.offsets_s is None) == (readings.offsets_s is None):
            parts = ("clock_s", "values", "offsets_s")[: 3 - (more.offsets_s is None)]
            joined = {key: np.append(getattr(readings, key), getattr(more, key)) for key in parts}
            readings = replace(readings, **joined)  # type: ignore[arg-type]
        else:
            notes.warnings.append(
                f"{table.name}, line {first[0]}: another table begins, and is not read."
            )
    return readings


def _read(
    table: Table, solar: SolarSettings, conventions: Conventions, notes: LoadNotes
) -> Readings:
    top = [[cell[:100] for cell in cells] for _, cells in islice(table.rows(), 8)]
    dated = [cells for cells in top if _has_digits(cells)]
    if not dated:
        raise InputError(f"{table.name}: no readings. It needs rows of time and irradiance.")
    sample = dict(zip(table.header, dated[-1], strict=False))
    if entity := table.find("entity id"):  # a home's history, which logs each change
        table, conventions = _one_entity(table, entity[0]), replace(conventions, stamps="held")
    times = _time_columns(table, solar, dated[-1] + [""] * len(table.header))
    sun = (
        irradiance_columns(table.header, solar.column, table.name)
        or table.find("state")[: len(entity)]
    )
    sun = sun or _only_other_column(table, list(times.values()), notes)
    reader, values, units, has_24 = StampReader(solar.date_order), [], "", False
    for units, columns in _readings_in(table, [*times.values(), *sun]):  # noqa: B007
        reader.add(stamps := _joined(dict(zip(times, columns, strict=False))))
        values.append(
            np.sum([c.numbers(np.nan, "solar.decimal") for c in columns[len(times) :]], 0)
        )
        has_24 = has_24 or bool(re.search(r"(?<![\d:])24:00", "\n".join(stamps.cells)))
    if sum(map(len, values)) < 2:
        raise InputError(f"{table.name}: fewer than two readings. It needs a series of them.")
    notes.warnings += table.warnings
    clock_s, offsets_s = reader.result()
    if conventions.stamps is None:
        if has_24 or any(re.fullmatch(_ENDING, words(column.name)) for column in columns):
            conventions = replace(conventions, stamps="end")
        elif re.fullmatch(_STARTING, words(stamps.name)):
            conventions = replace(conventions, stamps="start")
    titles = [" ".join(cells)[:400] for cells in table.above]
    if offsets_s is None and conventions.offset_s is None:
        conventions = replace(
            conventions, zone=_zone(table.name, stamps.name, titles, sample, solar)
        )
    names = [column.name for column in columns[len(times) :]]
    about = rf"(?i)\W*((\d+\W+)?{re.escape(names[0])}\b|units?\b)"
    remarks = [f"({units})"] * bool(units) + [title for title in titles if re.match(about, title)]
    remarks += [
        f"({cell})"
        for name, cell in sample.items()
        if re.fullmatch("units?( of measurement)?", words(name))
    ]
    where = (table.name, " + ".join(names))
    return Readings(*where, clock_s, np.concatenate(values), conventions, offsets_s, tuple(remarks))


def _readings_in(table: Table, indices: list[int]) -> Iterator[tuple[str, list[Column]]]:
    """Without rows of units before the first, which it also gives, or a legend after the last."""
    units, legend = None, None
    for columns in table.chunks(indices, _ROWS_AT_ONCE):
        cells = columns[0].cells
        first = next((row for row in range(len(cells)) if _has_digits([cells[row]])), None)
        if first is None:
            continue
        last = next(row for row in range(len(cells))[::-1] if _has_digits([cells[row]]))
        if legend:
            raise legend
        if units is None:
            units = next((cell for cell in columns[-1].cells[:first] if cell), "")
        else:
            first = 0
        if last + 1 < len(cells):
            legend = columns[0].error(last + 1, "is not a date like the others.")
        yield units, [column.only(range(first, last + 1)) for column in columns]


def _one_entity(table: Table, index: int) -> Table:
    names = sorted(
        {cell for (column,) in table.chunks([index], _ROWS_AT_ONCE) for cell in column.cells}
    )
    found = irradiance_columns(names, None, table.name) if len(names) > 1 else [0]
    if not found:
        raise InputError(
            f"{table.name}: none of {listed(names)} is the sun. Export that one alone."
        )
    return replace(
        table,
        rows=lambda: (r for r in table.rows() if r[1][index : index + 1] == [names[found[0]]]),
    )


def _zone(
    file: str, name: str, titles: list[str], sample: dict[str, str], solar: SolarSettings
) -> str | None:
    """As the column of times, a column of its own or a title states it."""
    labels = [
        cell
        for key, cell in sample.items()
        if re.fullmatch("(time ?)?zone|tz|utc offset", words(key))
    ]
    labels += [found[1] for title in titles if (found := re.search(_ZONE_TITLE, title))]
    for text in (name, *labels):
        if zone := zone_in(text):
            return zone
        if text is not name and re.fullmatch(r"[+-]?\d\d?", text.strip()):
            return f"{int(text):+d}"
    unknown = [
        *re.findall(r"[(\[]([A-Z]{2,4}T)[)\]]", name),
        *re.findall(r"\b[A-Z]{2,4}T\b", " ".join(labels)),
    ]
    if (unknown := [each for each in unknown if each not in _LOCAL]) and not solar.timezone:
        raise InputError(
            f"{file}: its times are in {unknown[0]}, an unknown zone. Set solar.timezone."
        )
    return None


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
        and (zone_in(name) is not None or words(name) in ("time", "hhmm"))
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
    if len(dates) == 2 and any(
        re.search(r"\b(end|stop|to)\b", words(table.header[i])) for i in dates
    ):
        dates = [i for i in dates if re.fullmatch(_STARTING, words(table.header[i]))] or dates
    check_unambiguous(table.name, table.header, dates, "the time", "Name one in solar.time_column.")
    if re.search(r"[1-9]:\d|:[1-9]|:0[1-9]|\d{10}", sample[dates[0]]):
        return {"date": dates[0]}
    of_day = {part: parts[part] for part in ("hour", "minute", "second") if part in parts}
    return {"date": dates[0]} | ({"clock": clocks[0]} if clocks else of_day)


def _is_another_quantity(name: str) -> bool:
    return bool(re.search(_OTHER, words(re.sub(r"(?i)(\d|/|per)[ _-]?min", "", name))))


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
