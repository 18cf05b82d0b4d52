"""The monitor's view of a mission, from its newest messages."""

from __future__ import annotations

import math
from collections.abc import Iterator
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np

from mdg_ros.mission.messages import (
    ERROR,
    INFO,
    WARNING,
    Delivery,
    Itinerary,
    MissionState,
    Notice,
    RatePlan,
    Schedule,
    SensorState,
    TourMessage,
    TourReport,
    VehicleState,
)
from mdg_ros.mission.role import Handlers, Port, Role
from mdg_ros.mission.topics import Key
from mdg_ros.scenario.model import DAY_S, Scenario, period_at, ros_name
from mdg_ros.wording import abbreviate, tour_name

_LOW_SHARE = 0.1
# A simulated vehicle reports twelve times a period while it is idle.
_UNHEARD_PERIODS = 0.25
# No node withdraws these kinds of notice, since they tell of something that is over.
_EVENTS = (
    *("resumed", "*_restarted", "tour_incomplete", "no_tour_report", "no_plan", "interrupted"),
    *("solver_failed", "admm_timeout", "admm_silent", "reused_key", "gateway_dropped", "bag_gap"),
    *("halt_overruled", "not_stopped", "nav2_goal_skipped", "lossy_radio", "injected_*"),
    *("not_started", "ended", "no_account", "impossible_figure/*"),
)
_EVENT_PERIODS = 1.5  # so that one which recurs in every period stands throughout
# A new process may speak this long before mission_control says that it was restarted.
_RESTART_LAG_S = 5.0


class Status(NamedTuple):
    name: str
    level: int
    text: str
    values: dict[str, str]


class MonitorState(Role):
    """It only stores messages, so that it never slows a simulation down."""

    def __init__(self, port: Port, scenario: Scenario) -> None:
        super().__init__(port)
        self.scenario, self._period_s = scenario, scenario.settings.mission.period_s
        self.sensors: dict[str, SensorState] = {}
        self.latest: dict[Key, Any] = {}
        self._notices: dict[tuple[str, str], Notice] = {}
        self._delivered = np.full(len(scenario.ids), -math.inf)  # each sensor's newest period
        self._started_s = 0.0

    def handlers(self) -> Handlers:
        kinds = (MissionState, TourMessage, RatePlan, Itinerary, Schedule, VehicleState, TourReport)
        own: Handlers = {SensorState: self._on_sensor, Notice: self._on_notice}
        return own | {Delivery: self._on_delivery} | dict.fromkeys(kinds, self._keep)

    def start(self) -> None:
        self._started_s = self.now_s

    def charge(self, state: SensorState) -> float:
        capacity_j = self.scenario.hardware.battery_j.item(self.scenario.index[state.sensor_id])
        return min(max(state.battery_j / capacity_j, 0.0), 1.0)

    def troubled_sensors(self) -> dict[str, list[str]]:
        ids, schedule = self.scenario.ids, self.latest.get((Schedule, ""))
        states = [self.sensors[name] for name in ids if name in self.sensors]
        return {
            "down": [s.sensor_id for s in states if not s.alive],
            "silent": [ids[i] for i in np.flatnonzero(self._silent())],
            "late": [ids[i] for i in (schedule.late if schedule else ()) if 0 <= i < len(ids)],
            "low": [s.sensor_id for s in states if s.alive and self.charge(s) < _LOW_SHARE],
        }

    def statuses(self) -> Iterator[Status]:
        """Their texts hold no clock, so that they change only when there is news."""
        yield self._sensors()
        for name in self.scenario.vehicles:
            yield self._vehicle(name)
            yield self._tours(name)
        yield self._store()
        for notice in self._notices.values():
            level = INFO if self._is_over(notice) else notice.level
            since = {"time_s": f"{notice.time_s:.0f}"}
            yield Status(f"{notice.source}/{notice.kind}", level, notice.text, since)

    def _keep(self, message: Any) -> None:
        _put_newer(self.latest, (type(message), getattr(message, "vehicle", "")), message)

    def _on_sensor(self, state: SensorState) -> None:
        if state.sensor_id in self.scenario.index:
            _put_newer(self.sensors, state.sensor_id, state)

    def _on_notice(self, notice: Notice) -> None:
        _put_newer(self._notices, (notice.source, notice.kind), notice)

    def _on_delivery(self, delivery: Delivery) -> None:
        self._keep(delivery)
        if len(delivery.kbit) == len(known := self._delivered):
            known[delivery.kbit > 0] = np.maximum(known[delivery.kbit > 0], delivery.period)
            if len(delivery.total_kbit):  # data from before this process began
                known[(delivery.total_kbit > 0) & np.isinf(known)] = delivery.period

    def _silent(self) -> np.ndarray:
        """Those with no data yet, or none for a day, while the others' kept coming."""
        tour, mission = self.latest.get((TourMessage, "")), self.latest.get((MissionState, ""))
        span_s = tour.span_s if tour and math.isfinite(tour.span_s) else 0.0
        first = period_at(mission.begun_s if mission else 0.0, self._period_s)
        since = np.where(np.isinf(self._delivered), first, self._delivered + DAY_S / self._period_s)
        return since + span_s / self._period_s < self._delivered.max()

    def _is_over(self, notice: Notice) -> bool:
        """A restarted node knows nothing of its earlier notices, and raises what still holds."""
        restart = self._notices.get(("mission_control", f"{notice.source}_restarted"))
        if restart and notice.time_s < restart.time_s - _RESTART_LAG_S:
            return True
        is_event = any(fnmatchcase(notice.kind, kind) for kind in _EVENTS)
        return is_event and self.now_s > notice.time_s + _EVENT_PERIODS * self._period_s

    def _sensors(self) -> Status:
        states, found = self.sensors.values(), self.troubled_sensors()
        troubles = [f"{what.title()}: {abbreviate(who)}." for what, who in found.items() if who]
        up = f"{len(states) - len(found['down'])} of {len(self.scenario.ids)} are up."
        values = {
            name: f"{sum(getattr(s, name) for s in states):.0f}"
            for name in ("sensed_kbit", "buffered_kbit", "lost_kbit", "brownouts")
        }
        return Status("sensors", WARNING if troubles else INFO, " ".join([up, *troubles]), values)

    def _vehicle(self, name: str) -> Status:
        state, title = self.latest.get((VehicleState, name)), of_vehicle("vehicle", name)
        who, heard_s = name or "The vehicle", state.time_s if state else self._started_s
        is_away = state and state.activity != "idle" and self.scenario.settings.radio.by_contact
        if not is_away and self.now_s > heard_s + _UNHEARD_PERIODS * self._period_s:
            return Status(title, WARNING, f"{who} is not heard.", {})
        if state and state.grounded:
            return Status(title, WARNING, f"{who} is {state.grounded}.", {})
        return Status(title, INFO, f"{who} is {'in service' if state else 'not heard yet'}.", {})

    def _tours(self, name: str) -> Status:
        vehicle, report = self.latest.get((VehicleState, name)), self.latest.get((TourReport, name))
        title = of_vehicle("tours", name)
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
            if kind == "store_failed" and notice.level == ERROR and not self._is_over(notice):
                return Status("store", ERROR, notice.text, {})
        if (delivery := self.latest.get((Delivery, ""))) is None:
            return Status("store", INFO, "Nothing has been collected yet.", {})
        text = f"{delivery.kbit.sum():.0f} kbit of period {delivery.period} are stored."
        return Status("store", INFO, text, {"time_s": f"{delivery.time_s:.0f}"})


def of_vehicle(name: str, vehicle: str) -> str:
    return f"{ros_name(vehicle)}/{name}" if vehicle else name


def _put_newer(kept: dict[Any, Any], key: Any, message: Any) -> None:
    """Keep only the newest message, since a restarted node sends old ones again."""
    if key not in kept or message.time_s >= kept[key].time_s:
        kept[key] = message
