"""The sun as a scenario stores it: a list of means, one for each step."""

from __future__ import annotations

import math
import re

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.scenario.settings import SolarSettings
from mdg_ros.scenario.text import quote

_START = re.compile(
    r"(?:(?P<date>\d{4}-\d\d?-\d\d?)[T ]*)?"
    r"(?:(?P<hour>[01]?\d|2[0-3]):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:\.\d+)?))?)?"
    r" *(?P<zone>Z|UTC|[+-]\d\d(?::?\d\d)?)?"
)


def parse_start(start: str) -> tuple[str | None, float, str | None]:
    """The date, the second of the day and the offset, as far as `solar.start` gives them."""
    match = _START.fullmatch(start.strip())
    if not match or not (match["date"] or match["hour"]):
        raise InputError(
            f"solar.start: {quote(start)} is not a time. Write it as 2023-01-14 06:00, "
            "or with an offset, as 2023-01-14 06:00-07:00."
        )
    hour, minute, second = (float(match[part] or 0) for part in ("hour", "minute", "second"))
    return match["date"], hour * 3600 + minute * 60 + second, match["zone"]


class ListedSun:
    """The `Sun` of `solar.irradiance_w_m2` and `solar.past_w_m2`."""

    def __init__(self, solar: SolarSettings, period_s: float) -> None:
        self._future_w_m2 = np.array(solar.irradiance_w_m2, float)
        self._past_w_m2 = np.array(solar.past_w_m2 or [], float)
        self._repeat = solar.repeat
        self._steps = period_s / (solar.step_s or period_s)
        self.start_hour = parse_start(solar.start)[1] / 3600 if solar.start else 0.0
        self.past_periods = self._whole_periods(self._past_w_m2)
        self.future_periods = None if solar.repeat else self._whole_periods(self._future_w_m2)

    def mean_w_m2(self, first: int, count: int) -> Floats:
        edges = (first + np.arange(count + 1)) * self._steps
        ahead = _sums(self._future_w_m2, np.maximum(edges, 0), self._repeat)
        behind = _sums(self._past_w_m2[::-1], np.maximum(-edges[::-1], 0), repeat=False)
        return (ahead + behind[::-1]) / self._steps

    def _whole_periods(self, values: Floats) -> int:
        return math.floor(len(values) / self._steps + 1e-9)


def _sums(values: Floats, edges: Floats, repeat: bool) -> Floats:
    """The area under the steps `values` between neighbouring edges; exact for a whole step."""
    if not len(values):
        return np.zeros(len(edges) - 1)
    if not repeat:
        edges = np.minimum(edges, len(values))
    cuts = np.union1d(edges, np.arange(math.ceil(edges[0]), edges[-1]))
    areas = values[cuts[:-1].astype(np.int64) % len(values)] * np.diff(cuts)
    owner = np.searchsorted(edges, cuts[:-1], side="right") - 1
    return np.bincount(owner, areas, minlength=len(edges) - 1).astype(float)
