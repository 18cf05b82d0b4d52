"""Numbers as people write them: decimal commas, grouped thousands, degrees and minutes."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

_BLANKS = {"", "-", "--", "---", "?", "na", "n/a", "#n/a", "nan", "null", "none", "missing"}
_BLANKS |= {"#div/0!", "#value!", "#num!", "#ref!"}
_TO_ASCII = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_PLAIN = {mark: re.compile(rf"[+-]?(\d+(\{mark}\d*)?|\{mark}\d+)([eE][+-]?\d+)?") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{group} ']\d{{3}})+(\{mark}\d*)?")
    for mark, group in (".,", ",.")
}
_DEGREES = re.compile(
    r"([NSEW]?) ?([+-]?)(\d+(?:\.\d+)?) ?[°º]? ?(?:(?<=[°º ])(\d+(?:\.\d+)?) ?['′] ?"
    r"""(?:(\d+(?:\.\d+)?) ?(?:["″”]|'')? ?)?)?([NSEW]?)"""
)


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
    value = float(degrees) + float(minutes or 0) / 60 + float(seconds or 0) / 3600
    return -value if before + sign + after in ("S", "W", "-") else value
