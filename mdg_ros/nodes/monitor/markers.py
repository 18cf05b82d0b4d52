"""The field for RViz. Each namespace is one marker, so a new array replaces all of the last."""

from __future__ import annotations

import numpy as np
import shapely
from geometry_msgs.msg import Point
from numpy.typing import ArrayLike
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from mdg_ros.arrays import Floats
from mdg_ros.mission.messages import Itinerary, RatePlan
from mdg_ros.nodes.monitor.state import MonitorState
from mdg_ros.planning.field import FieldModel

Colour = tuple[float, float, float, float]
_GREY, _WHITE = (0.5, 0.5, 0.5, 1.0), (1.0, 1.0, 1.0, 1.0)
_FAINT, _CYAN = (1.0, 1.0, 1.0, 0.15), (0.2, 0.8, 0.9, 1.0)
_ORANGE, _PINK = (0.9, 0.45, 0.1, 1.0), (0.9, 0.4, 0.9, 1.0)
_MOST_RINGS, _RING_SIDES = 200, 24


class Markers:
    def __init__(self, monitor: MonitorState, vehicle_frame: str) -> None:
        self._monitor, scenario = monitor, monitor.scenario
        field = FieldModel.of(scenario)
        self._dot_m = min(field.radio.link_range_m / 12, 4.0)
        areas = [*scenario.obstacles, *shapely.get_parts(scenario.boundary)]
        outlines = [shapely.get_coordinates(ring) for ring in shapely.get_rings(areas)]
        angles = np.linspace(0, 2 * np.pi, _RING_SIDES + 1)
        ring = field.radio.sink_range_m * np.column_stack([np.cos(angles), np.sin(angles)])
        rings = [xy + ring for xy in field.xy] if len(field.xy) <= _MOST_RINGS else []
        vehicle = _marker("vehicle", Marker.ARROW, [], self._dot_m / 2, _ORANGE)
        vehicle.header.frame_id, vehicle.frame_locked = vehicle_frame, True
        vehicle.action, vehicle.scale.x = Marker.ADD, 1.5 * self._dot_m
        self._fixed = [
            _marker("depot", Marker.CUBE_LIST, [field.depot], self._dot_m, _WHITE),
            self._lines("obstacles", outlines, _WHITE),
            self._lines("ranges", rings, _FAINT),
            vehicle,
        ]

    def draw(self) -> MarkerArray:
        monitor, xy = self._monitor, self._monitor.scenario.xy
        sensors = _marker("sensors", Marker.SPHERE_LIST, xy, self._dot_m, _GREY)
        states = map(monitor.sensors.get, monitor.scenario.ids)
        sensors.colors = [
            _rgba(_by_charge(monitor.charge(s)) if s and s.alive else _GREY) for s in states
        ]
        rates, tour = monitor.latest.get(RatePlan), monitor.latest.get(Itinerary)
        flows = list(np.stack([xy[rates.tail], xy[rates.head]], axis=1)) if rates else []
        stops = [tour.route.at(c.from_m) for c in tour.contacts if c.wait_s] if tour else []
        changing = [
            sensors,
            self._lines("flows", flows, _CYAN),
            _marker("stops", Marker.CUBE_LIST, stops, 0.7 * self._dot_m, _PINK),
        ]
        return MarkerArray(markers=[*self._fixed, *changing])

    def _lines(self, name: str, polylines: list[Floats], colour: Colour) -> Marker:
        ends = [point for line in polylines for point in np.repeat(line, 2, axis=0)[1:-1]]
        return _marker(name, Marker.LINE_LIST, ends, self._dot_m / 8, colour)


def _marker(name: str, shape: int, places: ArrayLike, size_m: float, colour: Colour) -> Marker:
    marker = Marker(ns=name, type=shape, color=_rgba(colour))
    marker.header.frame_id = "map"  # and no stamp, which RViz reads as the latest
    marker.scale.x = marker.scale.y = marker.scale.z = float(size_m)
    marker.points = [Point(x=x, y=y) for x, y in np.asarray(places, float).reshape(-1, 2).tolist()]
    marker.action = Marker.ADD if marker.points else Marker.DELETE  # RViz warns of an empty list
    return marker


def _by_charge(share: float) -> Colour:
    """From red through yellow to green."""
    return min(2 - 2 * share, 1.0), min(2 * share, 1.0), 0.1, 1.0


def _rgba(colour: Colour) -> ColorRGBA:
    red, green, blue, alpha = map(float, colour)
    return ColorRGBA(r=red, g=green, b=blue, a=alpha)
