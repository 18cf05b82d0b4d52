"""Irradiance readings from any source, and the piecewise linear curve through them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.scenario.model import BRIGHTEST_W_M2, DAY_S
from mdg_ros.scenario.readers import LoadNotes
from mdg_ros.scenario.readers.text import quote
from mdg_ros.scenario.solar.units import Unit, stated_unit, unit_in

YEAR_S = 365 * DAY_S
_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_JITTER = 0.5
"""A reading may be this many steps late without leaving a gap."""


@dataclass(frozen=True)
class Conventions:
    """How a file format defines its timestamps."""

    format: str = "table"
    stamps: str | None = None
    offset_s: float | None = None
    """The offset of the file's clock from UTC."""
    typical: bool = False
    """A typical meteorological year, so the year in a timestamp is ignored."""
    delay_s: float = 0.0
    """The time from a timestamp to the moment when its reading was taken."""
    zone: str | None = None
    """That of a clock which follows daylight saving, in place of `offset_s`."""


@dataclass(frozen=True)
class Readings:
    name: str
    column: str
    clock_s: Floats
    """Seconds since 1970 as the file's clock shows them."""
    values: Floats
    conventions: Conventions
    offsets_s: Floats | None = None
    """Each timestamp's offset from UTC, if the file gives them."""
    remarks: tuple[str, ...] = ()
    """What the file says of the column elsewhere, which may be its unit."""

    def is_typical_year(self) -> bool:
        """Whether the format says so, or the twelve months come from different years."""
        months = np.unique(self.clock_s.astype("datetime64[s]").astype("datetime64[M]").astype(int))
        is_mixed = len(months) <= 14 and len(set(months % 12)) == 12 and int(np.ptp(months)) > 13
        return self.conventions.typical or is_mixed

    def usual_step_s(self) -> float:
        steps_s = np.diff(np.unique(self.clock_s))
        if not len(steps_s):
            raise InputError(
                f"{self.name}: every reading has the same time. Name the right column in "
                "solar.time_column."
            )
        return float(np.quantile(steps_s, 0.5, method="lower"))

    def clean_w_m2(self, unit: str | None, step_s: float, notes: LoadNotes) -> Floats:
        """W/m², with NaN for missing-value codes and 0 for negative readings at night."""
        stated = unit_in(unit) if unit else stated_unit(self.name, self.column, self.remarks)
        unit, size, is_per_reading = stated or Unit("W/m2", 1.0, False)
        values = self.values
        marked = (values <= -99) | np.isin(values, (9999, 9999.9, 99999, 999999))
        w_m2 = np.where(marked, np.nan, values) * (size / step_s if is_per_reading else size)
        where = f"{self.name}, column {quote(self.column)}"
        too_bright = w_m2 > BRIGHTEST_W_M2
        if too_bright.sum() > max(1, 0.05 * (w_m2 > 0).sum()):
            raise InputError(
                f"{where}: read as {unit}, it reaches {np.nanmax(w_m2):,.0f} W/m², more than the "
                "sun gives. Set solar.unit, or name another column in solar.column."
            )
        w_m2[too_bright] = np.nan
        if np.isnan(w_m2).all():
            raise InputError(f"{where}: every reading is missing. Name another in solar.column.")
        if not stated and 0 < (peak := np.nanmax(w_m2)) < 2:
            notes.warnings.append(
                f"{where}: never above {peak:.2g} W/m². If it is in kW/m², set solar.unit."
            )
        return np.maximum(w_m2, 0.0)


@dataclass(frozen=True)
class Curve:
    knots_s: Floats
    w_m2: Floats
    """The values at the knots."""
    gaps_s: Floats
    """Rows of (from, to)."""
    conflicts_s: Floats
    """Times that have two different readings."""

    @classmethod
    def of(
        cls, time_s: Floats, w_m2: Floats, step_s: float, stamps: str, max_gap_s: float
    ) -> Curve:
        """`w_m2` is NaN where a reading is missing. A `held` one lasts until the next."""
        time_s = time_s - (step_s if stamps == "end" else 0)
        first_s, last_s = time_s.min(), time_s.max() + step_s
        order = np.argsort(time_s, kind="stable")
        holds_s = (
            np.diff(time_s[order], append=last_s)[~np.isnan(w_m2[order])]
            if stamps == "held"
            else None
        )
        order = order[~np.isnan(w_m2[order])]
        time_s, w_m2 = time_s[order], w_m2[order]
        again = np.diff(time_s, prepend=-np.inf) == 0
        conflicts_s = time_s[again & (np.diff(w_m2, prepend=0) != 0)]
        time_s, w_m2 = time_s[~again], w_m2[~again]

        # A short run of missing readings at either end is bridged. A long one is cut off.
        first_s = first_s if time_s[0] - first_s <= max_gap_s else time_s[0]
        last_s = last_s if last_s - time_s[-1] - step_s <= max_gap_s else time_s[-1] + step_s
        lasts_s = step_s if holds_s is None else holds_s[~again]
        spaces_s = np.c_[np.r_[first_s, time_s + lasts_s], np.r_[time_s, last_s]]
        broken = spaces_s[:, 1] - spaces_s[:, 0] > _JITTER * step_s
        if stamps == "instant":
            first_s -= first_s % step_s  # readings at 00:30, 01:30 and so on begin at midnight
        else:
            ends_s = np.where(broken[1:], spaces_s[1:, 0], spaces_s[1:, 1])
            time_s, w_m2 = np.c_[time_s, ends_s].ravel(), np.repeat(w_m2, 2)
        knots_s = np.r_[first_s, time_s, last_s]
        return cls(knots_s, np.pad(w_m2, 1, mode="edge"), spaces_s[broken], conflicts_s)

    def means_w_m2(self, edges_s: Floats) -> Floats:
        inside = (self.knots_s > edges_s[0]) & (self.knots_s < edges_s[-1])
        cuts_s = np.union1d(edges_s, self.knots_s[inside])
        widths_s = np.diff(cuts_s)
        areas = np.interp(cuts_s[:-1] + widths_s / 2, self.knots_s, self.w_m2) * widths_s
        return np.add.reduceat(areas, np.searchsorted(cuts_s, edges_s[:-1])) / np.diff(edges_s)


def second_of_year(clock_s: Floats) -> Floats:
    """In a year of 365 days, where 29 February falls on 1 March."""
    months = clock_s.astype("datetime64[s]").astype("datetime64[M]")
    into_month_s = clock_s - months.astype("datetime64[s]").astype(float)
    return _MONTH_STARTS[months.astype(int) % 12] * DAY_S + into_month_s


def three_years(clock_s: Floats, w_m2: Floats) -> tuple[Floats, Floats]:
    """A typical year with a copy on either side, so that any year-long window fits."""
    second_s, first = np.unique(second_of_year(clock_s)[::-1], return_index=True)
    w_m2 = w_m2[::-1][first]  # 1 March wins over a leap day
    return np.concatenate([second_s + n * YEAR_S for n in (-1, 0, 1)]), np.tile(w_m2, 3)
