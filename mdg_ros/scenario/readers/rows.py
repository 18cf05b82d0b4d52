"""A table's rows, one at a time, so that a large file is never held as cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import islice

from mdg_ros.errors import InputError
from mdg_ros.scenario.limits import MAX_FILE_BYTES, MAX_TITLE_ROWS

Row = tuple[int, list[str]]
"""A line's number and its cells."""
Rows = Callable[[], Iterable[Row]]
IsHeader = Callable[[list[str]], bool]

_MOST_WARNINGS = 3


def split(text: str, delimiter: str, name: str) -> Iterator[Row]:
    csv.field_size_limit(max(csv.field_size_limit(), MAX_FILE_BYTES // 10))  # a polygon is one cell
    lines = (line[0] for line in re.finditer(r"[^\n]*\n|[^\n]+", text))
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error:
        raise InputError(
            f"{name}, line {reader.line_num}: too long for a table. Look for an unclosed quote."
        ) from None


def trimmed(rows: Iterable[Row]) -> Iterator[Row]:
    for line, raw in rows:
        cells = [cell.strip().strip("\u200b\ufeff") for cell in raw]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield line, cells


def has_no_numbers(cells: list[str]) -> bool:
    return not any(cell.lstrip("+-")[:1].isdigit() for cell in cells)


@dataclass
class Body:
    """When called, the rows below a header, without comments, repeated headers and footnotes."""

    name: str
    rows: Rows
    header_line: int
    header: list[str]
    is_header: IsHeader | None
    """If it is given, another header ends the rows."""
    passed_over: dict[int, str] = field(default_factory=dict)
    _next: Row | None = None
    _is_read: bool = False

    def __call__(self) -> Iterator[Row]:
        sentences: list[Row] = []
        has_begun, are_ids = False, self._has_hashes_in_ids()
        for line, cells in self._below_header():
            if cells[0][:1] == "#" and self._is_comment(line, cells, are_ids):
                continue
            if len(cells) == 1 and (cells[0].count(" ") > 2 or ": " in cells[0]):
                sentences.append((line, cells))
                continue
            if not has_no_numbers(cells):
                has_begun = True
            elif has_begun and len(cells) > 1 and self.is_header and self.is_header(cells):
                self._next = (line, cells)
                break
            yield from sentences
            sentences.clear()
            yield line, cells
        self._is_read = True

    def below(self) -> Body | None:
        """That of the next header."""
        for _ in () if self._is_read else self():
            pass
        if self._next is None:
            return None
        line, header = self._next
        return replace(
            self, header_line=line, header=header, passed_over={}, _next=None, _is_read=False
        )

    def _below_header(self) -> Iterator[Row]:
        return (
            row
            for row in trimmed(self.rows())
            if row[0] > self.header_line and row[1] != self.header
        )

    def _has_hashes_in_ids(self) -> bool:
        rows = islice(self._below_header(), MAX_TITLE_ROWS)
        return any(re.match(r"#\w", cells[0]) and not has_no_numbers(cells) for _, cells in rows)

    def _is_comment(self, line: int, cells: list[str], are_ids: bool) -> bool:
        if has_no_numbers(cells):
            return True
        is_whole = len(cells) >= min(len(self.header), 3)
        if cells[0][1:2] not in " #" or (are_ids and is_whole):
            return False
        if is_whole and len(cells) <= len(self.header) and len(self.passed_over) < _MOST_WARNINGS:
            self.passed_over[line] = f"{self.name}, line {line}: not read, since it begins with #."
        return True
