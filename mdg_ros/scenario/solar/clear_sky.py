"""A cloudless year at the field's position."""

from __future__ import annotations

import warnings

import pandas as pd
from pvlib import clearsky, solarposition

from mdg_ros.scenario.settings import LatLon
from mdg_ros.scenario.solar.readings import Conventions, Readings


def clear_year(place: LatLon, offset_s: float) -> Readings:
    """Haurwitz's model, which needs only the sun's height, on a clock `offset_s` from UTC."""
    clock = pd.date_range("2025-01-01", "2026-01-01", freq="10min", inclusive="left")
    utc = (clock - pd.Timedelta(seconds=offset_s)).tz_localize("UTC")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # pandas's, about pvlib's own calls
        zenith = solarposition.ephemeris(utc, place.lat, place.lon)["apparent_zenith"]
    return Readings(
        name=f"the sky at {place.lat:.4f}, {place.lon:.4f}",
        column="ghi",
        clock_s=clock.to_numpy("datetime64[s]").astype(float),
        values=clearsky.haurwitz(zenith)["ghi"].to_numpy(),
        conventions=Conventions("clear-sky model", "instant", offset_s, typical=True),
    )
