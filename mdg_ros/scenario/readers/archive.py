"""The zipped formats, xlsx and KMZ."""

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


def unpack_kml(data: bytes, name: str) -> bytes | None:
    """The KML inside a KMZ, or None for any other archive."""
    with _opened(data, name) as archive:
        inner = [member for member in archive.namelist() if member.lower().endswith(".kml")]
        return archive.read(inner[0]) if inner else None


def read_sheets(data: bytes, name: str, only: str | None) -> dict[str, list[tuple[int, list[str]]]]:
    """A workbook's numbered rows as text, by sheet."""
    import openpyxl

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
    if isinstance(value, int | float) and re.fullmatch(r"[0#.,]+ ?%", cell.number_format):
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
            f"{name}: not an xlsx or KMZ file that can be read ({quote(str(error))}). "
            "Save it again, or as CSV."
        ) from None
