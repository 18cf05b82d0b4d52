"""Reads the two files that say both where a vehicle may go and where it may not.

They are QGroundControl's geofence and Nav2's map, neither of which GDAL reads.
"""

from __future__ import annotations

import io
import math
import re
import warnings
from pathlib import Path
from typing import Any, Literal

import numpy as np
import shapely
from pydantic import BaseModel, Field, ValidationError

from mdg_ros.errors import InputError
from mdg_ros.scenario.geo import LocalFrame, project
from mdg_ros.scenario.limits import MAX_MAP_PIXELS
from mdg_ros.scenario.readers import LoadNotes
from mdg_ros.scenario.readers.markup import parse_json
from mdg_ros.scenario.readers.text import decode, read_bytes
from mdg_ros.scenario.readers.yaml_io import parse_yaml
from mdg_ros.scenario.terrain import area_of_cells
from mdg_ros.scenario.values import Number, Point, Positive

_PX4, _CIRCLE_SIDES = 12, 32
_UNKNOWN_GREY = 205  # as map savers write it. Their own free_thresh of 0.25 would read it as free


class _Circle(BaseModel):
    center: Point
    radius: Positive


class _Fence(BaseModel):
    inclusion: bool = True
    polygon: list[Point] = Field([], min_length=3)
    circle: _Circle | None = None


class _Map(BaseModel):
    image: str
    resolution: Positive
    origin: tuple[Number, Number, Number]
    negate: bool = False
    free_thresh: Number = 0.196
    mode: Literal["trinary", "scale", "raw"] = "trinary"


def read(
    path: Path, data: bytes, frame: LocalFrame | None, notes: LoadNotes, *, is_boundary: bool
) -> list[shapely.Geometry] | None:
    """None if it is neither."""
    plain = data[:1_000_000].replace(b"\0", b"")
    try:
        if re.search(rb'"fileType"\s*:\s*"(Plan|GeoFence)"', plain):
            document = parse_json(decode(data, str(path)), str(path))
            return _geofence(document, str(path), frame, notes, is_boundary)
        if re.search(rb"(?m)^\W*image *:", plain) and re.search(rb"(?m)^\W*resolution *:", plain):
            about = _Map.model_validate(parse_yaml(decode(data, str(path)), str(path)))
            return [_nav2_map(about, path, notes, is_boundary)]
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))
        raise InputError(f"{path}: {where}: {first['msg']}. Save it again.") from None
    except (AttributeError, TypeError):
        raise InputError(f"{path}: not a plan as QGroundControl saves it. Save it again.") from None
    return None


def _geofence(
    document: Any, name: str, frame: LocalFrame | None, notes: LoadNotes, is_boundary: bool
) -> list[shapely.Geometry]:
    given = document.get("geoFence", document)
    listed = [*given.get("polygons", ()), *given.get("circles", ())]
    listed += [{"polygon": given["polygon"]}] if given.get("polygon") else []  # of version 1
    inside: list[shapely.Geometry] = []
    outside: list[shapely.Geometry] = []
    for fence in map(_Fence.model_validate, listed):
        lat, lon = np.array([fence.circle.center] if fence.circle else fence.polygon or None).T
        xy = project(frame, lat, lon, name, "A plan has latitude first: save it again.")
        if fence.circle:  # the polygon errs on the safe side
            wider = 1.0 if fence.inclusion else 1 / math.cos(math.pi / _CIRCLE_SIDES)
            area = shapely.Point(xy[0]).buffer(wider * fence.circle.radius, _CIRCLE_SIDES // 4)
        else:
            area = shapely.make_valid(shapely.Polygon(xy))
        (inside if fence.inclusion else outside).append(area)
    if not (inside if is_boundary else outside):
        kind, key = ("inclusion", "obstacles") if is_boundary else ("exclusion", "boundary")
        raise InputError(f"{name}: it has no {kind} fence. Draw one, or name the file as {key}.")
    if not is_boundary:
        if inside:
            notes.warnings.append(f"{name}: its inclusion fences count only if it is the boundary.")
        return outside
    # PX4 keeps a vehicle within any inclusion fence, and ArduPilot within all of them.
    is_px4 = document.get("mission", {}).get("firmwareType") == _PX4
    return [
        (shapely.union_all if is_px4 else shapely.intersection_all)(inside)
        - shapely.union_all(outside)
    ]


def _nav2_map(about: _Map, path: Path, notes: LoadNotes, is_boundary: bool) -> shapely.Geometry:
    """Only cells that are known to be free are open. Its x and y are the scenario's."""
    from PIL import Image

    # It may name any path, but only a file beside it is opened.
    file = path.with_name(re.split(r"[/\\]", about.image)[-1].strip(".") or "map.pgm")
    content = io.BytesIO(read_bytes(file))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            image: Image.Image = Image.open(content, formats=["PPM", "PNG", "BMP", "JPEG"])
        if image.width * image.height > MAX_MAP_PIXELS:
            raise InputError(f"{file}: over the limit of {MAX_MAP_PIXELS:,} pixels. Crop it.")
        if image.mode.startswith("I"):
            image = Image.fromarray((np.asarray(image) >> 8).astype(np.uint8))
        *colours, alpha = np.moveaxis(np.asarray(image.convert("RGBA"))[::-1], -1, 0)
    except InputError:
        raise
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        raise InputError(
            f"{file}: not a PGM or PNG that can be read. Save the map again."
        ) from None
    grey, shades = sum(each.astype(np.uint16) for each in colours) // 3, np.arange(256)
    occupancy = (
        shades / 100 if about.mode == "raw" else shades / 255 if about.negate else 1 - shades / 255
    )
    is_free_shade = (occupancy < about.free_thresh) & (shades != _UNKNOWN_GREY)
    is_free = is_free_shade[grey] & (alpha == 255)
    if not is_boundary:
        notes.sources.append(
            f"{path}: what is occupied or unknown. As a boundary, it would keep routes on the map"
        )
    area = area_of_cells(is_free if is_boundary else ~is_free)
    x_m, y_m, yaw_rad = about.origin
    cos, sin = about.resolution * math.cos(yaw_rad), about.resolution * math.sin(yaw_rad)
    return shapely.transform(
        area, lambda cells: np.add(cells @ [[cos, sin], [-sin, cos]], (x_m, y_m))
    )
