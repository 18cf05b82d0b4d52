"""Reads tables as users have them: delimited text or workbooks, with titles, gaps and footnotes."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.scenario.limits import MAX_COLUMNS, MAX_TITLE_ROWS
from mdg_ros.scenario.readers.archive import is_archive, read_sheets
from mdg_ros.scenario.readers.numerals import decimal_marks, is_blank, read_number
from mdg_ros.scenario.readers.rows import Body, IsHeader, Row, Rows, has_no_numbers, split, trimmed
from mdg_ros.scenario.readers.text import decode, nearest, quote

_DELIMITERS = "\t;,| "
_ALL_PLAIN = re.compile(r"[0-9.\n-]{1,2000000}")


def words(name: str) -> str:
    """A column's name in lower case, with single spaces for its punctuation."""
    name = unicodedata.normalize("NFKC", name[:200])
    return " ".join(re.findall(r"[^\W_]+", name.lower()))


@dataclass(frozen=True)
class Column:
    file: str
    name: str
    cells: list[str]
    lines: list[int]
    decimal: str | None = None
    """The decimal mark, if the user set it or the rest of the table shows it."""
    row_word: str = "line"

    def error(self, row: int, problem: str) -> InputError:
        return InputError(
            f"{self.file}, {self.row_word} {self.lines[row]}, column {quote(self.name)}: "
            f"{quote(self.cells[row])} {problem}"
        )

    def only(self, rows: Sequence[int]) -> Column:
        cells, lines = [self.cells[row] for row in rows], [self.lines[row] for row in rows]
        return replace(self, cells=cells, lines=lines)

    def numbers(self, blank: float | None = None, decimal_key: str | None = None) -> Floats:
        """Finite numbers. Empty cells and NA become `blank`, and are errors without one."""
        if _ALL_PLAIN.fullmatch("\n".join(self.cells)) and self.decimal == ".":  # much quicker
            with suppress(ValueError):
                return np.array(self.cells, float)
        marks = decimal_marks(self.cells)
        mark = next(iter(marks)) if len(marks) == 1 else self.decimal
        values = np.empty(len(self.cells))
        for row, cell in enumerate(self.cells):
            value = read_number(cell, mark or ".")
            if not mark and value is not None and ("," in cell or "," in marks):
                if read_number(cell, ",") not in (None, value):
                    setting = f", or set {decimal_key} to '.' or ','" if decimal_key else ""
                    raise self.error(
                        row, f"may have decimals or thousands. Save it without grouping{setting}."
                    )
            elif value is None:
                value = blank if is_blank(cell) else read_number(cell, ",")
            if value is None:
                raise self.error(row, "is not a finite number. Correct it, or remove the row.")
            values[row] = value
        return values


@dataclass(frozen=True)
class Table:
    name: str
    header: list[str]
    rows: Rows
    """The rows below the header. They are parsed again on each call, to save memory."""
    above: tuple[list[str], ...] = ()
    decimal: str | None = None
    row_word: str = "line"
    spaced: bool = False
    """The delimiter is a space, so an empty cell would shift those after it."""

    @property
    def warnings(self) -> list[str]:
        """Of rows that were passed over, once all have been read."""
        return list(self.rows.passed_over.values()) if isinstance(self.rows, Body) else []

    def and_those_below(self) -> Iterator[Table]:
        """Each table of a file in which several were joined."""
        table: Table | None = self
        while table:
            yield table
            body = table.rows.below() if isinstance(table.rows, Body) else None
            table = replace(table, header=body.header, rows=body) if body else None

    def find(self, pattern: str) -> list[int]:
        """The columns whose `words` match the whole of a regular expression."""
        return [i for i, name in enumerate(self.header) if re.fullmatch(pattern, words(name))]

    def columns(self, *indices: int) -> list[Column]:
        return next(self.chunks(indices, None))

    def chunks(self, indices: Sequence[int], most_rows: int | None) -> Iterator[list[Column]]:
        """These columns, so many rows at a time, and at least once."""
        rows, width, is_first = iter(self.rows()), self._width(), True
        while True:
            lines: list[int] = []
            cells: list[list[str]] = [[] for _ in indices]
            for line, row in islice(rows, most_rows):
                if len(row) > width or (self.spaced and len(row) < width):
                    raise InputError(
                        f"{self.name}, line {line}: {len(row)} cells under {len(self.header)} "
                        "column names. Make them agree, with quotes round a cell that holds the "
                        "delimiter."
                    )
                lines.append(line)
                for index, column in zip(indices, cells, strict=True):
                    column.append(row[index] if index < len(row) else "")
            if not (lines or is_first):
                return
            is_first = False
            yield [
                Column(self.name, self.header[index], column, lines, self.decimal, self.row_word)
                for index, column in zip(indices, cells, strict=True)
            ]

    def _width(self) -> int:
        """Some receivers write more cells than they name. So does an unquoted decimal comma."""
        widths = [len(cells) for _, cells in islice(self.rows(), MAX_TITLE_ROWS)]
        is_even = len(widths) > 1 and min(widths) == max(widths) > len(self.header)
        return (
            widths[0] if is_even and self.decimal == "." and not self.spaced else len(self.header)
        )


def column_index(header: Sequence[str], name: str, key: str, file: str) -> int:
    """The column that the user named in the scenario's `key`."""
    found = [i for i, other in enumerate(header) if other == name]
    found = found or [i for i, other in enumerate(header) if words(other) == words(name)]
    if len(found) > 1:
        raise InputError(f"{file}: {len(found)} columns are called {quote(name)}. Rename one.")
    if not found:
        hint = nearest(name, header) or f"It has {listed(header)}."
        raise InputError(f"{file}: no column {quote(name)}, which {key} names. {hint}")
    return found[0]


def listed(names: Sequence[str]) -> str:
    return ", ".join(map(quote, names[:12])) + (", ..." if len(names) > 12 else "")


def check_unambiguous(
    file: str, header: Sequence[str], found: Sequence[int], meaning: str, fix: str
) -> None:
    if len(found) > 1:
        names = listed([header[index] for index in found])
        raise InputError(f"{file}: {names} could each be {meaning}. {fix}")


def parse_table(
    data: bytes,
    name: str,
    is_header: IsHeader,
    sheet: str | None = None,
    mark: str | None = None,
    for_sheets: str = "Name one with the key sheet.",
    *,
    encoding: str | None = None,
    may_be_joined: bool = False,
) -> Table:
    """Find the delimiter or sheet, and the header row. `mark` is the decimal mark, if known.

    If no row passes `is_header`, the likeliest is taken, so that an error can list its columns.
    `for_sheets` says what to do if several sheets pass. If it `may_be_joined`, the table ends at
    the next header, and the caller must read `and_those_below`.
    """
    if is_archive(data):
        sheets = read_sheets(data, name, sheet)
        candidates: dict[str, Rows] = {title: partial(iter, rows) for title, rows in sheets.items()}
    else:
        text = decode(data, name, encoding)
        candidates = {each: partial(split, text, each, name) for each in _DELIMITERS}
    heads = {key: list(islice(trimmed(rows()), MAX_TITLE_ROWS)) for key, rows in candidates.items()}
    if not any(heads.values()):
        raise InputError(f"{name}: the file is empty. It needs a header row, and rows below it.")
    found = {key: _header(head, is_header) for key, head in heads.items()}
    fitting = [key for key, (score, _) in found.items() if score]
    if is_archive(data) and len(fitting) > 1:
        raise InputError(f"{name}: the sheets {listed(fitting)} all fit. {for_sheets}")
    if not fitting:
        found = {key: _header(head, has_no_numbers) for key, head in heads.items() if head}
    # Any title splits at spaces, so space is the delimiter only if no other one fits.
    key = max(found, key=lambda key: (found[key][0] > 0 and key != " ", found[key][0]))
    head, at = heads[key], found[key][1]
    line, header = head[at]
    if max(len(cells) for _, cells in head) > MAX_COLUMNS:
        raise InputError(f"{name}: more columns than the limit of {MAX_COLUMNS:,}. Remove some.")
    marks = decimal_marks(cell for _, cells in head[at + 1 :] for cell in cells)
    if is_archive(data) and "," not in marks:
        marks = {"."}
    decimal = mark or (marks.pop() if len(marks) == 1 else None)
    rows = Body(name, candidates[key], line, header, is_header if may_be_joined else None)
    if left := [n for n, cells in head[:at] if _is_like_a_row(cells, head[at + 1 : at + 2])]:
        rows.passed_over[0] = f"{name}, line {left[0]}: not read, since it is above the header."
    if key == " ":
        header = _spaced_names(header, width=len(head[-1][1]))
    above = tuple(cells for _, cells in head[:at])
    return Table(name, header, rows, above, decimal, spaced=key == " ")


def _spaced_names(cells: list[str], width: int) -> list[str]:
    """The names in a header such as `# id x (m) y (m)`."""
    names: list[str] = []
    for cell in cells:
        if names and cell.startswith(("(", "[")):
            names[-1] += f" {cell}"
        else:
            names.append(cell)
    return names[1:] if names[0] == "#" and len(names) > width else names


def _header(head: list[Row], is_header: IsHeader) -> tuple[int, int]:
    """The score and index of the best header row: the candidate with most data rows below it."""
    scores: dict[int, int] = {}
    first_with: dict[tuple[str, ...], int] = {}
    at = None
    for index, (_, cells) in enumerate(head):
        if 1 < len(cells) <= MAX_COLUMNS and _has_few_numbers(cells) and is_header(cells):
            if at is not None and scores[at] == 1 and _are_units(cells, head[at][1]):
                continue
            at = first_with.setdefault(tuple(cells), index)
            scores.setdefault(at, 1)
        elif at is not None and len(cells) > 1 and not has_no_numbers(cells):
            scores[at] += 1
    best = max(scores, key=lambda index: (scores[index], index), default=0)

    def is_joined(index: int) -> bool:
        """Whether it heads a list like the best one's, and not a few facts about the file."""
        shared = {*map(words, head[index][1])} & {*map(words, head[best][1])}
        is_alike = len(shared) >= min(len(head[index][1]), len(head[best][1]), 3)
        below = head[best + 1 : best + 2]
        return scores[index] > 1 and (is_alike or _is_like_a_row(head[index + 1][1], below))

    return scores.get(best, 0), min(filter(is_joined, scores), default=best)


def _is_like_a_row(cells: list[str], below_header: list[Row]) -> bool:
    """Whether it has numbers just where the table's first row has."""
    kinds = [[has_no_numbers([c]) for c in row] for row in (cells, *(r for _, r in below_header))]
    return len(kinds) == 2 and kinds[0] == kinds[1] and kinds[0].count(False) > 1 and len(cells) > 2


def _has_few_numbers(cells: list[str]) -> bool:
    if any(re.match(r"\d{4}-\d\d-\d\d[T ]\d", cell) for cell in cells):
        return False
    return 2 * sum(cell.lstrip("+-")[:1].isdigit() for cell in cells) < len(cells)


def _are_units(cells: list[str], names: list[str]) -> bool:
    return len(cells) <= len(names) and any(re.fullmatch(r"k?w m ?2", words(c)) for c in cells)
