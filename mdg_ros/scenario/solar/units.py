"""The unit of a file's sun, from wherever the file states it."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from mdg_ros.errors import InputError
from mdg_ros.scenario.model import DAY_S
from mdg_ros.scenario.readers.text import quote

_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "m": 1e-3}
_JOULES = {"wh": 3600.0, "j": 1.0, "cal": 4.184, "btu": 1055.06}
_LANGLEY_J_M2 = 41_840.0
_AREAS_M2 = {"m": 1.0, "cm": 1e-4, "ft": 0.3048**2}
_TIMES_S = {"s": 1.0, "m": 60.0, "h": 3600.0, "d": DAY_S}
_PER = r"[ _./·*-]*(?:per[ _]*)?"
_UNIT = re.compile(
    r"(?<![a-z])(?:(?P<langley>ly|langleys?)|(?P<prefix>[km]?)"
    r"(?P<amount>w(?:atts?)?[ -]?h(?:r|ours?)?|w(?:atts?)?|j(?:oules?)?|cal|btu)"
    rf"(?P<has_area>{_PER}(?:(?P<area>m|cm|ft)[ _]?\^?\(?-?2\)?"
    r"|sq(?:uare)?[ ._]*(?P<square>m|cm|ft)[a-z]*))?)"
    rf"(?:{_PER}(?P<count>\d+)? ?(?P<time>s|sec|min|h|hr|hour|d|day)(?:\^?-1)?)?(?![a-z])",
    re.IGNORECASE,
)
_LIGHT = r"(?i)(?<![a-z])(k?lux|k?lx|k?fc|foot.?candles?|[uμ]mol|mol|ppfd)(?![a-z])"
# What stands in brackets after a column's name, and is no unit.
_NO_UNIT = (
    r"(?i).?|avg|ave|average|mean|smp|sample|tot|total|sum|ghi|global|vent/cor|cor|raw|\w+( \w+)+"
)


class Unit(NamedTuple):
    name: str
    w_m2: float
    is_per_reading: bool
    """It is an energy, which is spread over the time between two readings."""


def unit_in(text: str, *, needs_area: bool = True) -> Unit | None:
    for found in _UNIT.finditer(unicodedata.normalize("NFKC", text[:400]).replace("−", "-")):
        amount, time = re.sub("atts?|[ -]", "", (found["amount"] or "").lower()), found["time"]
        is_power = amount == "w"
        if found["langley"]:
            size = _LANGLEY_J_M2
        elif found["has_area"] or (not needs_area and (time or not is_power)):
            # Nobody logs the sun in millijoules or in megawatts.
            prefix = _PREFIXES[found["prefix"].lower() if is_power else found["prefix"].upper()]
            joules = next((j for name, j in _JOULES.items() if amount.startswith(name)), 1.0)
            size = prefix * joules / _AREAS_M2[(found["area"] or found["square"] or "m").lower()]
        else:
            continue
        if time and not is_power:
            size /= int(found["count"] or 1) * _TIMES_S[time[0].lower()] or 1.0
        return Unit(found[0], size, not (is_power or time))
    return None


def stated_unit(file: str, column: str, remarks: Iterable[str]) -> Unit | None:
    """From the column's name, or else from what the file says of the column elsewhere."""
    for text in (column, *remarks):
        bracketed = re.findall(r"[(\[]([^)\]]+)[)\]]", text)
        units = (unit_in(each, needs_area=False) for each in bracketed)
        if unit := unit_in(text) or next(filter(None, units), None):
            return unit
        if re.search(_LIGHT, unicodedata.normalize("NFKC", text)):
            raise InputError(
                f"{file}: {quote(text)} is light as the eye or a leaf takes it, such as lux, and "
                "not irradiance. Name another column in solar.column, or convert it to W/m²."
            )
        if odd := [each for each in bracketed[-1:] if not re.fullmatch(_NO_UNIT, each.strip())]:
            raise InputError(
                f"{file}: {quote(text)} is in {quote(odd[0])}, which is no unit of irradiance that "
                "is known. Set solar.unit, or name another column in solar.column."
            )
    return None
