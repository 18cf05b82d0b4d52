"""Copies of KML, GPX and GeoJSON that are safe to hand to GDAL.

Given the originals, it would follow their links, and might take one for a format that opens others.
"""

from __future__ import annotations

import json
from typing import Any
from xml.etree.ElementTree import Element, SubElement, TreeBuilder, tostring
from xml.parsers import expat

from mdg_ros.errors import InputError
from mdg_ros.scenario.readers.text import quote

_KEPT_ATTRIBUTES = ("name", "lat", "lon")
_KML_ROOTS = ("kml", "Document", "Folder", "Placemark")
_KML_SHAPES = ("Point", "LineString", "LinearRing", "Polygon")
_PAST_THE_HEADER = " " * 20_000  # GDAL tells formats apart by words in a file's first bytes
_DEEPEST = 100


def parse_xml(text: str, name: str) -> Element:
    """Without prefixes, which writers often leave undeclared, and without any address."""
    builder, parser, depth = TreeBuilder(), expat.ParserCreate(), 0

    def start(tag: str, given: dict[str, str]) -> None:
        nonlocal depth
        if (depth := depth + 1) > _DEEPEST:
            raise ValueError("nested too deeply")
        builder.start(tag.rpartition(":")[2], {k: given[k] for k in _KEPT_ATTRIBUTES if k in given})

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag.rpartition(":")[2])

    def refuse(*_: Any) -> None:
        raise ValueError("it defines entities")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = builder.data, refuse
    try:
        parser.Parse(text, True)
    except (expat.ExpatError, ValueError) as error:
        raise InputError(
            f"{name}: not valid KML or GPX ({quote(str(error))}). Export it again."
        ) from None
    if (root := builder.close()).tag not in (*_KML_ROOTS, "gpx"):
        raise InputError(
            f"{name}: XML, but not KML or GPX. Export it as one, or as GeoJSON or CSV."
        )
    return root


def safe_gpx(root: Element) -> bytes:
    parts = "".join(tostring(part, "unicode") for part in root if part.tag in ("wpt", "rte", "trk"))
    return f'<?xml version="1.0"?><gpx version="1.1">{_PAST_THE_HEADER}{parts}</gpx>'.encode()


def safe_kml(root: Element, name: str) -> bytes:
    """Every placemark of every folder, in one layer and in the file's order."""
    marks = []
    for number, given in enumerate(root.iter("Placemark"), 1):
        if given.find(".//Placemark") is not None:
            raise InputError(
                f"{name}, feature {number}: a Placemark holds another. Export it again."
            )
        mark = Element("Placemark")
        values = {item.get("name", ""): item.findtext("value") for item in given.iter("Data")}
        values |= {item.get("name", ""): item.text for item in given.iter("SimpleData")}
        values["name"] = given.findtext("name") or values.get("name")
        # GDAL has fields of its own, and would merge ours with them.
        data = SubElement(mark, "ExtendedData")
        for key, value in values.items():
            SubElement(
                SubElement(data, "Data", name=f"x{key.encode().hex()}"), "value"
            ).text = value
        shapes = SubElement(mark, "MultiGeometry")
        inner = {ring for area in given.iter("Polygon") for ring in area.iter("LinearRing")}
        shapes.extend(
            e for e in given.iter() if e.tag in (*_KML_SHAPES, "Track") and e not in inner
        )
        for points in shapes.iter("coordinates"):
            points.text = ",".join(map(str.strip, (points.text or "").split(",")))
        for ring in shapes.findall("LinearRing"):
            shapes.remove(ring)
            SubElement(SubElement(shapes, "Polygon"), "outerBoundaryIs").append(ring)
        for track in shapes.iter("Track"):
            line = " ".join(",".join((c.text or "").split()) for c in track.iter("coord"))
            track.clear()
            track.tag, SubElement(track, "coordinates").text = "LineString", line
        marks.append(tostring(mark, "unicode"))
    head = '<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document>'
    return f"{head}{_PAST_THE_HEADER}{''.join(marks)}</Document></kml>".encode()


def kml_key(field: str) -> str | None:
    """The name that a field of `safe_kml` had, or None for one of GDAL's own."""
    return bytes.fromhex(field[1:]).decode() if field.startswith("x") else None


def parse_json(text: str, name: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        where = f", line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        reason = getattr(error, "msg", "nested too deeply, or with a huge number")
        raise InputError(f"{name}{where}: not valid JSON ({reason}). Export it again.") from None


def safe_geojson(document: Any, name: str) -> tuple[bytes, str]:
    """Also returns its projection, which is not left for GDAL to look up."""

    def geometry(given: Any) -> Any:
        if given and given["type"] == "GeometryCollection":
            return {"type": given["type"], "geometries": list(map(geometry, given["geometries"]))}
        return given and {"type": given["type"], "coordinates": numbers(given["coordinates"])}

    def numbers(given: Any) -> Any:
        return list(map(numbers, given)) if isinstance(given, list) else float(given)

    def feature(given: Any) -> dict[str, Any]:
        shape = geometry(given["geometry"] if given["type"] == "Feature" else given)
        values = {"feature id": given.get("id")} | (given.get("properties") or {})
        plain = {key: v for key, v in values.items() if type(v) in (str, int, float)}
        texts = {
            k: v if isinstance(v, str) else str(v).removesuffix(".0") for k, v in plain.items()
        }
        return {"type": "Feature", "geometry": shape, "properties": texts}

    try:
        crs = document.get("crs") or {"properties": {"name": "OGC:CRS84"}}
        if "name" not in crs["properties"]:
            raise InputError(f"{name}: its projection is a link, which is not followed. Name it.")
        given = document["features"] if document["type"] == "FeatureCollection" else [document]
        safe = {"type": "FeatureCollection", "features": list(map(feature, given))}
        return json.dumps(safe, allow_nan=False).encode(), str(crs["properties"]["name"])
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError, RecursionError):
        raise InputError(
            f"{name}: not GeoJSON, or its coordinates are not numbers. Export it as a "
            "FeatureCollection of points or polygons."
        ) from None
