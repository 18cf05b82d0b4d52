"""Made-up ground, as GeoTIFFs and as the scenarios that name them."""

import numpy as np
import pyproj
import rasterio
from builders import small_scenario

from mdg_ros.scenario.geo import LocalFrame
from mdg_ros.scenario.values import LatLon

ORIGIN = {"lat": 47.0, "lon": 8.0}
FRAME = LocalFrame(LatLon(**ORIGIN))
UTM = "EPSG:32632"


def hill(east_m, north_m, top_m, width_m):
    return lambda x, y: top_m * np.exp(-((x - east_m) ** 2 + (y - north_m) ** 2) / width_m**2)


def write_raster(path, values, crs=UTM, pixel=5.0, half_m=700, dtype="float32", **more):
    """`values` gives the bands at the field's x and y. `pixel` is in the projection's unit."""
    to_file = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
    lat, lon = FRAME.to_lat_lon(*np.array([[-half_m, half_m], [-half_m, half_m]]))
    (west, east), (south, north) = to_file.transform(lon, lat)[:2]
    grid = np.meshgrid(
        np.arange(west, east, pixel) + pixel / 2, np.arange(north, south, -pixel) - pixel / 2
    )
    lon, lat = to_file.transform(*grid, direction="INVERSE")[:2]
    bands = np.array(values(*FRAME.to_xy(lat, lon)), ndmin=3).astype(dtype)
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    placed = {"crs": crs, "transform": rasterio.Affine(pixel, 0, west, 0, -pixel, north)}
    labels = {key: more.pop(key) for key in ("units", "scales") if key in more}
    with rasterio.open(path, "w", driver="GTiff", dtype=dtype, **shape, **placed, **more) as file:
        file.write(bands)
        for key, value in labels.items():
            setattr(file, key, value)
    return str(path)


def hilly(folder, ground, places, **changes):
    """A drone's field, whose ground is 500 m high plus `ground(x, y)`."""
    sections = {
        "method": "best",
        "origin": ORIGIN,
        "terrain": write_raster(folder / "ground.tif", lambda x, y: 500 + ground(x, y)),
        "sensors": [{"id": f"s{i}", "x": x, "y": y} for i, (x, y) in enumerate(places)],
        "mission": {"periods": 1, "period_s": 1200, "travel_budget_m": 5000},
        "vehicle": {"speed_mps": 8.0, "altitude_m": 20},
        "radio": {"range_m": 60},
    }
    for key, value in changes.items():
        merges = isinstance(value, dict) and isinstance(sections.get(key), dict)
        sections[key] = sections[key] | value if merges else value
    return small_scenario(**sections)


def over_ground_m(ground, points):
    """Heights over the true ground, all along straight legs between rows of x, y and z."""
    points = np.asarray(points)
    x, y, z = np.linspace(points[:-1], points[1:], 40).reshape(-1, 3).T
    return z - ground(x, y) + ground(0.0, 0.0)
