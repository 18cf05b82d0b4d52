"""Reads geographic files with GDAL: shapefile, GeoPackage, GPX, KML, GeoJSON, and zips of them.

GDAL is given only private copies, under names of our own, so it can open nothing else.
"""

from __future__ import annotations

import re
import sqlite3
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import shapely

from mdg_ros.errors import InputError
from mdg_ros.scenario.readers import LoadNotes, markup
from mdg_ros.scenario.readers.archive import is_archive, members_of
from mdg_ros.scenario.readers.text import decode, encoding_of, quote, read_bytes

_SHAPEFILE, _SQLITE = b"\0\0\x27\x0a", b"SQLite format 3\0"
_SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
_READ = (".kml", ".kmz", ".zip", ".gpx", ".geojson", ".json", ".gpkg", ".shp")
_NOT_READ = (".csv", ".xlsx", ".gml", ".dxf", ".dwg", ".tab", ".mif", ".fgb", ".gdbtable", ".wkt")
_COPIES_OF_LINES = ("route_points", "track_points")
_KINDS = "(?:multi)?(?:point|linestring|polygon)|geometrycollection"
_WKT = rf"(?:srid=\d+;)?(?:{_KINDS})[\sZM]*(?:\(|empty)"

Siblings = Callable[[str], bytes | None]
"""The file of the same name with another suffix."""


@dataclass(frozen=True)
class Shape:
    where: str
    """The file and the feature, for messages."""
    geometry: shapely.Geometry
    """A single point, line or polygon."""
    crs: str | None
    properties: Mapping[str, str]


def parse_shapes(path: Path, data: bytes, notes: LoadNotes) -> list[Shape] | None:
    """The shapes of all its layers, or None if it is a table or other text."""

    def beside(suffix: str) -> bytes | None:
        found = (path.with_suffix(each) for each in (suffix, suffix.upper()))
        return next((read_bytes(file) for file in found if file.is_file()), None)

    if data.startswith(_SQLITE) and (log := Path(f"{path}-wal")).is_file() and log.stat().st_size:
        notes.warnings.append(
            f"{path}: it is still open elsewhere. Close it, or edits may be missed."
        )
    return _shapes(data, str(path), beside, notes, None)


def from_wkt(text: str, where: str, properties: Mapping[str, str]) -> list[Shape]:
    srid, _, plain = text.strip().rpartition(";")
    with np.errstate(invalid="ignore"):
        geometry = shapely.from_wkt(plain, "ignore") if is_wkt(text) else None
    return list(_parts(geometry, where, f"EPSG:{srid[5:]}" if srid else None, properties))


def is_wkt(text: str) -> bool:
    return bool(re.match(_WKT, text.strip(), re.IGNORECASE))


def _shapes(
    data: bytes, name: str, beside: Siblings, notes: LoadNotes, packed: set[str] | None
) -> list[Shape] | None:
    """`packed` are the names in the archive that it came from."""
    if is_archive(data):
        return _from_archive(data, name, notes, is_nested=packed is not None)
    if data.startswith(_SHAPEFILE):
        files = {suffix: part for suffix in _SIDECARS if (part := beside(suffix)) is not None}
        if missing := [suffix for suffix in _SIDECARS[:2] if suffix not in files]:
            raise InputError(f"{name}: its {missing[0]} file is missing. Keep its files together.")
        table = files[".dbf"][int.from_bytes(files[".dbf"][8:10], "little") :]
        options = {} if ".cpg" in files else {"encoding": encoding_of(table.replace(b"\0", b" "))}
        return _by_gdal(files | {".shp": data}, ".shp", name, notes, **options)
    if data.startswith(_SQLITE):
        return _by_gdal({".gpkg": data}, ".gpkg", name, notes)
    text = decode(data, name).lstrip()
    if text.startswith("<"):
        return _from_xml(text, name, notes, packed or set())
    if re.match(r"\{|\[\s*[\[{]", text):
        safe, crs = markup.safe_geojson(markup.parse_json(text, name), name)
        found = _by_gdal({".geojson": safe}, ".geojson", name, notes, DATE_AS_STRING="YES")
        return [replace(shape, crs=crs) for shape in found]
    if not is_wkt(text):
        return None
    parts = enumerate(re.split(rf"\n(?={_WKT})", text, flags=re.IGNORECASE), 1)
    return [shape for n, each in parts for shape in from_wkt(each, f"{name}, feature {n}", {})]


def _from_archive(data: bytes, name: str, notes: LoadNotes, is_nested: bool) -> list[Shape] | None:
    if (members := members_of(data, name)) is None:
        return None
    paths = {member.lower(): member for member in members}
    found, packed = [], {PurePosixPath(path).name for path in paths}
    for path in sorted(paths, key=lambda path: path != "doc.kml"):
        stem, suffix = path.rpartition(".")[0], PurePosixPath(path).suffix
        inner, content = f"{name}/{quote(paths[path])[1:-1]}", members[paths[path]]

        def beside(other: str, stem: str = stem) -> bytes | None:
            return members.get(paths.get(stem + other, ""))

        shapes = None
        if suffix in _READ and not (is_nested and is_archive(content)):
            shapes = _shapes(content, inner, beside, notes, packed)
        if shapes is None and suffix in (*_READ, *_NOT_READ):
            notes.warnings.append(f"{inner}: not read. Unpack it, and name it by itself.")
        found += shapes or []
    return found


def _from_xml(text: str, name: str, notes: LoadNotes, packed: set[str]) -> list[Shape]:
    root = markup.parse_xml(text, name)
    if root.tag == "gpx":
        return _by_gdal({".gpx": markup.safe_gpx(root)}, ".gpx", name, notes)
    for link in root.iter("NetworkLink"):
        target = (link.findtext(".//href") or "").strip()
        if "//" in target or re.split(r"[/\\]", target.lower())[-1] not in packed:
            notes.warnings.append(
                f"{name}: its link to {quote(target)} is not followed, so that layer is left out. "
                "Save a KMZ that holds its contents."
            )
    if overlays := len(list(root.iter("GroundOverlay"))):
        notes.warnings.append(f"{name}: {overlays} pictures are not shapes.")
    if root.tag != "Placemark" and root.find(".//Placemark") is None:
        return []
    found = _by_gdal({".kml": markup.safe_kml(root, name)}, ".kml", name, notes)
    for i, shape in enumerate(found):
        named = ((markup.kml_key(field), value) for field, value in shape.properties.items())
        found[i] = replace(shape, properties={key: value for key, value in named if key})
    return found


def _by_gdal(
    files: Mapping[str, bytes], main: str, name: str, notes: LoadNotes, **options: str
) -> list[Shape]:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    found: list[Shape] = []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for suffix, content in files.items():
            Path(folder, f"copy{suffix}").write_bytes(content)
        path = Path(folder, f"copy{main}")
        try:
            if main == ".gpkg":
                _check_geopackage(path, name)
            layers = [each for each in pyogrio.list_layers(path) if each[0] not in _COPIES_OF_LINES]
            for layer, kind in layers:
                title = f"{name}, layer {quote(layer)}" if len(layers) > 1 else name
                if kind is not None:
                    about, _, shapes, columns = pyogrio.raw.read(
                        path, layer, force_2d=True, **options
                    )
                    found += _features(title, about, shapes, columns)
                elif layer != "layer_styles":
                    notes.warnings.append(f"{title}: not read, since it has no shapes.")
        except InputError:
            raise
        except (DataLayerError, DataSourceError, sqlite3.Error, ValueError, LookupError) as error:
            reason = str(error).replace(folder, "")[:200]
            raise InputError(f"{name}: cannot be read ({reason}). Export it again.") from None
    # GDAL mends an open ring, and says so. Anything else that it says may be a loss.
    texts = (str(each.message) for each in said if each.category is RuntimeWarning)
    notes.warnings += [
        f"{name}: {t.replace(folder, '')}" for t in dict.fromkeys(texts) if "closed ring" not in t
    ][:3]
    return found


def _check_geopackage(path: Path, name: str) -> None:
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as db:
        db.execute("SELECT 1 FROM gpkg_contents")
        for (sql,) in db.execute(
            "SELECT sql FROM sqlite_master WHERE type = 'table' AND rootpage = 0"
        ):
            if not re.fullmatch(
                r'(?i)CREATE VIRTUAL TABLE ("[^"]*"|\w+) USING rtree ?\([\w, ]*\)', sql
            ):
                raise InputError(f"{name}: one of its tables is kept elsewhere. Export it again.")


def _features(title: str, about: dict[str, Any], shapes: Any, columns: Any) -> Iterator[Shape]:
    with np.errstate(invalid="ignore"):
        geometries = shapely.from_wkb(shapes, on_invalid="fix")
    crs = about["crs"] if about["crs"] and "Undefined" not in about["crs"] else None
    for row, geometry in enumerate(geometries):
        cells = ((key, column[row]) for key, column in zip(about["fields"], columns, strict=True))
        # GIS tools write the id 7 as 7.0, and NaN for an empty number.
        texts = {
            k: v.strip() if isinstance(v, str) else str(v).removesuffix(".0")
            for k, v in cells
            if v is not None and v == v
        }
        properties = {key: text for key, text in texts.items() if text}
        yield from _parts(geometry, f"{title}, feature {row + 1}", crs, properties)


def _parts(
    geometry: Any, where: str, crs: str | None, properties: Mapping[str, str]
) -> Iterator[Shape]:
    if (
        geometry is None
        or geometry.is_empty
        or not np.isfinite(shapely.get_coordinates(geometry)).all()
    ):
        raise InputError(
            f"{where}: its coordinates are missing or are not numbers. "
            "Give longitude, then latitude, or remove the feature."
        )
    if not hasattr(geometry, "geoms"):
        yield Shape(where, geometry, crs, properties)
    for part in getattr(geometry, "geoms", ()):
        yield from _parts(part, where, crs, properties)
