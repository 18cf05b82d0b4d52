"""Reads and decodes a user's file, and quotes its contents in messages."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Any, BinaryIO

from mdg_ros.errors import InputError
from mdg_ros.scenario.limits import MAX_FILE_BYTES
from mdg_ros.scenario.readers.encoding import guess_encoding

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def open_bytes(path: Path) -> BinaryIO:
    try:
        return path.open("rb")
    except FileNotFoundError:
        near = nearest(path.name, (other.name for other in path.parent.glob("*")))
        raise InputError(f"{path}: no such file. {near or 'Check the path.'}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({reason}). Name a readable file.") from None


def read_bytes(path: Path, limit_bytes: int = MAX_FILE_BYTES) -> bytes:
    with open_bytes(path) as file:
        size = path.stat().st_size  # 0 for a pipe or a device, which may never end
        too_large = size > limit_bytes
        data = b"" if too_large else file.read(size or limit_bytes + 1)
    if too_large or len(data) > limit_bytes:
        raise InputError(
            f"{path}: larger than the limit of {limit_bytes // 10**6} MB. Cut it down."
        )
    return data


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """In the encoding that is given, marked or likeliest, with Windows-1252 for any stray byte."""
    try:
        text = data.decode(encoding or encoding_of(data), "mdg-windows")
    except (UnicodeError, LookupError):
        text = "\0"
    if "\0" in text:
        raise InputError(f"{name}: not a text file that can be read. Save it as UTF-8 text.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(data: bytes) -> str:
    """It is one of `encoding.NAMES` if it had to be guessed."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head.count(0) * 4 > len(head):  # UTF-16 without a mark: ASCII has a zero in each pair
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", head)
    if _is_mostly_utf8(data):
        return "utf-8"
    return (
        declared[1].decode().lower()
        if declared and b"utf" not in declared[1].lower()
        else guess_encoding(data)
    )


def _is_mostly_utf8(data: bytes) -> bool:
    """As it is if a few lines were added in another program."""
    if data.isascii():
        return True
    valid = data.decode("utf-8", "ignore").encode()
    stray, plain = len(data) - len(valid), len(data.decode("ascii", "ignore"))
    return 4 * stray <= len(valid) - plain


def _as_windows(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252"), error.end


codecs.register_error("mdg-windows", _as_windows)


def nearest(word: str, choices: Iterable[str]) -> str:
    """A "Did you mean ...?" hint with the closest of `choices`, or an empty string."""
    by_lower = {choice.lower(): choice for choice in choices}
    word = word[:100].lower()
    close = get_close_matches(word, by_lower, n=1)
    close = close or [choice for choice in by_lower if choice.startswith(word)]
    return f"Did you mean {by_lower[close[0]]}?" if close else ""


def quote(value: object) -> str:
    """A user's value, short and printable enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
