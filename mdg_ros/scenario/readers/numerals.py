"""Numbers as people write them: decimal commas, grouped thousands, degrees and minutes."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

_BLANKS = {"", "-", "--", "---", "?", "na", "n/a", "#n/a", "nan", "null", "none", "missing"}
_BLANKS |= {"unavailable", "unknown"}
_BLANKS |= {"#div/0!", "#value!", "#num!", "#ref!"}
_TO_ASCII = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_PLAIN = {mark: re.compile(rf"[+-]?(\d+(\{mark}\d*)?|\{mark}\d+)([eE][+-]?\d+)?") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group} ']\d{{3}})+(\{mark}\d*)?")
    for mark, group in (".,", ",.")
}
_DEGREES = re.compile(
    r"([NSEW]?) ?([+-]?)(\d+(?:\.\d+)?) ?[°º˚D:]? ?(?:(?<=[°º˚D: ])(\d+(?:\.\d+)?) ?['′:]? ?"
    r"""(?:(?<=['′: ])(\d+(?:\.\d+)?) ?(?:["″”]|'')? ?)?)?([NSEW]?)"""
)
LENGTHS_M = {
    r"(u ?s|survey|u ?s survey) ?(ft|f(oo|ee)t)|(ft|f(oo|ee)t) ?(u ?s|survey)|sft": 1200 / 3937,
    r"(int(l|ernational)? ?)?(ft|f(oo|ee)t)( ?int(l|ernational)?)?|ift": 0.3048,
    r"m|met(er|re)s?": 1.0,
    r"km|kilomet(er|re)s?": 1000.0,
    r"dm|decimet(er|re)s?": 0.1,
    r"cm|centimet(er|re)s?": 0.01,
    r"mm|millimet(er|re)s?": 0.001,
    r"yds?|yards?": 0.9144,
    r"inch(es)?": 0.0254,
    r"mi|miles?": 1609.344,
}
"""By the pattern of a unit's name."""


def length_unit_m(name: str) -> float | None:
    plain = " ".join(re.findall("[a-z]+", name.lower()))
    return next((m for pattern, m in LENGTHS_M.items() if re.fullmatch(pattern, plain)), None)


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANKS


def read_number(cell: str, mark: str) -> float | None:
    """The cell's value if `mark` is the decimal mark, or None if it is then no finite number."""
    if not _PLAIN[mark].fullmatch(cell):
        cell = cell.translate(_TO_ASCII)
        if _GROUPED[mark].fullmatch(cell):
            cell = re.sub(rf"[^\d+\-{mark}]", "", cell)
        elif not _PLAIN[mark].fullmatch(cell):
            return None
    value = float(cell.replace(",", "."))
    return value if math.isfinite(value) else None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the cells prove: 1,5 proves a comma, but 1,500 proves nothing."""
    marks = set()
    for cell in cells:
        for mark, other in (".,", ",."):
            unproven = mark not in marks and mark in cell
            if (
                unproven
                and read_number(cell, mark) is not None
                and read_number(cell, other) is None
            ):
                marks.add(mark)
    return marks


def read_degrees(cell: str) -> float | None:
    """An angle such as -117.08, 117,08 W or 117°4'48"W."""
    match = _DEGREES.fullmatch(cell.translate(_TO_ASCII).replace(",", ".").upper())
    if not match:
        return read_number(cell, ".")
    before, sign, degrees, minutes, seconds, after = match.groups(default="")
    if len(before + sign + after) > 1 or max(float(minutes or 0), float(seconds or 0)) >= 60:
        return None
    if (minutes and "." in degrees) or (seconds and "." in minutes):
        return None
    value = float(degrees) + float(minutes or 0) / 60 + float(seconds or 0) / 3600
    return -value if before + sign + after in ("S", "W", "-") else value
