"""Converts between latitude and longitude and the field's map: metres, x east, y north."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.scenario.limits import MAX_DISTANCE_M
from mdg_ros.scenario.readers.text import quote
from mdg_ros.scenario.values import LatLon


class LocalFrame:
    """An azimuthal equidistant map about `origin`, on WGS 84. Takes scalars or arrays.

    Distances from the origin are exact, and any other within 10 km is true to a millimetre per
    kilometre.
    """

    def __init__(self, origin: LatLon) -> None:
        from pyproj import Proj

        self.origin = origin
        self._project = Proj(proj="aeqd", lat_0=origin.lat, lon_0=origin.lon, ellps="WGS84")

    def to_xy(self, lat: Any, lon: Any) -> tuple[Any, Any]:
        return self._project(lon, lat)

    def to_lat_lon(self, x: Any, y: Any) -> tuple[Any, Any]:
        lon, lat = self._project(x, y, inverse=True)
        return lat, lon


def grid_to_lon_lat(crs: str, xy: Floats, source: str) -> Floats:
    """Convert from a projection such as EPSG:26911. `source` is named in the error message."""
    return np.column_stack(_to_wgs84(crs, source).transform(xy[:, 0].tolist(), xy[:, 1].tolist()))


def grid_unit_m(crs: str, source: str) -> float | None:
    """None if it is in degrees."""
    grid = _to_wgs84(crs, source).source_crs
    return grid.axis_info[0].unit_conversion_factor if grid.is_projected else None


def _to_wgs84(crs: str, source: str) -> Any:
    from pyproj.exceptions import ProjError

    try:
        # A definition may name grids to load, as files or as addresses.
        if re.search(r"(?i)grids *=|\+(init|file)=(?!epsg:)|PARAMETERFILE", crs):
            raise ProjError(crs)
        return _transformer(crs)
    except ProjError:
        raise InputError(
            f"{source}: unknown map projection {quote(crs)}. Give its code, such as EPSG:26911."
        ) from None


@lru_cache(maxsize=4)
def _transformer(crs: str) -> Any:
    from pyproj import Transformer

    return Transformer.from_crs(crs, "EPSG:4326", always_xy=True)


def project(
    frame: LocalFrame | None,
    lat: Floats,
    lon: Floats,
    file: str,
    swap_hint: str,
    names: Sequence[str] = (),
) -> Floats:
    """Check a file's degrees and return rows of x and y. `swap_hint` says how to fix a swap."""
    lon = np.where((lon > 180) & (lon <= 360), lon - 360, lon)

    def projected(lat: Floats, lon: Floats) -> Floats | None:
        if np.abs(lat).max() > 90 or np.abs(lon).max() > 180:
            return None
        return np.c_[frame.to_xy(lat, lon)] if frame else np.zeros((1, 2))

    def is_near(xy: Floats | None) -> bool:
        return xy is not None and bool(np.median(np.hypot(*xy.T)) <= MAX_DISTANCE_M)

    def place(row: Any) -> str:
        whose = f"{quote(names[row])} at " if names else ""
        return f"{whose}latitude {lat[row]:.9g}, longitude {lon[row]:.9g}"

    xy = projected(lat, lon)
    if len(unfixed := np.flatnonzero((lat == 0) & (lon == 0))) and not (
        frame and is_near(projected(lat[unfixed], lon[unfixed]))
    ):
        raise InputError(
            f"{file}: {place(unfixed[0])} is what a receiver gives when it has no fix. "
            "Correct it, or remove it."
        )
    if not is_near(xy) and is_near(projected(lon, lat)):
        raise InputError(
            f"{file}: latitude {lat[0]:g} and longitude {lon[0]:g} look swapped, unless those of "
            f"the depot or origin are. {swap_hint}"
        )
    if xy is None:
        worst = np.argmax(np.maximum(np.abs(lat) * 2, np.abs(lon)))
        raise InputError(f"{file}: {place(worst)} is not on the globe. Give degrees (WGS 84).")
    if frame is None:
        raise InputError(
            f"{file}: its positions are in degrees, and the scenario is not on the globe. Write "
            f"depot as {{lat: {lat[0]:.6f}, lon: {lon[0]:.6f}}}, or add origin in that form."
        )
    if (distance_m := np.hypot(*xy.T)).max() > MAX_DISTANCE_M:
        worst = distance_m.argmax()
        raise InputError(
            f"{file}: {place(worst)} is "
            f"{distance_m[worst] / 1000:,.0f} km from the depot or origin, and the limit is "
            f"{MAX_DISTANCE_M / 1000:.0f} km. Check both; west and south are negative."
        )
    return xy
