"""The latest word on everything that the monitor shows, and its health in sentences."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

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
from mdg_ros.scenario.model import Scenario
from mdg_ros.wording import abbreviate, tour_name

_LOW_SHARE = 0.1


class Status(NamedTuple):
    name: str
    level: int
    text: str
    values: dict[str, str]


class MonitorState(Role):
    """It only takes notes, so that a mission at full speed does not wait for it."""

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
    """A restarted node sends old messages again."""
    if key not in kept or message.time_s >= kept[key].time_s:
        kept[key] = message
