"""Puts `solar.start` and a file's readings on one clock."""

from __future__ import annotations

import datetime
import math
from zoneinfo import ZoneInfo

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.scenario.model import DAY_S
from mdg_ros.scenario.readers.text import quote
from mdg_ros.scenario.solar.listed import parse_start
from mdg_ros.scenario.solar.readings import Readings
from mdg_ros.scenario.solar.stamps import zone_offset_s

_EPOCH = datetime.datetime(1970, 1, 1)


def time_line(
    readings: Readings, start: str, timezone: str | None, first_s: float
) -> tuple[Floats, float, float | None]:
    """The readings' times and the start, on the file's clock as it ran then, and its offset."""
    date, second, zone = parse_start(start)
    start_s = (midnight_s(date) if date else first_s // DAY_S * DAY_S) + second
    clock_s, offsets_s = readings.clock_s, readings.offsets_s
    if offsets_s is None and readings.conventions.offset_s is not None:
        offsets_s = np.full(len(clock_s), readings.conventions.offset_s)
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
    # When the clocks go back, a stamp no later than one before it is the second of its kind.
    again = clock_s <= np.r_[-np.inf, np.maximum.accumulate(clock_s)[:-1]]
    moments = (
        (_EPOCH + datetime.timedelta(seconds=second)).replace(tzinfo=rules, fold=int(fold))
        for second, fold in zip(clock_s.tolist(), again, strict=True)
    )
    return np.array([(m.utcoffset() or datetime.timedelta()).total_seconds() for m in moments])


def midnight_s(date: str) -> float:
    try:
        return (datetime.datetime.strptime(date, "%Y-%m-%d") - _EPOCH).total_seconds()
    except ValueError:
        raise InputError(f"solar.start: {date} is not a date. Write year-month-day.") from None


def as_date(clock_s: float, layout: str = "%Y-%m-%d %H:%M") -> str:
    moment = _EPOCH + datetime.timedelta(seconds=math.ceil(clock_s))
    return moment.strftime(layout + ":%S" * bool(moment.second))
