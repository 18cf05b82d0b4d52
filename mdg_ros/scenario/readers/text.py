"""Reads and decodes a user's file, and quotes its contents in messages."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from mdg_ros.errors import InputError
from mdg_ros.scenario.limits import MAX_FILE_BYTES

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: Path, limit_bytes: int = MAX_FILE_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            size = path.stat().st_size  # 0 for a pipe or a device, which may never end
            too_large = size > limit_bytes
            data = b"" if too_large else file.read(size or limit_bytes + 1)
    except FileNotFoundError:
        near = nearest(path.name, (other.name for other in path.parent.glob("*")))
        raise InputError(f"{path}: no such file. {near or 'Check the path.'}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"{path}: cannot be read ({reason}). Name a readable file.") from None
    if too_large or len(data) > limit_bytes:
        raise InputError(
            f"{path}: larger than the limit of {limit_bytes // 10**6} MB. Cut it down."
        )
    return data


def decode(data: bytes, name: str) -> str:
    """UTF-8, -16 or -32, or a declared XML encoding, with Windows-1252 for any other byte."""
    try:
        text = data.decode(_encoding(data), "mdg-windows")
    except (UnicodeError, LookupError):
        text = "\0"
    if "\0" in text:
        raise InputError(f"{name}: not a text file that can be read. Save it as UTF-8 text.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def encoding_is_guessed(data: bytes) -> bool:
    return _encoding(data) == "utf-8" and not _is_utf8(data)


def _encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head.count(0) * 4 > len(head):  # UTF-16 without a mark: ASCII has a zero in each pair
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", head)
    return declared[1].decode().lower() if declared and not _is_utf8(data) else "utf-8"


def _is_utf8(data: bytes) -> bool:
    return data.decode("utf-8", "ignore").encode() == data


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
