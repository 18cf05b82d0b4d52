"""Messages to and from anything with the same field names: bag records and JSON."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from mdg_ros.arrays import Floats, Ints

T = TypeVar("T")
Convert = Callable[[Any], Any]
FORMER_FIELDS = {"tour_id": "period"}
"""Fields that earlier releases lacked, and the field that did the job of each."""
_DTYPES: dict[Any, type] = {Floats: np.float64, Ints: np.int64}


class Absent(tuple):
    """A field that a message of another release lacks. It reads as zero, false or empty."""

    def __float__(self) -> float:
        return 0.0

    def __int__(self) -> int:
        return 0

    def __str__(self) -> str:
        return ""


@cache
def fields_of(kind: type) -> dict[str, Any]:
    hints = get_type_hints(kind)
    if dataclasses.is_dataclass(kind):
        return {field.name: hints[field.name] for field in dataclasses.fields(kind)}
    return hints


def encoder(kind: Any, factory: Callable[[type], Callable[..., Any]], blob: Convert) -> Convert:
    """Builds each record with `factory(its class)(**fields)`, and bytes with `blob`."""
    if kind in _DTYPES:
        return lambda array: np.asarray(array, _DTYPES[kind]).tolist()
    if kind in (float, int, bool, str):
        return kind
    if kind is bytes:
        return blob
    if kind == tuple[int, ...]:
        return list
    if get_origin(kind) is tuple:
        each = encoder(get_args(kind)[0], factory, blob)
        return lambda items: [each(item) for item in items]
    make = factory(kind)
    parts = [(name, encoder(hint, factory, blob)) for name, hint in fields_of(kind).items()]
    return lambda record: make(**{name: part(getattr(record, name)) for name, part in parts})


def decoder(kind: Any, read: Callable[[Any, str], Any], blob: Convert) -> Convert:
    """Reads each field with `read(record, name)`, and bytes with `blob`."""
    if kind in _DTYPES:
        return lambda values: np.array(values, _DTYPES[kind])
    if kind in (float, int, bool, str):
        return kind
    if kind is bytes:
        return blob
    if kind == tuple[int, ...]:
        return tuple
    if get_origin(kind) is tuple:
        each = decoder(get_args(kind)[0], read, blob)
        return lambda items: tuple([each(item) for item in items])
    parts = [(name, decoder(hint, read, blob)) for name, hint in fields_of(kind).items()]
    return lambda record: kind(**{name: part(read(record, name)) for name, part in parts})


def _read_plain(plain: dict[str, Any], name: str) -> Any:
    return plain.get(name if name in plain else FORMER_FIELDS.get(name, name), Absent())


@cache
def _codecs(kind: type) -> tuple[Convert, Convert]:
    return encoder(kind, lambda _: dict, bytes.hex), decoder(kind, _read_plain, bytes.fromhex)


def to_plain(message: Any) -> dict[str, Any]:
    return _codecs(message.__class__)[0](message)


def from_plain(kind: type[T], plain: dict[str, Any]) -> T:
    return _codecs(kind)[1](plain)  # type: ignore[arg-type]
