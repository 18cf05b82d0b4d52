"""Reads GeoTIFFs, of heights or of an aerial photograph, onto a grid in the field's metres."""

from __future__ import annotations

import base64
import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyproj
import rasterio
from rasterio import Affine
from rasterio.enums import ColorInterp, Resampling
from rasterio.warp import reproject
from rasterio.windows import Window

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.scenario.limits import MAX_TERRAIN_CELLS
from mdg_ros.scenario.readers import LoadNotes
from mdg_ros.scenario.readers.numerals import length_unit_m
from mdg_ros.scenario.readers.text import open_bytes, quote
from mdg_ros.scenario.terrain import HIGHEST_M, LOWEST_M
from mdg_ros.scenario.values import Heights, LatLon, Photo

_POINTS_PER_PIXEL = 3  # along each side, so that a point's cell is small beside the file's
_PIXELS_AT_ONCE = 2000  # along each side
_PHOTO_PIXELS = 1600
_MISSING_M = 1e6  # above any ground, so that the highest of several heights shows a missing one
# No file beside it is read, and none that it names.
_ALONE = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "GDAL_PAM_ENABLED": "NO"}


class _Raster(NamedTuple):
    file: Any
    crs: Any
    field_crs: Any

    def pixels(self, xy: Floats) -> Floats:
        """The columns and rows at these places of the field."""
        to_file = pyproj.Transformer.from_crs(self.field_crs, self.crs, always_xy=True)
        east, north = to_file.transform(*xy.T)
        if self.crs.is_geographic:  # it may count from 0 to 360
            middle = (self.file.bounds.left + self.file.bounds.right) / 2
            east = (east - middle + 180) % 360 + middle - 180
        return np.column_stack(~self.file.transform * (east, north))

    def pixel_m(self, at: Floats) -> float:
        """The shorter side of a pixel there."""
        first, *others = self.pixels(at + np.array([(0, 0), (1, 0), (0, 1)]))
        per_m = max(math.dist(first, other) for other in others)
        return 1 / per_m if 0 < per_m < math.inf else math.inf

    def window(self, low: Floats, high: Floats) -> Window | None:
        """All the pixels under this rectangle and a few more, or None if the file has none."""
        shares = np.stack(np.meshgrid(*[np.linspace(0, 1, 5)] * 2), axis=-1).reshape(-1, 2)
        pixels = np.nan_to_num(self.pixels(low + shares * (high - low)), nan=-9, posinf=-9)
        first = np.floor(pixels.min(axis=0) - 2).clip(0, None)
        last = np.ceil(pixels.max(axis=0) + 2).clip(None, self.file.shape[::-1])
        return (
            Window(*first.astype(int), *(last - first).astype(int))
            if (last > first).all()
            else None
        )

    def warp(self, source: Any, placed: Affine, target: Any, grid: Affine, **more: Any) -> None:
        frames = {"src_crs": self.crs.to_wkt(), "dst_crs": self.field_crs.to_wkt()}
        reproject(source, target, src_transform=placed, dst_transform=grid, **frames, **more)


@contextmanager
def _opened(path: Path, origin: LatLon | None) -> Iterator[_Raster]:
    open_bytes(path).close()  # so that it is a file here, and no address
    try:
        with rasterio.Env(**_ALONE), warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(path.absolute(), driver="GTiff") as file:
                yield _placed(file, path, origin)
    except (rasterio.errors.RasterioError, rasterio._err.CPLE_BaseError, pyproj.ProjError) as error:
        reason = str(error.__cause__ or error).replace(str(path.absolute()), path.name)
        raise InputError(
            f"{path}: cannot be read as a GeoTIFF ({reason[:200]}). Export it as one again."
        ) from None


def _placed(file: Any, path: Path, origin: LatLon | None) -> _Raster:
    if file.crs is None or file.transform.is_identity or file.transform.is_degenerate:
        raise InputError(
            f"{path}: it does not say where on the globe it lies, and no file beside it is read. "
            "Export it as a GeoTIFF with its projection."
        )
    if origin is None:
        raise InputError(
            f"{path}: it is on the globe, and the scenario is not. Write depot as "
            "{lat: ..., lon: ...}, or add origin in that form."
        )
    field = pyproj.CRS(proj="aeqd", lat_0=origin.lat, lon_0=origin.lon, datum="WGS84")
    return _Raster(file, pyproj.CRS(file.crs.to_wkt(version="WKT2_2019")).to_2d(), field)


def _grid(raster: _Raster, path: Path, box: Floats, step_m: float) -> tuple[Floats, Any]:
    """The first point, and the rows and columns."""
    if not math.isfinite(step_m) or raster.window(*box) is None:
        raise InputError(f"{path}: it lies nowhere near the field. Check the depot's position.")
    first, last = np.floor(box[0] / step_m), np.ceil(box[1] / step_m)
    return (first * step_m).round(6), (last - first + 1).astype(int)[::-1]


def _north_up(corner: Floats, step_m: float, rows: int) -> Affine:
    """Of an array whose last row has `corner` as its first point."""
    return Affine(step_m, 0, corner[0] - step_m / 2, 0, -step_m, corner[1] + (rows - 0.5) * step_m)


def read_terrain(
    path: Path, origin: LatLon | None, box: Floats, unit: str | None, notes: LoadNotes
) -> Heights:
    """The part in `box`, whose rows are its least and its greatest x and y."""
    with _opened(path, origin) as raster:
        file, pixel_m = raster.file, raster.pixel_m(box.mean(axis=0))
        if ColorInterp.red in file.colorinterp or ColorInterp.palette in file.colorinterp:
            raise InputError(f"{path}: it is a picture, not heights. It may be the `background`.")
        unit_m, unit = _height_unit(file, path, unit)
        least_m = math.sqrt(np.ptp(box, axis=0).prod() / MAX_TERRAIN_CELLS) * 1.1
        step_m = float(f"{max(pixel_m / _POINTS_PER_PIXEL, least_m, 0.5):.2g}")
        corner, shape = _grid(raster, path, box, step_m)
        ground_m, highest_m = np.full((2, *shape), np.nan)
        side = max(int(_PIXELS_AT_ONCE * pixel_m / step_m), 1)
        for row, column in np.ndindex(*-(-shape // side)):
            part = np.s_[row * side : (row + 1) * side, column * side : (column + 1) * side]
            low, tile = corner + step_m * side * np.array([column, row]), ground_m[part].shape
            ground_m[part], highest_m[part] = _heights(raster, low, step_m, tile, unit_m)
    is_known = np.isfinite(ground_m) & (highest_m < HIGHEST_M)
    if not is_known.any():
        raise InputError(f"{path}: it has no heights for the field. Check the depot's position.")
    (south, west), (north, east) = (f(np.argwhere(is_known), axis=0) for f in (np.min, np.max))
    ground_m = np.where(is_known, ground_m.round(1), np.nan)
    rise_m = np.where(is_known, np.ceil(10 * (highest_m - ground_m) - 1e-3).clip(0) / 10, 0) + 0.0
    bands = f", from the first of its {file.count} bands" * (file.count > 1)
    grid = f" on {raster.crs.name}" * (raster.crs.name != "unknown")
    notes.sources.append(
        f"{path}: heights in {unit}{bands}, every {pixel_m:.3g} m{grid}; the field "
        f"lies {np.nanmin(ground_m):,.0f} to {np.nanmax(ground_m):,.0f} m high"
    )
    rows, rise_rows = (
        [
            " ".join(f"{m:g}" for m in row)
            for row in values[south : north + 1, west : east + 1].tolist()
        ]
        for values in (ground_m, rise_m)
    )
    x, y = (corner + step_m * np.array([west, south])).round(6)
    return Heights(x=x, y=y, step_m=step_m, rows=rows, rise_rows=rise_rows)


def _height_unit(file: Any, path: Path, given: str | None) -> tuple[float, str]:
    """In metres, and its name."""
    axes = pyproj.CRS(file.crs.to_wkt(version="WKT2_2019")).axis_info
    vertical = next((axis.unit_name for axis in axes if axis.direction == "up"), None)
    stated = given or file.units[0] or vertical or file.tags(1).get("units")
    advice = "Set terrain_unit to m, ft or us-ft."
    if not stated and axes[0].unit_name not in ("metre", "degree"):
        raise InputError(
            f"{path}: its map is not in metres, and its heights name no unit. {advice}"
        )
    if (unit_m := length_unit_m(stated or "m")) is None:
        raise InputError(f"{path}: its heights are in {quote(stated)}, an unknown unit. {advice}")
    return unit_m, stated or "m"


def _heights(raster: _Raster, corner: Floats, step_m: float, shape: Any, unit_m: float) -> Floats:
    """The ground at each point, and the highest in its cell."""
    file, found = raster.file, np.full((2, *shape), np.nan)
    window = raster.window(corner - step_m, corner + step_m * np.array(shape[::-1]))
    if window is not None:
        read = file.read(1, window=window, masked=True, out_dtype="float32").filled(np.nan)
        with np.errstate(over="ignore", invalid="ignore"):
            known_m = (read * file.scales[0] + file.offsets[0]) * unit_m
        # Many files mark a missing height with a number that they do not declare.
        known_m[~((known_m > LOWEST_M) & (known_m < HIGHEST_M))] = np.nan
        known_m = np.pad(known_m, 1, constant_values=np.nan)
        placed = file.window_transform(window) * Affine.translation(-1, -1)
        grid, gaps = _north_up(corner, step_m, shape[0]), {"dst_nodata": np.nan}
        raster.warp(
            known_m,
            placed,
            found[0],
            grid,
            resampling=Resampling.bilinear,
            src_nodata=np.nan,
            **gaps,
        )
        known_m = np.nan_to_num(known_m, nan=_MISSING_M)
        raster.warp(known_m, placed, found[1], grid, resampling=Resampling.max, **gaps)
    return found[:, ::-1]


def read_photo(path: Path, origin: LatLon | None, box: Floats, notes: LoadNotes) -> Photo:
    from PIL import Image

    with _opened(path, origin) as raster:
        file, pixel_m = raster.file, raster.pixel_m(box.mean(axis=0))
        step_m = float(f"{max(pixel_m, np.ptp(box, axis=0).max() / _PHOTO_PIXELS):.3g}")
        corner, shape = _grid(raster, path, box, step_m)
        window = raster.window(*box)
        assert window is not None
        scale = min(1.5 * pixel_m / step_m, 1.0)
        size = (math.ceil(window.height * scale), math.ceil(window.width * scale))
        stretch = Affine.scale(window.width / size[1], window.height / size[0])
        rgba = np.zeros((4, *shape), np.uint8)
        placed, grid = file.window_transform(window) * stretch, _north_up(corner, step_m, shape[0])
        raster.warp(_rgba(file, window, size), placed, rgba, grid, resampling=Resampling.bilinear)
    if not rgba[3].any():
        raise InputError(f"{path}: it shows nothing of the field. Check the depot's position.")
    image = io.BytesIO()
    Image.fromarray(np.moveaxis(rgba, 0, -1)).save(image, "WEBP", quality=70)
    notes.sources.append(f"{path}: a photograph, kept at {step_m:g} m a pixel")
    webp = base64.b64encode(image.getvalue()).decode()
    return Photo(x=corner[0], y=corner[1], step_m=step_m, webp=webp)


def _rgba(file: Any, window: Window, size: tuple[int, int]) -> Any:
    kinds = list(file.colorinterp)
    colours = (ColorInterp.red, ColorInterp.green, ColorInterp.blue)
    bands = [1, 2, 3] if file.count >= 3 else [1] * 3
    bands = [kinds.index(kind) + 1 for kind in colours] if set(colours) <= set(kinds) else bands
    rgb = np.nan_to_num(file.read(bands, window=window, out_shape=(3, *size)))
    shown = file.dataset_mask(window=window, out_shape=size)
    if kinds[0] == ColorInterp.palette:
        palette = np.array([colour for _, colour in sorted(file.colormap(1).items())], np.uint8)
        rgb = np.moveaxis(palette.take(rgb[0], axis=0, mode="clip")[..., :3], -1, 0)
    elif rgb.dtype != np.uint8 and shown.any():
        rgb = np.interp(rgb, np.percentile(rgb[:, shown > 0], [1, 99]), [0, 255])
    return np.array([*rgb, shown], np.uint8)
