"""The sun under a clear sky: as a source, and as a last check on a file."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.scenario.model import DAY_S, parse_start
from mdg_ros.scenario.settings import SolarSettings
from mdg_ros.scenario.solar.readings import Conventions, Curve, Readings
from mdg_ros.scenario.solar.timestamps import midnight_s, zone_offsets_s
from mdg_ros.scenario.values import LatLon

_STEP_S, _DAYS = 900.0, 15
_FAR_ABOVE, _FAR_BELOW, _FAR_BELOW_FOR_DAYS = 1.5, 0.03, 0.1
_LEAST_CLEAR_W_M2 = 20.0  # as a day's mean: under it, twilight and snow count for too much


def clear_w_m2(utc_s: Floats, place: LatLon) -> Floats:
    """By Haurwitz's model, which needs only the sun's zenith angle."""
    import pandas as pd
    from pvlib import clearsky, solarposition

    utc = pd.DatetimeIndex(utc_s.astype("datetime64[s]").astype("datetime64[ns]"), tz="UTC")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # pandas warns about pvlib's calls
        zenith = solarposition.ephemeris(utc, place.lat, place.lon)["apparent_zenith"]
    return clearsky.haurwitz(zenith)["ghi"].to_numpy()


def clear_sky(solar: SolarSettings, origin: LatLon | None) -> Readings:
    """A cloudless year."""
    if origin is None:
        raise InputError(
            "solar.clear_sky needs the field's position. Add origin: {lat: ..., lon: ...}."
        )
    date, second, zone = parse_start(solar.start) if solar.start else (None, 0.0, None)
    if date is None:
        raise InputError("solar.clear_sky needs a date. Add solar.start, as 2025-06-21 06:00.")
    offset_s = _standard_offset_s(origin)
    if zone := zone or solar.timezone:
        offset_s = zone_offsets_s(zone, np.array([midnight_s(date) + second]))[0]
    clock_s = np.arange(midnight_s("2025-01-01"), midnight_s("2026-01-01"), 600.0)
    return Readings(
        name=f"the sky at {origin.lat:.4f}, {origin.lon:.4f}",
        column="ghi",
        clock_s=clock_s,
        values=clear_w_m2(clock_s - offset_s, origin),
        conventions=Conventions("clear-sky model", "instant", offset_s, typical=True),
    )


def doubts(curve: Curve, start_s: float, offset_s: float | None, place: LatLon) -> Iterator[str]:
    """What a clear sky at the field says against the days round the start."""
    first_s = max(curve.knots_s[0], start_s - _DAYS * DAY_S)
    days = math.floor((min(curve.knots_s[-1], start_s + _DAYS * DAY_S) - first_s) / DAY_S + 0.02)
    span_s = days * DAY_S or curve.knots_s[-1] - first_s
    edges_s = first_s + np.arange(max(span_s // _STEP_S, 1) + 1) * _STEP_S
    middles_s = edges_s[1:] - _STEP_S / 2
    measured = curve.means_w_m2(edges_s)
    clear = clear_w_m2(
        middles_s - (_standard_offset_s(place) if offset_s is None else offset_s), place
    )
    if days and len(gaps_s := curve.gaps_s[np.diff(curve.gaps_s)[:, 0] > 3600]):
        is_bridged = np.searchsorted(gaps_s.ravel(), middles_s) % 2 == 1
        measured, clear = measured * ~is_bridged, clear * ~is_bridged
    if days and measured.any() and clear.mean() > _LEAST_CLEAR_W_M2:
        turns = np.exp(2j * np.pi * middles_s / DAY_S)
        late_h = np.angle((measured @ turns) / (clear @ turns)) * 12 / np.pi
        # Clouds move one day's middle, and a clock with no zone may be an hour or two off the sun.
        if abs(late_h) > 0.7 + 1.3 / math.sqrt(days) + 1.5 * (offset_s is None):
            yield (
                f"its sun peaks {abs(late_h):.1f} h {'after' if late_h > 0 else 'before'} noon at "
                "the field. Check solar.timezone and solar.stamps, and that it is of this place."
            )
    by_day = [each.reshape(days or 1, -1).mean(axis=1) for each in (measured, clear)]
    best = float((by_day[0] / np.maximum(by_day[1], _LEAST_CLEAR_W_M2)).max())
    least = _FAR_BELOW_FOR_DAYS if days >= 5 else _FAR_BELOW
    if best > _FAR_ABOVE or (best < least and by_day[1].min() > 5 * _LEAST_CLEAR_W_M2):
        yield (
            f"its best day has {best:.2g} times the sun of a clear sky at the field. Check "
            "solar.unit and solar.column, and that it is of this place and season."
        )


def _standard_offset_s(place: LatLon) -> float:
    return round(place.lon / 15) * 3600.0
