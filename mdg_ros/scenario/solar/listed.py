"""The sun as a scenario stores it: a list of means, one for each step."""

from __future__ import annotations

import math
import re

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.scenario.readers.text import quote
from mdg_ros.scenario.settings import SolarSettings

_START = re.compile(
    r"(?:(?P<date>(?:19|2[01])\d\d-\d\d?-\d\d?)[T ]*)?"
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
        past, future = solar.past_w_m2 or [], solar.irradiance_w_m2 or []
        self._w_m2 = np.array([*past, *future], float)
        self._sums = np.r_[0.0, np.cumsum(self._w_m2)]
        self._start, self._cycle = len(past), len(future) if solar.repeat else None
        self._steps = period_s / (solar.step_s or period_s)
        self.start_hour = parse_start(solar.start)[1] / 3600 if solar.start else 0.0
        self.past_periods = math.floor(len(past) / self._steps + 1e-9)
        self.future_periods = None if solar.repeat else math.floor(len(future) / self._steps + 1e-9)

    def mean_w_m2(self, first: int, count: int) -> Floats:
        edges = (first + np.arange(count + 1)) * self._steps
        laps = np.maximum(edges // self._cycle, 0) if self._cycle else np.zeros(count + 1)
        at = self._start + edges - laps * (self._cycle or 0)
        if self._steps == 1:  # the very numbers that were listed, with no rounding
            known = (at >= 0) & (at < len(self._w_m2))
            return (self._w_m2.take(at.astype(np.int64), mode="clip") * known)[:-1]
        sums = np.interp(at, np.arange(len(self._sums)), self._sums)
        lap_sum = self._sums[-1] - self._sums[self._start]
        return np.maximum(np.diff(sums) + np.diff(laps) * lap_sum, 0.0) / self._steps
