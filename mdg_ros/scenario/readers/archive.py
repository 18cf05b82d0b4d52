"""The zipped formats, xlsx, KMZ and plain archives."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from mdg_ros.errors import InputError
from mdg_ros.scenario.limits import MAX_CELLS, MAX_FILE_BYTES
from mdg_ros.scenario.readers.text import quote


def is_archive(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def members_of(data: bytes, name: str) -> dict[str, bytes] | None:
    """An archive's files, without those that a Mac adds. None if it is a workbook."""
    with _opened(data, name) as archive:
        names = archive.namelist()
        if "[Content_Types].xml" in names:
            return None
        return {n: archive.read(n) for n in names if not re.search(r"(^|/)(__MACOSX/|\._)", n)}


def read_sheets(data: bytes, name: str, only: str | None) -> dict[str, list[tuple[int, list[str]]]]:
    """A workbook's numbered rows as text, by sheet."""
    import openpyxl  # it refuses XML bombs only because defusedxml is installed

    sheets: dict[str, list[tuple[int, list[str]]]] = {}
    cells = 0
    with _opened(data, name), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns of styles that we do not read
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        if only and only not in book.sheetnames:
            known = ", ".join(map(quote, book.sheetnames))
            raise InputError(f"{name}: no sheet {quote(only)}. It has {known}.")
        for sheet in [book[only]] if only else book.worksheets:
            sheet.reset_dimensions()  # the declared size is often wrong
            rows = sheets[sheet.title] = []
            for line, row in enumerate(sheet.iter_rows(), 1):
                cells += len(row) + 1
                if cells > MAX_CELLS:
                    raise InputError(f"{name}: over the limit of {MAX_CELLS:,} cells. Cut it down.")
                if row:
                    rows.append((line, [_text(cell) for cell in row]))
    return sheets


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int) and re.fullmatch("00+", cell.number_format):
        return f"{value:0{len(cell.number_format)}d}"  # an id shown as 007
    if isinstance(value, int | float) and "%" in cell.number_format:
        if "%" not in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
            return f"{value:.15g}%"  # a sign that is only written after the number
        return f"{100 * value:.15g}%"  # a cell that shows 20% stores 0.2
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02d}:{seconds:02d}"
    return "" if value is None else str(value)


@contextmanager
def _opened(data: bytes, name: str) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                limit_mb = MAX_FILE_BYTES // 10**6
                raise InputError(
                    f"{name}: unpacks to over the limit of {limit_mb} MB. Cut it down."
                )
            yield archive
    except InputError:
        raise
    except Exception as error:  # zipfile and openpyxl have no common error for a damaged file
        raise InputError(
            f"{name}: not an xlsx, KMZ or zip file that can be read ({quote(str(error))}). "
            "Save it again, or as CSV."
        ) from None
