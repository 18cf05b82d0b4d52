"""Tables as people have them: any delimiter or a workbook, with titles, gaps and footnotes."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.scenario.limits import MAX_COLUMNS, MAX_TITLE_ROWS
from mdg_ros.scenario.readers.archive import is_archive, read_sheets
from mdg_ros.scenario.readers.numerals import decimal_marks, is_blank, read_number
from mdg_ros.scenario.readers.text import decode, nearest, quote, read_bytes

Row = tuple[int, list[str]]
"""A line's number and its cells."""
Rows = Callable[[], Iterable[Row]]
IsHeader = Callable[[list[str]], bool]

_DELIMITERS = "\t;,| "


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
    """The decimal mark, where the user or the rest of the table tells."""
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
    """What lies below the header. It is read afresh on each call, to spare memory."""
    above: tuple[list[str], ...] = ()
    decimal: str | None = None
    row_word: str = "line"
    spaced: bool = False
    """Spaces part the cells, so an empty one would shift those after it."""

    def find(self, pattern: str) -> list[int]:
        """The columns whose `words` match the whole of a regular expression."""
        return [i for i, name in enumerate(self.header) if re.fullmatch(pattern, words(name))]

    def index(self, name: str, key: str) -> int:
        """The column that the user named in `key`."""
        return column_index(self.header, name, key, self.name)

    def columns(self, *indices: int) -> list[Column]:
        lines: list[int] = []
        cells: list[list[str]] = [[] for _ in indices]
        for line, row in self.rows():
            if len(row) > len(self.header) or (self.spaced and len(row) < len(self.header)):
                raise InputError(
                    f"{self.name}, line {line}: {len(row)} cells under {len(self.header)} column "
                    "names. Make them agree, with quotes round a cell that holds the delimiter."
                )
            lines.append(line)
            for index, column in zip(indices, cells, strict=True):
                column.append(row[index] if index < len(row) else "")
        return [
            Column(self.name, self.header[index], column, lines, self.decimal, self.row_word)
            for index, column in zip(indices, cells, strict=True)
        ]


def column_index(header: Sequence[str], name: str, key: str, file: str) -> int:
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


def read_table(
    path: Path, is_header: IsHeader, *, sheet: str | None = None, decimal: str | None = None
) -> Table:
    """The table whose header row passes `is_header`, or else the likeliest one, to complain of."""
    return parse_table(read_bytes(path), str(path), is_header, sheet=sheet, decimal=decimal)


def parse_table(
    data: bytes, name: str, is_header: IsHeader, *, sheet: str | None, decimal: str | None
) -> Table:
    if is_archive(data):
        sheets = read_sheets(data, name, sheet)
        readings: dict[str, Rows] = {title: partial(iter, rows) for title, rows in sheets.items()}
    else:
        lines = decode(data, name).split("\n")
        readings = {mark: partial(_split, lines, mark, name) for mark in _DELIMITERS}
    heads = {key: list(islice(_tidy(rows()), MAX_TITLE_ROWS)) for key, rows in readings.items()}
    if not any(heads.values()):
        raise InputError(f"{name}: the file is empty. It needs a header row, and rows below it.")
    found = {key: _header(head, is_header) for key, head in heads.items()}
    fitting = [key for key, (score, _) in found.items() if score]
    if is_archive(data) and len(fitting) > 1:
        raise InputError(
            f"{name}: the sheets {listed(fitting)} all fit. Name one with the key sheet."
        )
    if not fitting:
        found = {key: _header(head, _is_wordy) for key, head in heads.items() if head}
    # Spaces split any title or name, so they count only when nothing else does.
    key = max(found, key=lambda key: (found[key][0] > 0 and key != " ", found[key][0]))
    head, at = heads[key], found[key][1]
    line, header = head[at]
    if max(len(cells) for _, cells in head) > MAX_COLUMNS:
        raise InputError(f"{name}: more columns than the limit of {MAX_COLUMNS:,}. Remove some.")
    marks = decimal_marks(cell for _, cells in head[at + 1 :] for cell in cells)
    if is_archive(data) and "," not in marks:
        marks = {"."}
    decimal = decimal or (marks.pop() if len(marks) == 1 else None)
    rows = partial(_body, readings[key], line, header)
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


def _split(lines: list[str], delimiter: str, name: str) -> Iterator[Row]:
    if delimiter == " ":
        spaced = (line.replace("\t", " ").strip() + "\n" for line in lines)
    else:
        spaced = (line + "\n" for line in lines)
    reader = csv.reader(spaced, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error:
        raise InputError(
            f"{name}, line {reader.line_num}: too long for a table. Look for an unclosed quote."
        ) from None


def _tidy(rows: Iterable[Row]) -> Iterator[Row]:
    for line, raw in rows:
        cells = [cell.strip().strip("\u200b\ufeff") for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells


def _is_wordy(cells: list[str]) -> bool:
    return not any(cell.lstrip("+-")[:1].isdigit() for cell in cells)


def _header(head: list[Row], is_header: IsHeader) -> tuple[int, int]:
    """Of the rows that could be the header, the one with most data below: its score and place."""
    scores: dict[int, int] = {}
    first_with: dict[tuple[str, ...], int] = {}
    at = None
    for index, (_, cells) in enumerate(head):
        if 1 < len(cells) <= MAX_COLUMNS and _has_few_numbers(cells) and is_header(cells):
            if at is not None and scores[at] == 1 and _are_units(cells, head[at][1]):
                continue
            at = first_with.setdefault(tuple(cells), index)
            scores.setdefault(at, 1)
        elif at is not None and len(cells) > 1 and not _is_wordy(cells):
            scores[at] += 1
    best = max(scores, key=lambda index: (scores[index], index), default=0)
    return scores.get(best, 0), best


def _has_few_numbers(cells: list[str]) -> bool:
    return 2 * sum(cell.lstrip("+-")[:1].isdigit() for cell in cells) < len(cells)


def _are_units(cells: list[str], names: list[str]) -> bool:
    return len(cells) <= len(names) and any(re.fullmatch(r"k?w m ?2", words(c)) for c in cells)


def _body(rows: Rows, header_line: int, header: list[str]) -> Iterator[Row]:
    """The rows below the header, less comments, repeats of the header, and closing sentences."""
    sentences: list[Row] = []
    for line, cells in _tidy(rows()):
        comment = cells[0].startswith("#") and (cells[0][1:2] in " #" or _is_wordy(cells))
        if line <= header_line or cells == header or comment:
            continue
        if len(cells) == 1 and (cells[0].count(" ") > 2 or ": " in cells[0]):
            sentences.append((line, cells))
            continue
        yield from sentences
        sentences.clear()
        yield line, cells
