"""Publishes the mission in the standard types that RViz and other tools show."""

from __future__ import annotations

import math
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import shapely
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Point, TransformStamped
from numpy.typing import ArrayLike
from rclpy.node import Node
from sensor_msgs.msg import BatteryState, NavSatFix, NavSatStatus
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from mdg_ros.arrays import Floats
from mdg_ros.mission.messages import (
    ERROR,
    INFO,
    WARNING,
    Delivery,
    Itinerary,
    Notice,
    RatePlan,
    SensorState,
    TourReport,
    VehicleState,
)
from mdg_ros.mission.role import Handlers, Port, Role
from mdg_ros.mission.topics import CONTROL, LATEST, Qos
from mdg_ros.nodes.convert import Timeline
from mdg_ros.nodes.endpoints import profile, wait_for_acks
from mdg_ros.nodes.runner import NodeContext, NodeRunner
from mdg_ros.planning.field import FieldModel
from mdg_ros.scenario.geo import LocalFrame
from mdg_ros.scenario.model import Scenario
from mdg_ros.wording import abbreviate, tour_name

_LEVELS = (DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR)
_UNMEASURED = ("voltage", "temperature", "current", "charge", "capacity", "design_capacity")
_LOW_SHARE = 0.1
Colour = tuple[float, float, float, float]
_GREY, _WHITE = (0.5, 0.5, 0.5, 1.0), (1.0, 1.0, 1.0, 1.0)
_FAINT, _CYAN = (1.0, 1.0, 1.0, 0.15), (0.2, 0.8, 0.9, 1.0)
_ORANGE, _PINK = (0.9, 0.45, 0.1, 1.0), (0.9, 0.4, 0.9, 1.0)
_MAX_RINGS, _RING_SIDES = 200, 24


def main(context: NodeContext) -> None:
    runner = NodeRunner(context)
    state = MonitorState(runner.port, context.scenario)
    publisher = Publisher(runner.node, state, runner.timeline)
    runner.add(state)
    runner.on_heartbeat.append(publisher)
    runner.run()
    publisher.finish()


class Publisher:
    """Each call publishes what has changed. It is called by wall time, not mission time."""

    def __init__(self, node: Node, monitor: MonitorState, timeline: Timeline) -> None:
        self._monitor, self._header, scenario = monitor, timeline.header, monitor.scenario
        self._name = node.get_namespace().strip("/") or "mdg"
        # A frame of our own, so that a robot's base_link never gets a second parent.
        self._frame = f"{self._name}/vehicle"
        self._markers = Markers(monitor, self._frame)
        self._local_frame = LocalFrame(scenario.origin) if scenario.origin else None
        topics = [
            ("markers", MarkerArray, LATEST),
            ("diagnostics", DiagnosticArray, LATEST),
            ("/diagnostics", DiagnosticArray, CONTROL),
            ("battery_states", BatteryState, Qos(len(scenario.ids))),
            *([("fix", NavSatFix, CONTROL)] if self._local_frame else []),
        ]
        if find_spec("tf2_msgs"):
            from tf2_msgs.msg import TFMessage

            topics.append(("/tf", TFMessage, Qos(100)))
        self._out = {
            name: node.create_publisher(kind, name, profile(q)) for name, kind, q in topics
        }
        self._shown: dict[Any, Any] = {}
        self._diagnosed: list[Any] = []
        self._calls = 0

    def __call__(self) -> None:
        monitor, self._calls = self._monitor, self._calls + 1
        sensors = [state for name, state in monitor.sensors.items() if self._is_new(name, state)]
        for state in sensors:
            self._out["battery_states"].publish(self._battery(state))
        plans = [
            kind for kind in (RatePlan, Itinerary) if self._is_new(kind, monitor.latest.get(kind))
        ]
        if sensors or plans or self._calls == 1:
            self._out["markers"].publish(self._markers.draw())
        if self._is_new(VehicleState, monitor.latest.get(VehicleState)):
            self._locate(monitor.latest[VehicleState])
        self._diagnose()

    def finish(self) -> None:
        self()
        wait_for_acks(map(self._out.get, ("markers", "diagnostics", "battery_states")), 0.9)

    def _is_new(self, key: Any, message: Any) -> bool:
        was, self._shown[key] = self._shown.get(key), message
        return message is not was

    def _battery(self, state: SensorState) -> BatteryState:
        return BatteryState(
            header=self._header(state.time_s),
            location=state.sensor_id,
            percentage=float(self._monitor.charge(state)),
            present=bool(state.alive),
            **dict.fromkeys(_UNMEASURED, math.nan),
        )

    def _locate(self, state: VehicleState) -> None:
        if self._local_frame:
            lat, lon = self._local_frame.to_lat_lon(state.x_m, state.y_m)
            fix = NavSatFix(latitude=lat, longitude=lon, altitude=math.nan)
            fix.header = self._header(state.time_s, self._frame)
            fix.status.status = NavSatStatus.STATUS_FIX
            self._out["fix"].publish(fix)
        if tf := self._out.get("/tf"):
            link = TransformStamped(header=self._header(state.time_s, "map"))
            link.child_frame_id = self._frame
            shift, turn = link.transform.translation, link.transform.rotation
            shift.x, shift.y, shift.z = float(state.x_m), float(state.y_m), float(state.z_m)
            turn.z, turn.w = math.sin(state.yaw_rad / 2), math.cos(state.yaw_rad / 2)
            tf.publish(tf.msg_type(transforms=[link]))

    def _diagnose(self) -> None:
        """Aggregators need /diagnostics every second. Our own topic is recorded: changes only."""
        statuses = list(self._monitor.statuses())
        is_changed, self._diagnosed = statuses != self._diagnosed, statuses
        array = DiagnosticArray(header=self._header(self._monitor.now_s))
        array.status = [
            DiagnosticStatus(
                level=_LEVELS[min(max(status.level, 0), 2)],
                name=f"{self._name}: {status.name}",
                message=status.text,
                hardware_id=self._name,
                values=[KeyValue(key=key, value=value) for key, value in status.values.items()],
            )
            for status in statuses
        ]
        if is_changed:
            self._out["diagnostics"].publish(array)
        if is_changed or self._calls % 2:
            self._out["/diagnostics"].publish(array)


class Status(NamedTuple):
    name: str
    level: int
    text: str
    values: dict[str, str]


class MonitorState(Role):
    """It only stores messages, so that it never slows a simulation down."""

    def __init__(self, port: Port, scenario: Scenario) -> None:
        super().__init__(port)
        self.scenario = scenario
        self.sensors: dict[str, SensorState] = {}
        self.latest: dict[type, Any] = {}
        self._ids = frozenset(scenario.ids)
        self._notices: dict[tuple[str, str], Notice] = {}

    def handlers(self) -> Handlers:
        kinds = (RatePlan, Itinerary, VehicleState, TourReport, Delivery)
        own: Handlers = {SensorState: self._on_sensor, Notice: self._on_notice}
        return own | dict.fromkeys(kinds, self._keep)

    def charge(self, state: SensorState) -> float:
        capacity_j = self.scenario.hardware.battery_j.item(self.scenario.index[state.sensor_id])
        return min(max(state.battery_j / capacity_j, 0.0), 1.0)

    def statuses(self) -> Iterator[Status]:
        yield self._sensors()
        yield self._tours()
        yield self._store()
        for (source, kind), notice in self._notices.items():
            since = {"time_s": f"{notice.time_s:.0f}"}
            yield Status(f"{source}/{kind}", notice.level, notice.text, since)

    def _keep(self, message: Any) -> None:
        _put_newer(self.latest, type(message), message)

    def _on_sensor(self, state: SensorState) -> None:
        if state.sensor_id in self._ids:
            _put_newer(self.sensors, state.sensor_id, state)

    def _on_notice(self, notice: Notice) -> None:
        _put_newer(self._notices, (notice.source, notice.kind), notice)

    def _sensors(self) -> Status:
        states = self.sensors.values()
        down = [s.sensor_id for s in states if not s.alive]
        low = [s.sensor_id for s in states if s.alive and self.charge(s) < _LOW_SHARE]
        troubles = [
            f"{what}: {abbreviate(who)}." for what, who in (("Down", down), ("Low", low)) if who
        ]
        text = " ".join([f"{len(states) - len(down)} of {len(self._ids)} are up.", *troubles])
        values = {
            name: f"{sum(getattr(s, name) for s in states):.0f}"
            for name in ("sensed_kbit", "buffered_kbit", "lost_kbit", "brownouts")
        }
        return Status("sensors", WARNING if troubles else INFO, text, values)

    def _tours(self) -> Status:
        vehicle, report = self.latest.get(VehicleState), self.latest.get(TourReport)
        values = {"activity": vehicle.activity} if vehicle else {}
        if report is None:
            return Status("tours", INFO, "No tour has ended yet.", values)
        made = sum(stop.reached for stop in report.stops)
        text = f"{tour_name(report.tour_id)} made {made} of {len(report.stops)} stops"
        text += f": {report.reason}." if report.reason else "."
        level = INFO if report.completed and made == len(report.stops) else WARNING
        return Status("tours", level, text, values | {"travel_m": f"{report.travel_m:.0f}"})

    def _store(self) -> Status:
        for (_, kind), notice in self._notices.items():
            if kind == "store_failed" and notice.level == ERROR:
                return Status("store", ERROR, notice.text, {})
        if (delivery := self.latest.get(Delivery)) is None:
            return Status("store", INFO, "Nothing has been collected yet.", {})
        text = f"{delivery.kbit.sum():.0f} kbit of period {delivery.period} are stored."
        return Status("store", INFO, text, {"time_s": f"{delivery.time_s:.0f}"})


def _put_newer(kept: dict[Any, Any], key: Any, message: Any) -> None:
    """Keep only the newest message, since a restarted node sends old ones again."""
    if key not in kept or message.time_s >= kept[key].time_s:
        kept[key] = message


class Markers:
    """The field for RViz. Each namespace is one marker, so a new array replaces the last."""

    def __init__(self, monitor: MonitorState, vehicle_frame: str) -> None:
        self._monitor, scenario = monitor, monitor.scenario
        field = FieldModel.of(scenario)
        self._dot_m = min(field.radio.link_range_m / 12, 4.0)
        areas = [*scenario.obstacles, *shapely.get_parts(scenario.boundary)]
        outlines = [shapely.get_coordinates(ring) for ring in shapely.get_rings(areas)]
        angles = np.linspace(0, 2 * np.pi, _RING_SIDES + 1)
        ring = field.radio.sink_range_m * np.column_stack([np.cos(angles), np.sin(angles)])
        rings = [xy + ring for xy in field.xy] if len(field.xy) <= _MAX_RINGS else []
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
    marker.header.frame_id = "map"  # with a zero stamp, RViz uses the latest transform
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
