"""Averages a solar source over the mission's periods, and over the past that a forecast needs."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from mdg_ros.errors import InputError
from mdg_ros.scenario.limits import MAX_PAST_S, MAX_PERIODS
from mdg_ros.scenario.model import DAY_S, parse_start
from mdg_ros.scenario.readers import LoadNotes
from mdg_ros.scenario.readers.text import quote
from mdg_ros.scenario.settings import MissionSettings, SolarSettings
from mdg_ros.scenario.solar.formats import read_sun_file
from mdg_ros.scenario.solar.readings import (
    YEAR_S,
    Curve,
    Readings,
    second_of_year,
    three_years,
)
from mdg_ros.scenario.solar.sky import clear_sky, doubts
from mdg_ros.scenario.solar.timestamps import (
    as_date,
    as_offset,
    midnight_s,
    on_one_clock,
    one_start,
    spellings_of,
)
from mdg_ros.scenario.values import LatLon

_FINEST_YEAR_STEP_S = 900.0
_COARSE_STEP_S = 900.0
"""At steps this long or longer, it matters whether a timestamp marks a reading's start or end."""
_MEANINGS = {
    "start": "means from each stamp",
    "end": "means up to each stamp",
    "instant": "instants",
    "held": "values that hold until the next",
}


def inline_sun(
    solar: SolarSettings,
    mission: MissionSettings,
    file: Path | None,
    origin: LatLon | None,
    notes: LoadNotes,
) -> SolarSettings:
    """Replace a solar file by lists of means. With no `file`, use the clear sky over `origin`."""
    readings = read_sun_file(file, solar, notes) if file else clear_sky(solar, origin)
    step_s = readings.usual_step_s()
    stamps = solar.stamps or readings.conventions.stamps or "start"
    if step_s >= _COARSE_STEP_S and not (solar.stamps or readings.conventions.stamps):
        notes.warnings.append(
            f"{readings.name}: took each time for the start of its {step_s / 60:g} minutes. "
            "solar.stamps (start, end or instant) settles it."
        )
    if step_s > DAY_S / 4 and step_s > mission.period_s:
        notes.warnings.append(f"{readings.name}: its readings are too far apart to show nights.")
    if solar.start:
        solar = solar.model_copy(update={"start": _start_in(readings, solar)})
    typical = readings.is_typical_year() and not _needs_its_leap_day(readings, solar, mission)
    w_m2 = readings.clean_w_m2(solar.unit, step_s, notes)
    first_s = readings.clock_s[0 if typical else readings.clock_s.argmin()]
    start = solar.start or as_date(first_s - (step_s if stamps == "end" else 0))
    time_s, start_s, offset_s = on_one_clock(readings, start, solar.timezone, first_s)

    if typical:
        time_s, w_m2 = three_years(time_s, w_m2)
        start_s = float(second_of_year(np.array([start_s]))[0])
    curve = Curve.of(time_s + readings.conventions.delay_s, w_m2, step_s, stamps, solar.max_gap_s)

    def when(moment_s: float) -> str:
        return as_date(moment_s % YEAR_S, "%d %b %H:%M") if typical else as_date(moment_s)

    kept = {"start": start} | solar.model_dump(include={"forecast", "forecast_error", "timezone"})
    if offset_s is not None and not (solar.timezone or parse_start(start)[2]):
        kept["timezone"] = as_offset(offset_s)

    def inlined(mission: MissionSettings, notes: LoadNotes) -> SolarSettings:
        lists = _period_means(curve, start_s, mission, solar, typical, readings.name, when, notes)
        return SolarSettings.model_validate(lists | kept)

    with suppress(InputError):  # such as a gap that the mission's own span does not have
        notes.whole_solar = inlined(mission.model_copy(update={"periods": None}), LoadNotes())
    zone = "its own clock" if offset_s is None else f"UTC{offset_s / 3600:+g}"
    notes.sources.append(
        f"{readings.name}: {readings.conventions.format}{', a typical year' * typical}; "
        f"{quote(readings.column)} every {step_s / 60:g} min, as {_MEANINGS[stamps]}; "
        f"from {when(start_s)} on {zone}"
    )
    found = inlined(mission, notes)
    if file and origin and step_s <= DAY_S / 4:
        notes.warnings += (
            f"{readings.name}: {doubt}" for doubt in doubts(curve, start_s, offset_s, origin)
        )
    return found


def _start_in(readings: Readings, solar: SolarSettings) -> str:
    """If its day and month could be either way round, the file's own dates may tell."""
    spellings = spellings_of(solar.start or "", solar.date_order)
    first, last = (
        as_date(time_s)[:10] for time_s in (readings.clock_s.min(), readings.clock_s.max())
    )
    return one_start([each for each in spellings if first <= each[:10] <= last] or spellings)


def _needs_its_leap_day(readings: Readings, solar: SolarSettings, mission: MissionSettings) -> bool:
    """A typical year has none. A file of its format may have one, and hold all the mission."""
    date, second, _ = parse_start(solar.start) if solar.start else (None, 0.0, None)
    if not (date and mission.periods) or np.ptp(readings.clock_s) > YEAR_S + DAY_S:
        return False
    start_s = midnight_s(date) + second
    end_s, days = start_s + mission.periods * mission.period_s, np.unique(readings.clock_s // DAY_S)
    is_within = readings.clock_s.min() <= start_s and end_s <= readings.clock_s.max() + 3600
    return is_within and any(as_date(day * DAY_S)[5:10] == "02-29" for day in days)


def _period_means(
    curve: Curve,
    start_s: float,
    mission: MissionSettings,
    solar: SolarSettings,
    typical: bool,
    name: str,
    when: Callable[[float], str],
    notes: LoadNotes,
) -> dict[str, object]:
    first_s, last_s = curve.knots_s[[0, -1]]
    step_s, count = mission.period_s, mission.periods
    repeat = typical and (count is None or count * step_s > YEAR_S)
    if repeat:
        count = max(round(YEAR_S / max(step_s, _FINEST_YEAR_STEP_S)), 1)
        step_s = YEAR_S / count
    count = count or min(max(math.floor((last_s - start_s) / step_s), 1), MAX_PERIODS)
    end_s = start_s + count * step_s
    if start_s < first_s or end_s > last_s + 1e-3:
        raise InputError(
            f"{name}: too little sun data. It covers {when(first_s)} to {when(last_s)}, and the "
            f"mission needs {count * step_s / 3600:g} h from {when(start_s)}. Move solar.start, or "
            "lower mission.periods."
        )
    for conflict_s in curve.conflicts_s[
        (curve.conflicts_s >= start_s) & (curve.conflicts_s < end_s)
    ][:1]:
        raise InputError(
            f"{name}: two different readings for {when(conflict_s)}. Remove one; or, if the clocks "
            "went back, set solar.timezone to a name such as Europe/Berlin."
        )
    gaps_s = curve.gaps_s[curve.gaps_s[:, 0] < end_s]
    too_long = gaps_s[:, 1] - gaps_s[:, 0] > solar.max_gap_s
    for from_s, to_s in gaps_s[too_long & (gaps_s[:, 1] > start_s)][:1]:
        raise InputError(
            f"{name}: no readings from {when(from_s)} to {when(to_s)}. Move solar.start, fill the "
            f"gap, or raise solar.max_gap_s ({solar.max_gap_s:g}) to bridge it."
        )
    known_s = start_s - gaps_s[too_long, 1].max(initial=first_s)
    past = math.floor(min(known_s, MAX_PAST_S) / step_s) if solar.forecast == "learned" else 0
    past = min(past, MAX_PERIODS)
    if len(bridged_s := gaps_s[gaps_s[:, 1] > start_s - past * step_s]):
        from_s, to_s = bridged_s[np.diff(bridged_s).argmax()]
        notes.warnings.append(
            f"{name}: bridged {len(bridged_s)} gap{'s' * (len(bridged_s) > 1)} in the readings, "
            f"the longest from {when(from_s)} to {when(to_s)}."
        )
    edges_s = np.arange(-past, count + 1) * step_s
    shifted = replace(curve, knots_s=curve.knots_s - start_s)
    means = shifted.means_w_m2(edges_s).round(4).tolist()
    return {
        "irradiance_w_m2": means[past:],
        "past_w_m2": means[:past] or None,
        "step_s": None if step_s == mission.period_s else step_s,
        "repeat": repeat,
    }
