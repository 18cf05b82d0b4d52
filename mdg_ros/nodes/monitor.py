"""Publishes the mission in the standard types that RViz and other tools show."""

from __future__ import annotations

import math
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any, NamedTuple

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from sensor_msgs.msg import BatteryState, NavSatFix, NavSatStatus
from visualization_msgs.msg import MarkerArray

from mdg_ros.graph.nodes import process_name
from mdg_ros.mission.messages import (
    ERROR,
    INFO,
    WARNING,
    Delivery,
    Itinerary,
    Notice,
    RatePlan,
    Schedule,
    SensorState,
    TourReport,
    VehicleState,
)
from mdg_ros.mission.role import Handlers, Port, Role
from mdg_ros.mission.topics import CONTROL, LATEST, Key, Qos
from mdg_ros.nodes.convert import Timeline, battery_state
from mdg_ros.nodes.endpoints import profile, wait_for_acks
from mdg_ros.nodes.markers import Markers
from mdg_ros.nodes.runner import NodeContext, NodeRunner
from mdg_ros.scenario.geo import LocalFrame
from mdg_ros.scenario.model import Scenario
from mdg_ros.wording import abbreviate, tour_name

_LEVELS = (DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR)
_LOW_SHARE = 0.1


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
        self._frames = {v: f"{self._name}/{process_name('vehicle', v)}" for v in scenario.vehicles}
        self._markers = Markers(monitor, self._frames)
        self._local_frame = LocalFrame(scenario.origin) if scenario.origin else None
        topics = [
            ("markers", MarkerArray, LATEST),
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
        if tf := self._out.get("/tf"):
            link = TransformStamped(header=self._header(state.time_s, "map"))
            link.child_frame_id = self._frames[state.vehicle]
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
        self.latest: dict[Key, Any] = {}
        self._ids = frozenset(scenario.ids)
        self._notices: dict[tuple[str, str], Notice] = {}

    def handlers(self) -> Handlers:
        kinds = (RatePlan, Itinerary, Schedule, VehicleState, TourReport, Delivery)
        own: Handlers = {SensorState: self._on_sensor, Notice: self._on_notice}
        return own | dict.fromkeys(kinds, self._keep)

    def charge(self, state: SensorState) -> float:
        capacity_j = self.scenario.hardware.battery_j.item(self.scenario.index[state.sensor_id])
        return min(max(state.battery_j / capacity_j, 0.0), 1.0)

    def statuses(self) -> Iterator[Status]:
        yield self._sensors()
        yield from map(self._tours, self.scenario.vehicles)
        yield self._store()
        for (source, kind), notice in self._notices.items():
            since = {"time_s": f"{notice.time_s:.0f}"}
            yield Status(f"{source}/{kind}", notice.level, notice.text, since)

    def _keep(self, message: Any) -> None:
        _put_newer(self.latest, (type(message), getattr(message, "vehicle", "")), message)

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

    def _tours(self, name: str) -> Status:
        vehicle, report = self.latest.get((VehicleState, name)), self.latest.get((TourReport, name))
        title = process_name("tours", name)
        values = {"activity": vehicle.activity} if vehicle else {}
        if report is None:
            return Status(title, INFO, "No tour has ended yet.", values)
        made = sum(stop.reached for stop in report.stops)
        text = f"{tour_name(report.tour_id)} made {made} of {len(report.stops)} stops"
        text += f": {report.reason}." if report.reason else "."
        level = INFO if report.completed and made == len(report.stops) else WARNING
        return Status(title, level, text, values | {"travel_m": f"{report.travel_m:.0f}"})

    def _store(self) -> Status:
        for (_, kind), notice in self._notices.items():
            if kind == "store_failed" and notice.level == ERROR:
                return Status("store", ERROR, notice.text, {})
        if (delivery := self.latest.get((Delivery, ""))) is None:
            return Status("store", INFO, "Nothing has been collected yet.", {})
        text = f"{delivery.kbit.sum():.0f} kbit of period {delivery.period} are stored."
        return Status("store", INFO, text, {"time_s": f"{delivery.time_s:.0f}"})


def _put_newer(kept: dict[Any, Any], key: Any, message: Any) -> None:
    """Keep only the newest message, since a restarted node sends old ones again."""
    if key not in kept or message.time_s >= kept[key].time_s:
        kept[key] = message
