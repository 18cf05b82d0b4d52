"""What every source of sun is read into, and which of a file's columns is the irradiance."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.scenario.readers.table import column_index, listed, words

_GLOBAL = (
    r"\b(ghi|glob\w*|g h|gh|irr(ad\w*)?|\w*radia[tcz]\w*|rad|insolation|solar\w*|\w*strahlung"
    r"|rayonnement|short ?wave|sw ?(in|dwn|down)|swd|srad|ssrd|slr\w*|pyranometer)\b"
)
_SECOND_BEST = r"\b(g i|poa|gti|tilt\w*|k?w ?m ?2)\b|^sun$"
_OTHER = (
    r"\b(clear\w*|clrsky|cs|accum\w*|source|uncert\w*|flag|qc|qa|units|std\w*|max|min|diff?use|direct"
    r"|beam|dni|dhi|etrn?|toa|extraterr\w*|terrestrial|illum\w*|lux|lx|uv\w*|par|net|up\w*|uw"
    r"|reflected|long ?wave|ir|infrared|temp\w*|zen\w*|azimuth|angle|elevation|time"
    r"|battery|volt\w*)\b"
)
# Both PVGIS's names for the parts of the irradiance on a plane, and pvlib's.
_PARTS = ("gb i|poa direct", "gd i|poa sky diffuse", "gr i|poa ground diffuse")


@dataclass(frozen=True)
class Conventions:
    """What a format says about its times."""

    format: str = "table"
    stamps: str | None = None
    offset_s: float | None = None
    """Of the file's clock from UTC."""
    typical: bool = False
    """The year of a stamp means nothing."""
    delay_s: float = 0.0
    """From a stamp to the moment of its reading."""


@dataclass(frozen=True)
class Readings:
    name: str
    column: str
    clock_s: Floats
    """Seconds since 1970 as the file's clock shows them."""
    values: Floats
    conventions: Conventions
    offsets_s: Floats | None = None
    """From UTC, where each stamp carries its own."""


def could_be_irradiance(name: str) -> bool:
    return bool(re.search(f"{_GLOBAL}|{_SECOND_BEST}", words(name)))


def is_another_quantity(name: str) -> bool:
    return bool(re.search(_OTHER, re.sub(r"\d+ ?min", "", words(name))))


def irradiance_columns(header: Sequence[str], named: str | None, file: str) -> list[int]:
    """The columns whose sum is the irradiance: nearly always one, and none if nothing fits."""
    if named:
        return [column_index(header, named, "solar.column", file)]
    names = [words(name) for name in header]
    parts = [i for i, name in enumerate(names) if re.fullmatch("|".join(_PARTS), name)]
    if len(parts) == len(_PARTS):
        return parts
    possible = [i for i, name in enumerate(header) if not is_another_quantity(name)]
    for pattern in (_GLOBAL, _SECOND_BEST):
        found = [i for i in possible if re.search(pattern, names[i])]
        if len(found) > 1:
            raise InputError(
                f"{file}: {listed([header[i] for i in found])} could each be the irradiance. "
                "Name one in solar.column."
            )
        if found:
            return found
    return []
