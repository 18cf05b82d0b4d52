"""Publishes the mission in the standard types that RViz and other tools show."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from sensor_msgs.msg import BatteryState, NavSatFix, NavSatStatus
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from mdg_ros.analysis.bags.channel import DESCRIPTION_TOPIC
from mdg_ros.analysis.bags.thinning import STANDING
from mdg_ros.analysis.status.snapshot import SnapshotWriter
from mdg_ros.analysis.status.state import MonitorState
from mdg_ros.graph.nodes import process_name
from mdg_ros.mission.messages import Itinerary, RatePlan, Schedule, VehicleState
from mdg_ros.mission.topics import CONTROL, LATEST, Qos
from mdg_ros.nodes.context import NodeContext
from mdg_ros.nodes.convert import Timeline, battery_state
from mdg_ros.nodes.endpoints import profile, wait_for_acks
from mdg_ros.nodes.markers import Markers
from mdg_ros.nodes.runner import NodeRunner
from mdg_ros.scenario.geo import LocalFrame

_LEVELS = (DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR)
_STALE_POSE_S = 10.0


@contextmanager
def running(context: NodeContext) -> Iterator[NodeRunner]:
    runner = NodeRunner(context)
    state = MonitorState(runner.port, context.scenario)
    publisher = Publisher(runner.node, state, runner.timeline)
    snapshot = SnapshotWriter(state, context.folder.path)
    runner.add(state)
    runner.on_heartbeat += [publisher, lambda: snapshot.update(time.monotonic())]
    yield runner
    snapshot.update(time.monotonic(), is_last=True)
    publisher.finish()


class Publisher:
    """Each call publishes what has changed, and TF. It is called by wall time, not mission time."""

    def __init__(self, node: Node, monitor: MonitorState, timeline: Timeline) -> None:
        self._monitor, self._header, scenario = monitor, timeline.header, monitor.scenario
        self._timeline, self._placed_s = timeline, -math.inf
        self._name = node.get_namespace().strip("/") or "mdg"
        # A frame of our own, so that a robot's base_link never gets a second parent.
        self._frames = {v: f"{self._name}/{process_name('vehicle', v)}" for v in scenario.vehicles}
        self._markers = Markers(monitor, self._frames)
        self._local_frame = LocalFrame(scenario.origin) if scenario.origin else None
        topics = [
            ("markers", MarkerArray, LATEST),
            (DESCRIPTION_TOPIC, String, LATEST),
            ("diagnostics", DiagnosticArray, LATEST),
            ("/diagnostics", DiagnosticArray, CONTROL),
            ("battery_states", BatteryState, Qos(len(scenario.ids))),
            *(
                (process_name("fix", v), NavSatFix, CONTROL)
                for v in self._frames
                if self._local_frame
            ),
        ]
        if find_spec("tf2_msgs"):
            from tf2_msgs.msg import TFMessage

            topics.append(("/tf", TFMessage, Qos(100)))
        self._out = {
            name: node.create_publisher(kind, name, profile(q)) for name, kind, q in topics
        }
        self._out[DESCRIPTION_TOPIC].publish(String(data=self._markers.urdf))
        self._shown: dict[Any, Any] = {}
        self._diagnosed: list[Any] = []
        self._calls = 0

    def __call__(self) -> None:
        monitor, self._calls = self._monitor, self._calls + 1
        sensors = [state for name, state in monitor.sensors.items() if self._is_new(name, state)]
        for state in sensors:
            charge = (monitor.charge(state), state.sensor_id, state.alive)
            self._out["battery_states"].publish(battery_state(self._header(state.time_s), *charge))
        news = [message for key, message in monitor.latest.items() if self._is_new(key, message)]
        if (
            sensors
            or self._calls == 1
            or any(isinstance(m, RatePlan | Itinerary | Schedule) for m in news)
        ):
            self._out["markers"].publish(self._markers.draw())
        for message in news:
            if isinstance(message, VehicleState) and message.vehicle in self._frames:
                self._locate(message)
        self._place_vehicles()
        self._diagnose()

    def finish(self) -> None:
        self()
        wait_for_acks(map(self._out.get, ("markers", "diagnostics", "battery_states")), 0.9)

    def _is_new(self, key: Any, message: Any) -> bool:
        was, self._shown[key] = self._shown.get(key), message
        return message is not was

    def _locate(self, state: VehicleState) -> None:
        if self._local_frame:
            lat, lon = self._local_frame.to_lat_lon(state.x_m, state.y_m)
            fix = NavSatFix(latitude=lat, longitude=lon, altitude=math.nan)
            fix.header = self._header(state.time_s, self._frames[state.vehicle])
            fix.status.status = NavSatStatus.STATUS_FIX
            self._out[process_name("fix", state.vehicle)].publish(fix)

    def _place_vehicles(self) -> None:
        """Stamp each last known place anew, unless the vehicle may have moved on unheard."""
        now_s, tf, links = self._monitor.now_s, self._out.get("/tf"), []
        if tf is None or now_s <= self._placed_s:  # tf2 warns of a stamp that it has had before
            return
        for name, frame in self._frames.items():
            state = self._monitor.latest.get((VehicleState, name))
            if state and (state.activity in STANDING or now_s < state.time_s + _STALE_POSE_S):
                links.append(link := TransformStamped(child_frame_id=frame))
                link.header = self._timeline.live_header(now_s, "map")
                shift, turn = link.transform.translation, link.transform.rotation
                shift.x, shift.y, shift.z = float(state.x_m), float(state.y_m), float(state.z_m)
                turn.z, turn.w = math.sin(state.yaw_rad / 2), math.cos(state.yaw_rad / 2)
        if links:
            self._placed_s = now_s
            tf.publish(tf.msg_type(transforms=links))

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
