"""Obstacles and boundaries from GeoJSON and KML."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import shapely

from mdg_ros.errors import InputError
from mdg_ros.scenario.geo import LocalFrame, place
from mdg_ros.scenario.limits import MAX_CORNERS
from mdg_ros.scenario.readers import LoadNotes
from mdg_ros.scenario.readers.shapes import parse_shapes
from mdg_ros.scenario.readers.text import read_bytes
from mdg_ros.scenario.settings import Area, HoledArea


def read_areas(path: Path, frame: LocalFrame | None, notes: LoadNotes) -> list[Area]:
    """The file's polygons and closed lines, in metres."""
    shapes = parse_shapes(read_bytes(path), str(path))
    if shapes is None:
        raise InputError(f"{path}: not GeoJSON or KML. Export the areas as one of those.")
    outlines = [shape for shape in shapes if shape.kind != "Point"]
    if not outlines:
        raise InputError(f"{path}: holds no polygons. Draw each area as one.")
    if len(outlines) < len(shapes):
        notes.warnings.append(f"{path}: {len(shapes) - len(outlines)} points are not areas.")
    if sum(len(ring) for shape in outlines for ring in shape.rings) > MAX_CORNERS:
        raise InputError(f"{path}: more corners than the limit of {MAX_CORNERS:,}. Simplify it.")
    areas: list[Area] = []
    for shape in outlines:
        where, outline = f"{path}, feature {shape.number}", shape.rings[0]
        is_open = shape.kind == "LineString" and not np.array_equal(outline[0], outline[-1])
        if is_open or min(map(len, shape.rings)) < 3:
            raise InputError(f"{where}: a line that encloses nothing. Draw it as a polygon.")
        unswap = "GeoJSON and KML put longitude first: export it again."
        rings = [place(frame, ring[:, 1], ring[:, 0], where, unswap) for ring in shape.rings]
        polygon = shapely.Polygon(rings[0], rings[1:])
        if not polygon.is_valid:
            notes.warnings.append(f"{where}: its outline crosses itself, and was mended.")
        parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(polygon)))
        solid = [_as_area(part) for part in parts if part.area > 0]
        if not solid:
            raise InputError(f"{where}: encloses nothing. Draw it again, or remove it.")
        areas += solid
    notes.sources.append(f"{path}: {len(areas):,} area{'s' * (len(areas) > 1)}")
    return areas


def _as_area(polygon: shapely.Polygon) -> Area:
    outline, *holes = (list(ring.coords)[:-1] for ring in (polygon.exterior, *polygon.interiors))
    return HoledArea(outline=outline, holes=holes) if holes else outline
