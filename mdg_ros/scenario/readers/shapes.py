"""GeoJSON, KML and KMZ files as lists of features in longitude and latitude."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.scenario.geo import grid_to_lon_lat
from mdg_ros.scenario.readers.archive import is_archive, unpack_kml
from mdg_ros.scenario.readers.text import decode, quote


@dataclass(frozen=True)
class Shape:
    number: int
    """Which feature of the file it belongs to, from 1."""
    kind: str
    """Point, LineString or Polygon."""
    rings: list[Floats]
    """Rows of (longitude, latitude). A polygon's holes follow its outline."""
    properties: dict[str, str]


def parse_shapes(data: bytes, name: str) -> list[Shape] | None:
    """The file's shapes, or None if it is neither GeoJSON nor KML."""
    if is_archive(data):
        if (inner := unpack_kml(data, name)) is None:
            return None
        data = inner
    text = decode(data, name).lstrip()
    if text.startswith("<"):
        return list(_kml(text, name))
    if not re.match(r"\{|\[\s*[\[{]", text):
        return None
    try:
        return list(
            _geojson(json.loads(text, parse_float=_plain, parse_int=str, parse_constant=str), name)
        )
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}: not valid JSON ({error.msg}). Export it again."
        ) from None
    except (AttributeError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{name}: not GeoJSON. Export it as a FeatureCollection of points or polygons."
        ) from None


def _plain(number: str) -> str:
    """Numbers stay text, as they may be ids, and GIS tools write the id 7 as 7.0."""
    return number.removesuffix(".0")


def _geojson(document: Any, name: str) -> Iterator[Shape]:
    crs = ((document.get("crs") or {}).get("properties") or {}).get("name", "")
    projected = crs and not re.search(r"CRS84$|:4326$", crs)
    features = document["features"] if document["type"] == "FeatureCollection" else [document]
    for number, feature in enumerate(features, 1):
        given = {"feature id": feature.get("id")} | (feature.get("properties") or {})
        properties = {key: value.strip() for key, value in given.items() if isinstance(value, str)}
        geometry = feature["geometry"] if feature["type"] == "Feature" else feature
        for kind, lists in _parts(geometry):
            rings = [_ring(points, name, number) for points in lists or [[]]]
            if projected:
                rings = [grid_to_lon_lat(crs, ring, name) for ring in rings]
            yield Shape(number, kind, rings, properties)


def _parts(geometry: Any) -> Iterator[tuple[str, Any]]:
    if geometry is None:
        yield "Point", []
    elif geometry["type"] == "GeometryCollection":
        for member in geometry["geometries"]:
            yield from _parts(member)
    else:
        kind, coordinates = geometry["type"].removeprefix("Multi"), geometry["coordinates"]
        for part in [coordinates] if kind == geometry["type"] else coordinates:
            yield kind, {"Point": [[part]], "LineString": [part], "Polygon": part}[kind]


def _kml(text: str, name: str) -> Iterator[Shape]:
    from defusedxml import ElementTree

    try:
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{name}: not valid KML ({quote(str(error))}). Export it again.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag not in ("kml", "Document", "Folder", "Placemark"):
        raise InputError(f"{name}: XML, but not KML. Export it as KML, GeoJSON or CSV.")
    for number, mark in enumerate(root.iter("Placemark"), 1):
        if mark.find(".//Placemark") is not None:
            raise InputError(
                f"{name}, feature {number}: a Placemark holds another. Export it again."
            )
        given = {item.get("name", ""): item.findtext("value") for item in mark.iter("Data")}
        given |= {item.get("name", ""): item.text for item in mark.iter("SimpleData")}
        given["name"] = mark.findtext("name") or given.get("name")
        properties = {key: value.strip() for key, value in given.items() if value}
        for kind, paths in _KML_RINGS.items():
            for element in mark.iter(kind):
                texts = [found.text or "" for path in paths for found in element.findall(path)]
                rings = [_ring(_kml_points(ring), name, number) for ring in texts or [""]]
                yield Shape(number, kind, rings, properties)


_KML_RINGS = {
    "Point": ["coordinates"],
    "LineString": ["coordinates"],
    "Polygon": ["outerBoundaryIs/*/coordinates", "innerBoundaryIs/*/coordinates"],
}


def _kml_points(text: str) -> list[list[str]]:
    return [point.split(",") for point in ",".join(map(str.strip, text.split(","))).split()]


def _ring(points: Any, name: str, number: int) -> Floats:
    try:
        whole = all(isinstance(point, list) and len(point) in (2, 3, 4) for point in points)
        ring = np.array([[float(str(value)) for value in point[:2]] for point in points])
    except (TypeError, ValueError):
        whole = False
    if not whole or not len(ring) or not np.isfinite(ring).all():
        raise InputError(
            f"{name}, feature {number}: its coordinates are missing or are not numbers. "
            "Give longitude, then latitude, or remove the feature."
        )
    return ring
