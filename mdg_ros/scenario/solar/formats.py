"""Recognises a solar file by its content, and reads it with pvlib where that has a reader."""

from __future__ import annotations

import io
import re
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from mdg_ros.errors import InputError
from mdg_ros.scenario.readers import LoadNotes
from mdg_ros.scenario.readers.archive import is_archive
from mdg_ros.scenario.readers.markup import parse_json
from mdg_ros.scenario.readers.numerals import read_number
from mdg_ros.scenario.readers.table import Table, parse_table, words
from mdg_ros.scenario.readers.text import decode, quote, read_bytes
from mdg_ros.scenario.settings import SolarSettings
from mdg_ros.scenario.solar.any_table import irradiance_columns, is_header, read_any_table
from mdg_ros.scenario.solar.readings import Conventions, Readings
from mdg_ros.scenario.solar.timestamps import zone_in, zone_offset_s

_MIDC = "NREL MIDC"
Reader = Callable[[Any, str], Any]
"""Takes the module `pvlib.iotools` and a file's text, and returns a data frame."""


def read_sun_file(path: Path, solar: SolarSettings, notes: LoadNotes) -> Readings:
    data, name = read_bytes(path), str(path)
    text = "" if is_archive(data) else decode(data, name)
    if text.lstrip().startswith("{") and '"utc_offset_seconds"' in text[:2000]:
        table = _open_meteo_json(text, name)
        return read_any_table(table, solar, _table_format(table, solar)[0], notes)
    if fixed := _fixed_layout(text, name, notes):
        conventions, reader, column = fixed
        try:
            return _with_pvlib(reader, text, name, solar.column or column, conventions)
        except _UnreadableError as error:
            raise InputError(
                f"{name}: looks like {conventions.format}, but cannot be read as that ({error}). "
                "Use the file as it was downloaded."
            ) from None
    table = parse_table(
        data, name, partial(is_header, solar), solar.sheet, solar.decimal, may_be_joined=True
    )
    conventions, table_reader = _table_format(table, solar)
    if table_reader and text and not (solar.time_column or solar.date_order or solar.decimal):
        try:
            return _with_pvlib(table_reader, text, name, solar.column, conventions)
        except _UnreadableError:
            pass  # probably edited: the general reader copes, or names the bad line
    if conventions.format == _MIDC:  # some stations log more columns than they name
        width = max((len(cells) for _, cells in islice(table.rows(), 10)), default=0)
        unnamed = width - len(table.header) if table.find("doy") else 0
        table = replace(table, header=table.header + [""] * unnamed)
    return read_any_table(table, solar, conventions, notes)


class _UnreadableError(Exception):
    """pvlib could not read the file."""


def _with_pvlib(
    reader: Reader, text: str, name: str, column: str | None, conventions: Conventions
) -> Readings:
    from pvlib import iotools

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frame = reader(iotools, text)
        header = [str(title) for title in frame.columns]
        chosen = irradiance_columns(header, column, name)
        values = frame.iloc[:, chosen].to_numpy(float).sum(axis=1)
        clock_s = frame.index.tz_localize(None).to_numpy("datetime64[s]").astype(float)
    except InputError:
        raise
    except Exception as error:  # pvlib lets through whatever pandas raises
        raise _UnreadableError(quote(str(error))) from None
    if not chosen or len(frame) < 2 or frame.index.hasnans or np.isinf(values).any():
        raise _UnreadableError("no series of irradiance")
    return Readings(name, " + ".join(header[i] for i in chosen), clock_s, values, conventions)


def _fixed_layout(
    text: str, name: str, notes: LoadNotes
) -> tuple[Conventions, Reader, str | None] | None:
    """Recognise the formats that have no header row: their conventions, reader and column."""
    head = text[:20_000].lstrip()
    if re.match(r'"?LOCATION"?\s*[,;\t]', head) and "DATA PERIODS" in head:
        if "ECMWF/ERA" not in head and "Irradiance Time Offset" not in head:
            zone_h = _number_at(head.partition("\n")[0].rstrip(", ").split(","), -2)
            # pvlib has already moved each stamp to the start of its hour.
            return Conventions("EPW", "start", _seconds(zone_h), typical=True), _epw, "ghi"
        notes.warnings.append(
            f"{name}: PVGIS writes its rows in UTC, whatever zone the file declares, so a "
            "solar.start with no offset is in UTC."
        )
        delay_s = 3600 + _pvgis_delay_s(head, otherwise_h=-1)
        return Conventions("PVGIS EPW", "instant", 0.0, True, delay_s), _epw, "ghi"
    if re.match(r".*\n\s*-?[\d.]+ +-?[\d.]+ +-?\d+ +m +version", head):
        return Conventions("SURFRAD", "start", 0.0), _surfrad, "ghi"
    if head.startswith("{"):
        typical = '"tmy_hourly"' in text
        conventions = Conventions("PVGIS JSON", "instant", 0.0, typical, _pvgis_delay_s(head))
        return conventions, _pvgis(typical, "json"), None
    return None


def _table_format(table: Table, solar: SolarSettings) -> tuple[Conventions, Reader | None]:
    names = [words(name) for name in table.header]
    above = [[words(cell) for cell in cells] for cells in table.above]
    title = "\n".join(" ".join(cells) for cells in table.above)
    if "etr w m 2" in names and "ghi source" in names:
        zone_h = _number_at(table.above[-1], 3) if table.above else None
        return Conventions("TMY3", "end", _seconds(zone_h), typical=True), _unmapped("read_tmy3")
    for keys, values in zip(above, table.above[1:], strict=False):
        if "location id" in keys and "time zone" in keys:
            zone_h = _number_at(values, keys.index("time zone"))
            # Downloads without a Minute column hold hourly means.
            stamps = "instant" if "minute" in names else None
            return Conventions("NSRDB", stamps, _seconds(zone_h)), _unmapped("read_nsrdb_psm4")
        if "utc offset seconds" in keys:
            # Its readings are means of the time before, and its one offset holds for all of them.
            column = "".join(
                table.header[i] for i in irradiance_columns(table.header, solar.column, table.name)
            )
            offset_s = _number_at(values, keys.index("utc offset seconds"))
            return Conventions(
                "Open-Meteo", "instant" if "instant" in column else "end", offset_s
            ), None
    if {"year", "minute", "ghi", "dni", "dhi"} <= set(names):
        return Conventions("NSRDB without its first rows", "instant"), None
    if names[0] in ("time", "time utc") and {"g h", "g i", "gb i"} & set(names):
        typical = "g h" in names
        conventions = Conventions("PVGIS", "instant", 0.0, typical, _pvgis_delay_s(title))
        return conventions, _pvgis(typical, "csv")
    if "NASA/POWER" in title:
        return Conventions("NASA POWER", "start", 0.0 if "UTC" in title else None), None
    if above and above[0][0] == "toa5":
        return Conventions("Campbell TOA5", "end"), None
    zoned = [name for name in table.header if re.fullmatch(r"(HOUR-)?[A-Z]{1,2}ST", name)]
    if zoned and ("doy" in names or "date mm dd yyyy" in names):
        midc = Conventions(_MIDC, None, zone_offset_s(zone_in(zoned[0]) or ""))
        if zoned[0].startswith("HOUR"):
            return replace(midc, stamps="end"), None
        return midc, lambda tools, text: tools.read_midc(io.StringIO(text), raw_data="doy" in names)
    return Conventions(), None


def _number_at(cells: list[str], index: int) -> float | None:
    cell = "".join(cells[index:][:1])
    return read_number(cell.strip().replace(",", "."), ".")


def _seconds(hours: float | None) -> float | None:
    return None if hours is None or abs(hours) > 14 else hours * 3600


def _pvgis_delay_s(head: str, otherwise_h: float = 0.0) -> float:
    found = re.search(
        r"irradiance.time.offset[^:]{0,6}:\s*(-?\d(?:[., ]\d+)?)", head, re.IGNORECASE
    )
    return 3600 * (float(re.sub("[, ]", ".", found[1])) if found else otherwise_h)


def _without_empty_lines(text: str) -> str:
    return "".join(f"{line}\n" for line in text.split("\n") if line.strip(" ,\t"))


def _epw(iotools: Any, text: str) -> Any:
    frame = iotools.read_epw(io.StringIO(_without_empty_lines(text)))[0]
    if (per_hour := frame.index.value_counts().median()) > 1:  # pvlib leaves out the minutes
        minutes = frame["minute"].replace(0, 60) - 60 / per_hour
        frame.index += (60 * minutes).to_numpy().astype("timedelta64[s]")
    return frame


def _open_meteo_json(text: str, name: str) -> Table:
    """As its CSV has it."""
    document = parse_json(text, name)
    try:
        series = next(key for key in ("minutely_15", "hourly", "daily") if key in document)
        units, columns = document.get(f"{series}_units", {}), document[series]
        header = [
            f"{key} ({units[key]})" if key in units and key != "time" else key for key in columns
        ]
        rows = [
            (n, [str(v) for v in row])
            for n, row in enumerate(zip(*columns.values(), strict=True), 1)
        ]
    except (StopIteration, AttributeError, TypeError, ValueError):
        raise InputError(
            f"{name}: not a series as Open-Meteo gives it. Download it again."
        ) from None
    above = (["utc_offset_seconds"], [str(document.get("utc_offset_seconds"))])
    return Table(name, header, lambda: rows, above, ".", "reading")


def _unmapped(function: str) -> Reader:
    """A pvlib reader that keeps the file's own column names."""
    return lambda tools, text: getattr(tools, function)(io.StringIO(text), map_variables=False)[0]


def _pvgis(typical: bool, layout: str) -> Reader:
    def read(iotools: Any, text: str) -> Any:
        options = {"pvgis_format": layout, "map_variables": False}
        if typical:
            return iotools.read_pvgis_tmy(io.BytesIO(text.encode()), **options)[0]
        return iotools.read_pvgis_hourly(io.StringIO(text), **options)[0]

    return read


def _surfrad(iotools: Any, text: str) -> Any:
    with tempfile.TemporaryDirectory() as folder:  # this reader takes nothing but a path
        path = Path(folder, "surfrad.dat")
        path.write_text(_without_empty_lines(text), encoding="ascii", errors="replace")
        return iotools.read_surfrad(str(path))[0]
