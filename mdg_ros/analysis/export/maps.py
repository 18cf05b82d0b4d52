"""The field and its tours for a GIS or a globe: GeoJSON (RFC 7946) and KML 2.2."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely.geometry.polygon import orient

from mdg_ros.analysis.export.source import Source
from mdg_ros.planning.geometry.route import Route

_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
# Line and fill, as KML writes colours: alpha, blue, green, red.
_COLOURS = {
    "route": ("ff00a5ff", "00000000"),
    "obstacle": ("ff2020d0", "602020d0"),
    "boundary": ("ffffffff", "00000000"),
}


class _Feature(NamedTuple):
    shape: str
    coordinates: Any
    """Longitude before latitude, nested as in GeoJSON."""
    properties: dict[str, Any]


def geojson(source: Source) -> str:
    features = [
        {
            "type": "Feature",
            "geometry": _cut_at_180({"type": feature.shape, "coordinates": feature.coordinates}),
            "properties": feature.properties,
        }
        for feature in _features(source)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features}) + "\n"


def _cut_at_180(geometry: dict[str, Any]) -> dict[str, Any]:
    """Or a map would draw it round the globe (RFC 7946, 3.1.9)."""
    whole = shapely.geometry.shape(geometry)
    if whole.bounds[2] - whole.bounds[0] <= 180:
        return geometry
    whole = shapely.transform(whole, lambda xy: np.c_[xy[:, 0] % 360, xy[:, 1]])
    west, east = (shapely.clip_by_rect(whole, at, -90, at + 180, 90) for at in (0, 180))
    parts = shapely.get_parts([west, shapely.transform(east, lambda xy: (xy - (360, 0)).round(8))])
    if geometry["type"] == "Polygon":
        return shapely.geometry.mapping(shapely.MultiPolygon([*map(orient, parts)]))
    return shapely.geometry.mapping(shapely.MultiLineString([*parts]))


def kml(source: Source) -> str:
    root = ElementTree.Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = _add(root, "Document")
    for kind, (line, fill) in _COLOURS.items():
        style = _add(document, "Style", id=kind)
        line_style = _add(style, "LineStyle")
        _add(line_style, "color", line)
        _add(line_style, "width", 3)
        _add(_add(style, "PolyStyle"), "color", fill)
    folders: dict[str, ElementTree.Element] = {}
    for feature in _features(source):
        about = feature.properties
        title = next(
            (f"{k.capitalize()} {about[k]}" for k in ("period", "sortie") if k in about), "Field"
        )
        if title not in folders:
            folders[title] = _add(document, "Folder")
            _add(folders[title], "name", title)
        _add_placemark(folders[title], feature)
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _features(source: Source) -> Iterator[_Feature]:
    def lon_lat(points: ArrayLike) -> list[list[float]]:
        return [[lon, lat] for lat, lon in source.lat_lon(points)]

    layout = source.layout
    for depot in dict.fromkeys(tour.vehicle.depot for tour in source.tours):
        yield _Feature("Point", lon_lat(depot)[0], {"kind": "depot", "name": "Depot"})
    for name, place in zip(layout.sensors, lon_lat([*layout.sensors.values()]), strict=True):
        yield _Feature("Point", place, {"kind": "sensor", "name": name})
    for kind, areas in (("obstacle", layout.obstacles), ("boundary", layout.boundary)):
        for area in areas:
            polygon = orient(shapely.Polygon(area.outline, area.holes))
            rings = [lon_lat(ring.coords) for ring in (polygon.exterior, *polygon.interiors)]
            yield _Feature("Polygon", rings, {"kind": kind, "name": kind.capitalize()})
    for tour in source.tours:
        legs = tour.legs
        if length_m := Route(tour.route).length_m:
            about = {"kind": "route", "name": tour.name, **tour.about}
            about |= {"length_m": round(length_m, 2), "altitude_m": tour.vehicle.altitude_m}
            about |= {"duration_s": round(legs[-1].arrival_s + legs[-1].wait_s, 2)}
            if tour.route_z_m:  # not as coordinates, whose heights would be above the sea
                about["route_z_m"] = tour.route_z_m
            yield _Feature("LineString", lon_lat(tour.route), about)
        for number, leg in enumerate((leg for leg in legs if leg.wait_s > 0), 1):
            uploads_kbit = tour.uploads_kbit(leg)
            about = {"kind": "stop", "name": f"Stop {number}", **tour.about}
            about |= {"arrival_s": round(leg.arrival_s, 2), "wait_s": round(leg.wait_s, 3)}
            about |= {"upload_kbit": round(sum(uploads_kbit.values()), 1)}
            about |= {"sensors": ", ".join(uploads_kbit)}
            yield _Feature("Point", lon_lat(leg.line[-1])[0], about)


def _add_placemark(folder: ElementTree.Element, feature: _Feature) -> None:
    about, mark = feature.properties, _add(folder, "Placemark")
    _add(mark, "name", about["name"])
    if about["kind"] in _COLOURS:
        _add(mark, "styleUrl", f"#{about['kind']}")
    data = _add(mark, "ExtendedData")  # not a description, which viewers read as HTML
    for key, value in about.items():
        if key != "name":
            _add(_add(data, "Data", name=key), "value", value)
    shape = _add(mark, feature.shape)
    if feature.shape == "Polygon":
        for index, ring in enumerate(feature.coordinates):
            side = _add(shape, "innerBoundaryIs" if index else "outerBoundaryIs")
            _add_coordinates(_add(side, "LinearRing"), ring)
    elif feature.shape == "Point":
        _add_coordinates(shape, [feature.coordinates])
    else:
        _add(shape, "tessellate", 1)
        _add_coordinates(shape, feature.coordinates)


def _add_coordinates(parent: ElementTree.Element, points: list[list[float]]) -> None:
    _add(parent, "coordinates", " ".join(f"{lon:.8f},{lat:.8f}" for lon, lat in points))


def _add(
    parent: ElementTree.Element, tag: str, text: object = None, **attributes: str
) -> ElementTree.Element:
    child = ElementTree.SubElement(parent, tag, attributes)
    if text is not None:
        child.text = _NOT_IN_XML.sub("\ufffd", str(text))
    return child
