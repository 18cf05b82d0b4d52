"""The table that `mdg tour` reads: one disk a row, the depot first."""

from __future__ import annotations

import re
from itertools import islice
from pathlib import Path

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.scenario.limits import MAX_QUANTITY
from mdg_ros.scenario.readers.table import (
    Column,
    Table,
    check_unambiguous,
    listed,
    parse_table,
    words,
)
from mdg_ros.scenario.readers.text import read_bytes

_MAX_DISKS = 20_000  # building and improving a tour take quadratic time
_NAMES = {"x": "x|east(ing)?", "y": "y|north(ing)?", "radius_m": "r|radius"}
_PATTERNS = {role: rf"({name})( (in )?(m|met(er|re)s))?" for role, name in _NAMES.items()}


def read_disks(path: Path) -> tuple[Floats, Floats]:
    """The centres, as rows of (x, y), and the radii, all in metres."""
    table = parse_table(read_bytes(path), str(path), _is_header)
    indices = [_find(table, role) for role in _PATTERNS]
    if next(islice(table.rows(), _MAX_DISKS, None), None):
        raise InputError(f"{path}: more disks than the limit of {_MAX_DISKS:,}. Split the field.")
    label, x, y, radius = table.columns(0, *indices)
    if not x.cells:
        raise InputError(f"{path}: no disks. Below the header, put the depot and then each disk.")
    if re.fullmatch("(grand )?totals?|sum|mean|average", words(label.cells[-1])):
        raise label.error(-1, "looks like a summary, not a disk. Remove the row, or rename it.")
    centres, radii_m = np.column_stack([_metres(x), _metres(y)]), _metres(radius)
    if (negative := radii_m < 0).any():
        raise radius.error(int(negative.argmax()), "is negative. Give a radius of 0 or more.")
    return centres, radii_m


def _is_header(cells: list[str]) -> bool:
    return all(any(re.fullmatch(_PATTERNS[axis], words(cell)) for cell in cells) for axis in "xy")


def _find(table: Table, role: str) -> int:
    found = table.find(_PATTERNS[role])
    if not found:
        raise InputError(
            f"{table.name}: no column {role} among {listed(table.header)}. "
            "Start the table with the header id,x,y,radius_m, and give all three in metres."
        )
    check_unambiguous(table.name, table.header, found, role, "Rename or remove one.")
    return found[0]


def _metres(column: Column) -> Floats:
    values = column.numbers()
    if (huge := np.abs(values) > MAX_QUANTITY).any():
        raise column.error(int(huge.argmax()), "is too large for metres. Correct it.")
    return values
