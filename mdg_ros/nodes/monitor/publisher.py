"""Publishes what has changed in a view. It is called by the wall clock, not the mission's."""

from __future__ import annotations

import math
from importlib.util import find_spec
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import TransformStamped
from rclpy.duration import Duration
from rclpy.node import Node
from sensor_msgs.msg import BatteryState, NavSatFix, NavSatStatus
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from mdg_ros.mission.messages import Itinerary, RatePlan, SensorState, VehicleState
from mdg_ros.mission.topics import CONTROL, LATEST, Qos
from mdg_ros.nodes.convert import Timeline
from mdg_ros.nodes.endpoints import profile
from mdg_ros.nodes.monitor.markers import Markers
from mdg_ros.nodes.monitor.state import MonitorState
from mdg_ros.scenario.geo import LocalFrame

_LEVELS = (DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR)
_UNMEASURED = ("voltage", "temperature", "current", "charge", "capacity", "design_capacity")


class Publisher:
    def __init__(self, node: Node, monitor: MonitorState, timeline: Timeline) -> None:
        self._monitor, self._timeline, scenario = monitor, timeline, monitor.scenario
        self._name = node.get_namespace().strip("/") or "mdg"
        # A frame of our own, so that a robot's base_link never gets a second parent.
        self._frame = f"{self._name}/vehicle"
        self._markers = Markers(monitor, self._frame)
        self._globe = LocalFrame(scenario.origin) if scenario.origin else None
        topics = [
            ("markers", MarkerArray, LATEST),
            ("diagnostics", DiagnosticArray, LATEST),
            ("/diagnostics", DiagnosticArray, CONTROL),
            ("battery_states", BatteryState, Qos(len(scenario.ids))),
            *([("fix", NavSatFix, CONTROL)] if self._globe else []),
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
        for name in ("markers", "diagnostics", "battery_states"):
            self._out[name].wait_for_all_acked(Duration(seconds=0.3))

    def _is_new(self, key: Any, message: Any) -> bool:
        was, self._shown[key] = self._shown.get(key), message
        return message is not was

    def _header(self, time_s: float, frame: str = "") -> Header:
        return Header(stamp=self._timeline.stamp(time_s), frame_id=frame)

    def _battery(self, state: SensorState) -> BatteryState:
        return BatteryState(
            header=self._header(state.time_s),
            location=state.sensor_id,
            percentage=float(self._monitor.charge(state)),
            present=bool(state.alive),
            **dict.fromkeys(_UNMEASURED, math.nan),
        )

    def _locate(self, state: VehicleState) -> None:
        if self._globe:
            lat, lon = self._globe.to_lat_lon(state.x_m, state.y_m)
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
        """Aggregators want to hear every second. Our own topic is recorded, so it gets changes."""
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
