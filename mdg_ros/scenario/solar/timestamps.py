"""Parses dates, times and zones, and puts `solar.start` and a file's readings on one clock."""

from __future__ import annotations

import datetime
import math
import re
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.scenario.model import DAY_S, parse_start
from mdg_ros.scenario.readers.table import Column
from mdg_ros.scenario.readers.text import quote
from mdg_ros.scenario.solar.readings import Readings

_EPOCH = datetime.datetime(1970, 1, 1)
_SPREADSHEET_EPOCH_DAYS = 25_569
_ZONES_H = {"Z": 0, "UTC": 0, "GMT": 0, "UT": 0, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9}
_ZONES_H |= {"EST": -5, "CST": -6, "MST": -7, "PST": -8, "AKST": -9, "HST": -10}
_ZONES_H |= {"EDT": -4, "CDT": -5, "MDT": -6, "PDT": -7}
_ZONES_H |= {"AEST": 10, "AEDT": 11, "AWST": 8, "NZST": 12, "NZDT": 13, "MEZ": 1, "MESZ": 2}
_SEASONAL = {
    **{
        f"{z}ST/{z}DT": f"America/{name}"
        for z, name in zip("ECMP", ("New_York", "Chicago", "Denver", "Los_Angeles"), strict=True)
    },
    "CET/CEST": "Europe/Berlin",
    "MEZ/MESZ": "Europe/Berlin",
    "EET/EEST": "Europe/Athens",
    "WET/WEST": "Europe/Lisbon",
    "GMT/BST": "Europe/London",
    "AKST/AKDT": "America/Anchorage",
    "AEST/AEDT": "Australia/Sydney",
    "NZST/NZDT": "Pacific/Auckland",
}
_PLAIN = re.compile(r"(\d{4}-\d\d-\d\d)[ T]([01]\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?")
_OFFSET = r"([+-])(\d\d?)(?::?(\d\d))?"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = re.compile(
    r"(?<![\d:])(\d\d?)[:h](\d\d)(?::(\d\d(?:[.,]\d+)?))?(?![\d:])\s*(?:([ap])\.?m\b\.?)?"
    r"\s*((?:[a-z]{1,4}\b)?(?:[+-]\d\d?(?::?\d\d)?)?)",
    re.IGNORECASE,
)
_COMPACT = re.compile(
    r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[T:_ -]?(\d\d)(\d\d)?(\d\d)?)?(Z|[+-]\d\d:?\d\d)?"
)
_EXAMPLE = "Write it as 2023-01-14 06:00."


@lru_cache(maxsize=256)
def zone_offset_s(zone: str) -> float | None:
    """Seconds east of UTC for the likes of MST, -07:00 and UTC+1."""
    match = re.fullmatch(rf"([A-Z]*) ?(?:{_OFFSET})?", zone.upper())
    if not zone or not match or (match[1] or "Z") not in _ZONES_H:
        return None
    if not match[2]:
        return _ZONES_H[match[1]] * 3600.0
    seconds = int(match[3]) * 3600.0 + int(match[4] or 0) * 60
    return None if seconds > 14 * 3600 else seconds * (-1 if match[2] == "-" else 1)


def zone_in(text: str) -> str | None:
    """The zone that a name or a title states, such as MST, UTC+1, EST/EDT or Europe/Berlin."""
    if found := re.search(
        r"\b(Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US)(/[\w-]+)+", text
    ):
        return found[0]
    names = re.findall(r"[A-Z]+", text.upper())
    if pair := next((pair for pair in _SEASONAL if set(pair.split("/")) <= set(names)), None):
        return _SEASONAL[pair]
    zones = "|".join(zone for zone in _ZONES_H if len(zone) > 2)
    found = re.search(
        rf"(?<![A-Z])({zones})(?![A-Z])( ?{_OFFSET})?|(?<![\w-]){_OFFSET}(?=[)\]]|$)", text.upper()
    )
    if found and zone_offset_s(found[0]) is not None:
        return found[0]
    return "UTC" if re.search(r"(?i)universal time|\(UT\)|zulu", text) else None


class StampReader:
    """Takes a column of timestamps a part at a time."""

    def __init__(self, order: str | None) -> None:
        self._order = order
        self._dates: dict[str, int] = {}
        self._firsts: list[tuple[str, int]] = []  # each date's first cell and line
        self._parts: list[Floats] = []
        self._is_zoned: bool | None = None

    def add(self, column: Column) -> None:
        rows = np.empty((len(column.cells), 3))
        for row, cell in enumerate(column.cells):
            date, second, offset_s = _split(column, row)
            if date not in self._dates:
                self._dates[date] = len(self._dates)
                self._firsts.append((cell, column.lines[row]))
            if self._is_zoned is None:
                self._is_zoned = offset_s is not None
            elif self._is_zoned == (offset_s is None):
                having = (
                    "has no offset, and other times do"
                    if self._is_zoned
                    else "has an offset, and other times do not"
                )
                raise column.error(row, f"{having}. Give one to all.")
            rows[row] = self._dates[date], second, offset_s or 0.0
        self._parts.append(rows)
        self._column = column

    def result(self) -> tuple[Floats, Floats | None]:
        """Seconds since 1970 on the clock shown, and any offsets from UTC."""
        cells, lines = map(list, zip(*self._firsts, strict=True))
        days = _days(
            replace(self._column, cells=cells, lines=lines), list(self._dates), self._order
        )
        date, second, offsets_s = np.vstack(self._parts).T
        clock_s = np.take(days, date.astype(int)) * DAY_S + second
        return clock_s, offsets_s.copy() if self._is_zoned else None


def spellings_of(start: str, order: str | None) -> list[str]:
    """What `solar.start` may mean, as `parse_start` takes it. It may be spelt as a file's are."""
    with suppress(InputError):
        parse_start(start)
        return [start]
    column, found = Column("", "", [start.strip()], [0]), set()
    with suppress(InputError):
        date, second, offset_s = _split(column, 0)
        zone = "" if offset_s is None else as_offset(offset_s)
        orders = [order] if order else ["dmy"] if re.match(r"\d+\.\d+\.", date) else ["dmy", "mdy"]
        days = {_day(date, each) for each in orders} if date else {0}
        layout = "%Y-%m-%d %H:%M" if date else "%H:%M"
        found = {as_date(day * DAY_S + second, layout) + zone for day in days if day is not None}
    if not found:
        parse_start(start)
    return sorted(found)


def one_start(spellings: list[str]) -> str:
    if len(spellings) != 1:
        raise InputError(
            f"solar.start could be {' or '.join(spellings)}. Write it in one of those ways."
        )
    return spellings[0]


def _split(column: Column, row: int) -> tuple[str, float, float | None]:
    """A stamp's date as text, its second of the day, and its offset."""
    cell = column.cells[row][:100]
    if plain := _PLAIN.fullmatch(cell):  # much quicker
        return plain[1], int(plain[2]) * 3600 + int(plain[3]) * 60 + int(plain[4] or 0), None
    cell, half = re.sub(r"/\d{4}-\d\d-\d\dT.*", "", cell), None  # an interval counts by its start
    cell = re.sub(r"(\d)[時时](\d\d)分?", r"\1:\2", cell)
    if match := _TIME.search(cell):
        hour, minute, second, half, zone = match.groups()
        date = f"{cell[: match.start()].rstrip('Tt_,- ')} {cell[match.end() :]}".strip()
    elif match := _COMPACT.fullmatch(cell):
        date, (hour, minute, second, zone) = "-".join(match.groups()[:3]), match.groups()[3:]
    elif re.fullmatch(r"(\d{9,10}|\d{12,13})(\.\d*)?", cell):  # Unix seconds or milliseconds
        return "1970-01-01", float(cell) / (1000 if float(cell) > 1e11 else 1), 0.0
    elif re.fullmatch(r"[2-6]\d{4}([.,]\d*)?", cell):  # a spreadsheet's count of days
        days = float(cell.replace(",", ".")) - _SPREADSHEET_EPOCH_DAYS
        return "1970-01-01", round(days * DAY_S), None
    else:
        return cell, 0.0, None
    hours, minutes = int(hour or 0), int(minute or 0)
    seconds = float((second or "0").replace(",", "."))
    if half:
        hours = hours % 12 + 12 * (half.lower() == "p")
    offset_s = zone_offset_s(zone) if zone else None
    if hours > 24 or minutes > 59 or seconds > 60 or (zone and offset_s is None):
        raise column.error(row, f"is not a time of day in a known zone. {_EXAMPLE}")
    return date, hours * 3600 + minutes * 60 + seconds, offset_s


def _days(column: Column, distinct: list[str], order: str | None) -> list[int]:
    """Each date's day since 1970, in the one order of day, month and year that fits them all."""
    orders = [order] if order else ["dmy", "mdy"]
    if not order and re.fullmatch(r"\d\d-\d\d-\d\d", distinct[0]):
        orders.append("ymd")
    readings = {each: [_day(date, each) for date in distinct] for each in orders}
    fitting = {each: days for each, days in readings.items() if None not in days}
    if not fitting:
        wrong = max(days.index(None) for days in readings.values())
        raise column.error(wrong, f"is not a date like the others. {_EXAMPLE}")
    if len({tuple(days) for days in fitting.values()}) > 1:
        name = column.name.lower()
        hints = {"mdy"} if re.search(r"mm.dd.yy", name) else set()
        if re.search(r"dd.mm.yy", name) or re.match(r"\d+\.\d+\.", distinct[0]):
            hints.add("dmy")
        if len(hints & set(fitting)) != 1:
            first, *_, last = fitting.values()
            row = next((i for i, day in enumerate(first) if day != last[i]), 0)
            raise column.error(
                row,
                "could have the day or the month first, and no other date tells. "
                f"Set solar.date_order to {' or '.join(fitting)}.",
            )
        fitting = {hint: fitting[hint] for hint in hints & set(fitting)}
    return next(iter(fitting.values()))  # type: ignore[arg-type]


def _day(date: str, order: str) -> int | None:
    numbers = re.findall(r"\d+", date)
    names = [word[:3] for word in re.findall(r"[a-z]+", date.lower()) if word[:3] in _MONTHS]
    if names and len(numbers) == 2:
        order = "ymd" if len(numbers[0]) == 4 or order == "ymd" else "dmy"
        numbers.insert(1, str(_MONTHS.index(names[-1]) + 1))
    elif len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    try:
        if [len(number) for number in numbers] == [4, 3]:  # a year and a day of it
            new_year, day_of_year = datetime.datetime(int(numbers[0]), 1, 1), int(numbers[1])
            return (new_year - _EPOCH).days + day_of_year - 1 if day_of_year <= 366 else None
        order = "ymd" if len(numbers[0]) == 4 else order
        part = dict(zip(order, map(int, numbers), strict=True))
        year = part["y"] if part["y"] > 99 else 1970 + (part["y"] - 70) % 100
        day = datetime.datetime(year, part["m"], part["d"])
    except (ValueError, IndexError, OverflowError):
        return None
    return (day - _EPOCH).days if 1900 <= year < 2200 else None


def on_one_clock(
    readings: Readings, start: str, timezone: str | None, first_s: float
) -> tuple[Floats, float, float | None]:
    """The readings' times, the start, and the file's UTC offset at the start, which both use."""
    date, second, zone = parse_start(start)
    start_s = (midnight_s(date) if date else first_s // DAY_S * DAY_S) + second
    clock_s, offsets_s = readings.clock_s, readings.offsets_s
    if offsets_s is None and readings.conventions.offset_s is not None:
        offsets_s = np.full(len(clock_s), readings.conventions.offset_s)
    elif offsets_s is None and readings.conventions.zone:
        offsets_s = zone_offsets_s(readings.conventions.zone, clock_s)
    elif offsets_s is None and timezone:
        offsets_s = zone_offsets_s(timezone, clock_s)
        timezone = None
    if offsets_s is None:
        if zone:
            raise InputError(
                f"solar.start has an offset, but {readings.name} does not tell its zone. "
                "Drop the offset to use the file's clock, or set solar.timezone."
            )
        return clock_s, start_s, None
    offset_s = float(offsets_s[np.abs(clock_s - start_s).argmin()])
    if zone := zone or timezone:
        start_s += offset_s - zone_offsets_s(zone, np.array([start_s]))[0]
    return clock_s - offsets_s + offset_s, start_s, offset_s


def zone_offsets_s(zone: str, clock_s: Floats) -> Floats:
    if (fixed_s := zone_offset_s(zone)) is not None:
        return np.full(len(clock_s), fixed_s)
    try:
        rules = ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"unknown zone {quote(zone)} in solar.timezone or solar.start. Give an offset such as "
            "-07:00, or a name such as Europe/Berlin."
        ) from None
    # When daylight saving ends an hour repeats, and its second pass needs `fold=1`.
    again = clock_s <= np.r_[-np.inf, np.maximum.accumulate(clock_s)[:-1]]
    # Clocks change only at a quarter of an hour.
    distinct, index = np.unique(clock_s // 900 * 2 + again, return_inverse=True)
    moments = (
        (_EPOCH + datetime.timedelta(seconds=quarter * 900)).replace(tzinfo=rules, fold=int(fold))
        for quarter, fold in zip((distinct // 2).tolist(), distinct % 2, strict=True)
    )
    offsets_s = [(m.utcoffset() or datetime.timedelta()).total_seconds() for m in moments]
    return np.array(offsets_s)[index]


def as_offset(offset_s: float) -> str:
    hours, minutes = divmod(round(abs(offset_s) / 60), 60)
    return f"{'-' if offset_s < 0 else '+'}{hours:02}:{minutes:02}"


def midnight_s(date: str) -> float:
    try:
        return (datetime.datetime.strptime(date, "%Y-%m-%d") - _EPOCH).total_seconds()
    except ValueError:
        raise InputError(f"solar.start: {date} is not a date. Write year-month-day.") from None


def as_date(clock_s: float, layout: str = "%Y-%m-%d %H:%M") -> str:
    moment = _EPOCH + datetime.timedelta(seconds=math.ceil(clock_s))
    return moment.strftime(layout + ":%S" * bool(moment.second))
