"""Reads obstacles and boundaries: from shapes, a table of WKT, a geofence or a robot's map."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import shapely

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.scenario.geo import LocalFrame, grid_to_lon_lat, project
from mdg_ros.scenario.limits import MAX_CORNERS, MAX_DISTANCE_M
from mdg_ros.scenario.readers import LoadNotes, robot_maps
from mdg_ros.scenario.readers.columns import look_like_degrees
from mdg_ros.scenario.readers.shapes import Shape, from_wkt, is_wkt, parse_shapes
from mdg_ros.scenario.readers.table import Table, parse_table, words
from mdg_ros.scenario.readers.text import read_bytes
from mdg_ros.scenario.values import Area, HoledArea

SHAPE_COLUMN = r"wkt|(the )?geom(etry)?( wkt)?|wkt geom(etry)?|shape"
_NEARLY_CLOSED = 0.05  # of a walked line's length
_FORMATS = "a shapefile, GeoPackage, GeoJSON, KML, GPX, WKT, QGroundControl plan or Nav2 map"


def read_areas(
    path: Path, frame: LocalFrame | None, crs: str | None, notes: LoadNotes, *, is_boundary: bool
) -> list[Area]:
    """In metres. `crs` is that of the sensors, for a file that names none."""
    data = read_bytes(path)
    found = robot_maps.read(path, data, frame, notes, is_boundary=is_boundary)
    if found is None:
        shapes = parse_shapes(path, data, notes)
        if shapes is None:
            shapes = _from_table(data, str(path), notes)
        found = _drawn(shapes, path, frame, crs, notes)
    polygons = [part for part in shapely.get_parts(shapely.get_parts(found)) if part.area > 0]
    if shapely.get_num_coordinates(polygons).sum() > MAX_CORNERS:
        raise InputError(f"{path}: more corners than the limit of {MAX_CORNERS:,}. Simplify it.")
    if is_boundary and not polygons:
        raise InputError(f"{path}: it leaves no ground to move on. Check that it is the boundary.")
    notes.sources.append(f"{path}: {len(polygons):,} area{'s' * (len(polygons) != 1)}")
    return list(map(_as_area, polygons))


def shapes_in(table: Table, index: int) -> list[Shape]:
    """Of a table's column of WKT, with the other cells as their properties."""
    columns = table.columns(*range(len(table.header)))
    return [
        shape
        for row, line in enumerate(columns[index].lines)
        for shape in from_wkt(
            columns[index].cells[row],
            f"{table.name}, line {line}",
            {c.name: c.cells[row] for c in columns if c is not columns[index] and c.cells[row]},
        )
    ]


def shape_column(table: Table) -> int | None:
    first = next(iter(table.rows()), (0, []))[1]
    return next((i for i, cell in enumerate(first[: len(table.header)]) if is_wkt(cell)), None)


def _from_table(data: bytes, name: str, notes: LoadNotes) -> list[Shape]:
    table = parse_table(
        data, name, lambda cells: any(re.fullmatch(SHAPE_COLUMN, words(c)) for c in cells)
    )
    if (index := shape_column(table)) is None:
        raise InputError(f"{name}: not {_FORMATS}. Export the areas as one of those.")
    found = shapes_in(table, index)
    notes.warnings += table.warnings
    return found


def _drawn(
    shapes: list[Shape], path: Path, frame: LocalFrame | None, crs: str | None, notes: LoadNotes
) -> list[shapely.Geometry]:
    outlines = [shape for shape in shapes if shape.geometry.geom_type != "Point"]
    if not outlines:
        why = " ".join(
            w.partition(": ")[2].capitalize() for w in notes.warnings if w.startswith(str(path))
        )
        raise InputError(f"{path}: holds no polygons. {why or 'Draw each area as one.'}")
    if len(outlines) < len(shapes):
        notes.warnings.append(f"{path}: {len(shapes) - len(outlines)} points are not areas.")
    if unplaced := [shape.geometry for shape in outlines if shape.crs is None]:
        is_degrees = look_like_degrees(
            shapely.get_coordinates(unplaced), frame.origin if frame else None
        )
        crs = "EPSG:4326" if is_degrees else crs
        notes.warnings.append(
            f"{path}: it names no projection, and is taken to be in "
            f"{'degrees' if is_degrees else crs or 'the metres of the field'}."
        )
    return [_polygon(shape, frame, shape.crs or crs, notes) for shape in outlines]


def _polygon(
    shape: Shape, frame: LocalFrame | None, crs: str | None, notes: LoadNotes
) -> shapely.Geometry:
    def in_metres(points: Floats) -> Floats:
        if crs is None:
            return points
        lon, lat = grid_to_lon_lat(crs, points, shape.where).T
        return project(frame, lat, lon, shape.where, "Longitude comes first: export it again.")

    where, area = shape.where, shapely.transform(shape.geometry, in_metres)
    if area.geom_type != "Polygon":
        points = shapely.get_coordinates(area)
        gap_m = float(np.linalg.norm(points[0] - points[-1]))
        if len(points) < 4 or gap_m > _NEARLY_CLOSED * area.length:
            raise InputError(f"{where}: a line that encloses nothing. Draw it as a polygon.")
        if gap_m > 0:
            notes.warnings.append(f"{where}: a line whose ends are {gap_m:.3g} m apart was closed.")
        area = shapely.Polygon(points)
    if crs is None and frame and np.abs(area.bounds).min() > MAX_DISTANCE_M:
        raise InputError(f"{where}: it is far from the field. Save it with its projection.")
    if not area.is_valid:
        notes.warnings.append(f"{where}: its outline crosses itself, and was mended.")
        area = shapely.make_valid(area)
    if not area.area:
        raise InputError(f"{where}: encloses nothing. Draw it again, or remove it.")
    return area


def _as_area(polygon: shapely.Polygon) -> Area:
    outline, *holes = (list(ring.coords)[:-1] for ring in (polygon.exterior, *polygon.interiors))
    return HoledArea(outline=outline, holes=holes) if holes else outline
