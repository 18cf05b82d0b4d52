"""Numbers, lists and users' text, as messages, pages and spreadsheets show them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from datetime import datetime, timezone


def abbreviate(names: Sequence[str], most: int = 8) -> str:
    """A list of ids short enough for a sentence."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def tour_name(tour_id: int, vehicle: str = "") -> str:
    name = f"Tour {tour_id}" if tour_id >= 0 else "A tour with no itinerary"
    return f"{name} ({vehicle})" if vehicle else name


def figure(value: float) -> str:
    """Three significant digits, and never an exponent."""
    if not value:
        return "0"
    return f"{value:,.{max(2 - math.floor(math.log10(abs(value))), 0)}f}"


def amount(kbit: float) -> str:
    for unit, size in (("Gbit", 1e6), ("Mbit", 1e3)):
        if kbit >= size:
            return f"{figure(kbit / size)} {unit}"
    return f"{figure(kbit)} kbit"


def distance(metres: float) -> str:
    return f"{figure(metres / 1000)} km" if metres >= 1000 else f"{metres:.0f} m"


def duration(seconds: float) -> str:
    for unit, size, least in (("days", 86_400, 2), ("h", 3600, 1), ("min", 60, 1)):
        if seconds >= least * size:
            return f"{round(seconds / size, 1):g} {unit}"
    return f"{seconds:g} s"


def as_utc(utc_s: float) -> str:
    return f"{datetime.fromtimestamp(utc_s, timezone.utc):%Y-%m-%d %H:%M:%S} UTC"


def share(part: float, whole: float = 1.0) -> str:
    """Only the whole is 100%, and only nothing is 0%."""
    per_mille = round(1000 * part / whole) if whole else 0
    if per_mille == 1000 and part < whole * (1 - 1e-6):
        per_mille = 999
    return "under 0.1%" if not per_mille and part > whole * 1e-6 > 0 else f"{per_mille / 10:g}%"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


_FORMULA_STARTS = ("=", "+", "-", "@")


def text_cell(value: str) -> str:
    """The text, behind an apostrophe if a spreadsheet might run it. Not for numbers."""
    # Some spreadsheets drop leading blanks before they look for a formula.
    if value.startswith(("\t", "\r", "\n")) or value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value
