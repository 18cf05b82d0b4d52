"""Readings as a curve of W/m² over time: cleaned, with each stamp's meaning and the gaps known."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.scenario.model import BRIGHTEST_W_M2, DAY_S
from mdg_ros.scenario.remarks import Remarks
from mdg_ros.scenario.solar.readings import Readings
from mdg_ros.scenario.table import words
from mdg_ros.scenario.text import quote

YEAR_S = 365 * DAY_S
_POWER_W = {"W/m2": 1.0, "kW/m2": 1e3}
_ENERGY_J = {
    "Wh/m2": 3600.0,
    "kWh/m2": 3.6e6,
    "J/m2": 1.0,
    "kJ/m2": 1e3,
    "MJ/m2": 1e6,
    "J/cm2": 1e4,
}
_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_JITTER = 1.5
"""Readings further apart than this many steps have a gap between them."""


@dataclass(frozen=True)
class Curve:
    knots_s: Floats
    w_m2: Floats
    """At the knots, with straight lines between."""
    gaps_s: Floats
    """Rows of (from, to)."""
    clashes_s: Floats
    """Times that have two different readings."""

    @classmethod
    def of(cls, time_s: Floats, w_m2: Floats, step_s: float, stamps: str) -> Curve:
        order = np.argsort(time_s, kind="stable")
        time_s, w_m2 = time_s[order] - (step_s if stamps == "end" else 0), w_m2[order]
        again = np.diff(time_s, prepend=-np.inf) == 0
        clashes_s = time_s[again & (np.diff(w_m2, prepend=0) != 0)]
        time_s, w_m2 = time_s[~again], w_m2[~again]
        apart_s = np.diff(time_s, append=np.inf)
        broken = apart_s > _JITTER * step_s
        gaps_s = np.c_[time_s + step_s, time_s + apart_s][broken][:-1]
        if stamps == "instant":
            # A file of whole days has no reading at its closing midnight, or at its first.
            knots_s = np.r_[time_s[0] - time_s[0] % step_s, time_s, time_s[-1] + step_s]
            return cls(knots_s, np.pad(w_m2, 1, mode="edge"), gaps_s, clashes_s)
        ends_s = time_s + np.where(broken, step_s, apart_s)
        return cls(np.c_[time_s, ends_s].ravel(), np.repeat(w_m2, 2), gaps_s, clashes_s)

    def means_w_m2(self, edges_s: Floats) -> Floats:
        inside = (self.knots_s > edges_s[0]) & (self.knots_s < edges_s[-1])
        cuts_s = np.union1d(edges_s, self.knots_s[inside])
        widths_s = np.diff(cuts_s)
        areas = np.interp(cuts_s[:-1] + widths_s / 2, self.knots_s, self.w_m2) * widths_s
        return np.add.reduceat(areas, np.searchsorted(cuts_s, edges_s[:-1])) / np.diff(edges_s)


def usual_step_s(readings: Readings) -> float:
    steps_s = np.diff(np.unique(readings.clock_s))
    if not len(steps_s):
        raise InputError(
            f"{readings.name}: every reading has the same time. Name the right column in "
            "solar.time_column."
        )
    return float(np.quantile(steps_s, 0.5, method="lower"))


def clean_w_m2(readings: Readings, unit: str | None, step_s: float, remarks: Remarks) -> Floats:
    """W/m², with NaN for the marks of a missing value and 0 for the night's negative readings."""
    stated = unit or _unit_in(readings.column)
    unit = stated or "W/m2"
    values = readings.values
    marked = (values <= -99) | np.isin(values, (9999, 9999.9, 99999, 999999))
    w_m2 = np.where(marked, np.nan, values) * (_POWER_W.get(unit) or _ENERGY_J[unit] / step_s)
    where = f"{readings.name}, column {quote(readings.column)}"
    too_bright = w_m2 > BRIGHTEST_W_M2
    if too_bright.sum() > max(1, 0.05 * (w_m2 > 0).sum()):
        raise InputError(
            f"{where}: read as {unit}, it reaches {np.nanmax(w_m2):,.0f} W/m², more than the sun "
            "gives. Set solar.unit, or name another column in solar.column."
        )
    w_m2[too_bright] = np.nan
    if np.isnan(w_m2).all():
        raise InputError(f"{where}: every reading is missing. Name another in solar.column.")
    if not stated and 0 < np.nanmax(w_m2) < 2:
        remarks.warnings.append(
            f"{where}: never above {np.nanmax(w_m2):.2g} W/m². If it is in kW/m², set solar.unit."
        )
    return np.maximum(w_m2, 0.0)


def _unit_in(column: str) -> str | None:
    name = words(column)
    for unit in (*_POWER_W, *_ENERGY_J):
        energy, area = unit.lower().removesuffix("2").split("/")
        if re.search(rf"\b{energy}r? ?(per )?{area} ?2\b", name):
            return unit
    return None


def is_typical_year(clock_s: Floats) -> bool:
    """Whether the stamps make up one year from months of several."""
    months = np.unique(clock_s.astype("datetime64[s]").astype("datetime64[M]").astype(int))
    return len(months) <= 14 and len(set(months % 12)) == 12 and int(np.ptp(months)) > 13


def second_of_year(clock_s: Floats) -> Floats:
    """In a year of 365 days, where 29 February falls on 1 March."""
    months = clock_s.astype("datetime64[s]").astype("datetime64[M]")
    into_month_s = clock_s - months.astype("datetime64[s]").astype(float)
    return _MONTH_STARTS[months.astype(int) % 12] * DAY_S + into_month_s
