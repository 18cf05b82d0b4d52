"""Messages straight to and from ROS's wire format, little-endian CDR.

Going through rclpy's classes costs several times more, and a mission sends very many messages.
A `kind` is the class of one of ours. For a standard type it is a tuple of parts, each of which is
`str` or a `Struct`, and the message is a tuple of their values.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterable
from functools import cache
from operator import attrgetter
from typing import Any, get_args, get_origin

import numpy as np

from mdg_ros.arrays import Floats, Ints
from mdg_ros.mission.codec import fields_of

Write = Callable[[bytearray, Any], None]
Read = Callable[[bytes, int], tuple[Any, int]]
"""From the bytes and an offset, to the value there and the offset after it."""

HEADER = b"\x00\x01"
_OPTIONS = b"\x00\x00"
_COUNT = struct.Struct("<I")
_NUMBERS = {float: "d", int: "q", bool: "?"}
_ARRAYS: dict[Any, str] = {Floats: "<f8", Ints: "<i8"}
# Each value starts at a multiple of its own size.
_PADDING = [bytes(size) for size in range(8)]


def encode(message: Any, kind: Any = None) -> bytes:
    out = bytearray()
    _codec(kind or message.__class__)[0](out, message)
    return HEADER + _OPTIONS + out


def decode(kind: Any, data: bytes) -> Any:
    """Raises ValueError for anything but a whole message in this encoding."""
    body = data[len(HEADER + _OPTIONS) :]
    try:
        message, end = _codec(kind)[1](body, 0)
    except struct.error as error:
        raise ValueError(error) from None
    if not data.startswith(HEADER) or end > len(body):
        raise ValueError("not a whole message in little-endian CDR")
    return message


@cache
def _codec(kind: Any) -> tuple[Write, Read]:
    if kind in _NUMBERS:
        return _number(kind)
    if isinstance(kind, struct.Struct):
        return _block(kind)
    if isinstance(kind, tuple):
        return _record(kind, tuple, lambda *values: values)
    if kind in _ARRAYS:
        return _array(_ARRAYS[kind])
    if kind == tuple[int, ...]:
        return _array("<i8", lambda values: tuple(values.tolist()))
    if kind is bytes:
        return _write_bytes, _read_bytes
    if kind is str:
        return _write_text, _read_text
    if get_origin(kind) is tuple:
        return _sequence(get_args(kind)[0])
    return _record(fields_of(kind).values(), attrgetter(*fields_of(kind)), kind)


def _number(kind: type) -> tuple[Write, Read]:
    form = struct.Struct(f"<{_NUMBERS[kind]}")
    size, pack, unpack = form.size, form.pack, form.unpack_from

    def write(out: bytearray, value: Any) -> None:
        out += _PADDING[-len(out) % size] + pack(kind(value))

    def read(data: bytes, at: int) -> tuple[Any, int]:
        at += -at % size
        return unpack(data, at)[0], at + size

    return write, read


def _block(form: struct.Struct) -> tuple[Write, Read]:
    """Numbers that start as a double does."""

    def write(out: bytearray, values: Any) -> None:
        out += _PADDING[-len(out) % 8] + form.pack(*values)

    def read(data: bytes, at: int) -> tuple[Any, int]:
        at += -at % 8
        return form.unpack_from(data, at), at + form.size

    return write, read


def _write_count(out: bytearray, count: int) -> None:
    out += _PADDING[-len(out) % 4] + _COUNT.pack(count)


def _read_count(data: bytes, at: int) -> tuple[int, int]:
    at += -at % 4
    return _COUNT.unpack_from(data, at)[0], at + 4


def _write_bytes(out: bytearray, value: bytes) -> None:
    _write_count(out, len(value))
    out += value


def _read_bytes(data: bytes, at: int) -> tuple[bytes, int]:
    count, at = _read_count(data, at)
    return data[at : at + count], at + count


def _write_text(out: bytearray, text: str) -> None:
    _write_bytes(out, text.encode() + b"\0")


def _read_text(data: bytes, at: int) -> tuple[str, int]:
    text, at = _read_bytes(data, at)
    return text[:-1].decode(), at


def _array(dtype: str, convert: Callable[[Any], Any] = np.copy) -> tuple[Write, Read]:
    def write(out: bytearray, values: Any) -> None:
        _write_count(out, len(values))
        if len(values):
            out += _PADDING[-len(out) % 8] + np.asarray(values, dtype).tobytes()

    def read(data: bytes, at: int) -> tuple[Any, int]:
        count, at = _read_count(data, at)
        at += -at % 8 if count else 0
        return convert(np.frombuffer(data, dtype, count, at)), at + 8 * count

    return write, read


def _sequence(kind: Any) -> tuple[Write, Read]:
    write_item, read_item = _codec(kind)

    def write(out: bytearray, items: Any) -> None:
        _write_count(out, len(items))
        for item in items:
            write_item(out, item)

    def read(data: bytes, at: int) -> tuple[Any, int]:
        items, (count, at) = [], _read_count(data, at)
        for _ in range(count):
            item, at = read_item(data, at)
            items.append(item)
        return tuple(items), at

    return write, read


def _record(
    parts: Iterable[Any], values_of: Callable[[Any], Any], make: Callable[..., Any]
) -> tuple[Write, Read]:
    writers, readers = zip(*map(_codec, parts), strict=True)

    def write(out: bytearray, record: Any) -> None:
        for write_field, value in zip(writers, values_of(record), strict=True):
            write_field(out, value)

    def read(data: bytes, at: int) -> tuple[Any, int]:
        values = []
        for read_field in readers:
            value, at = read_field(data, at)
            values.append(value)
        return make(*values), at

    return write, read
