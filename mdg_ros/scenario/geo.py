"""Between the globe and the field's map: metres, x east, y north."""

from __future__ import annotations

from typing import Any

from mdg_ros.scenario.settings import LatLon


class LocalFrame:
    """An azimuthal equidistant map about `origin`, on WGS 84. Takes scalars or arrays.

    Distances from the origin are exact, and any other within 10 km is true to about a millimetre
    per kilometre.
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
