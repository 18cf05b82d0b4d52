"""What happened in a mission, gathered from its messages: live, or from a bag."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from mdg_ros.arrays import Bools, Floats, Ints
from mdg_ros.mission.fleet_watch import is_news
from mdg_ros.mission.messages import (
    Budgets,
    Delivery,
    Itinerary,
    Ledger,
    LinkCount,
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
from mdg_ros.scenario.calendar import follow_calendar
from mdg_ros.scenario.model import Scenario, period_at

# An open-ended mission keeps only this many periods in detail, so that its log stays bounded.
OPEN_ENDED_PERIODS = 1000
MOST_NOTICES = 10_000
STATE_FIELDS = ("battery_j", "harvested_j", "spent_j", "sensed_kbit", "buffered_kbit", "alive")
# A restarted recorder receives latched notices again, so look this far back for repeats.
_REPEATED_NOTICES = 1000
# A sensor's counts of its links are totals, so its last few say all that is not yet forgotten.
_LINK_TOTALS = 12
_BY_PERIOD = {
    Budgets: "budgets",
    TourMessage: "tour",
    RatePlan: "rates",
    Delivery: "delivery",
}
_BY_TOUR = {Itinerary: "itinerary", TourReport: "report"}
LOGGED = (*_BY_PERIOD, *_BY_TOUR, SensorState, VehicleState, Notice, Ledger, Schedule, MissionState)


class LinkTotals(NamedTuple):
    """What a sensor's state says of its radio."""

    time_s: float
    sensor_id: str
    heard_at_s: float
    alive: bool
    hellos: int = 0
    links: tuple[LinkCount, ...] = ()


@dataclass
class TourLog:
    itinerary: Itinerary | None = None
    report: TourReport | None = None


@dataclass
class PeriodLog:
    states: Floats
    """STATE_FIELDS x sensors at the period's start; NaN for a sensor that sent none."""
    budgets: Budgets | None = None
    tour: TourMessage | None = None
    rates: RatePlan | None = None
    delivery: Delivery | None = None
    tours: dict[int, TourLog] = field(default_factory=dict)
    """The tours due to leave between this period's end and the next one's, by tour id."""

    @property
    def itineraries(self) -> list[Itinerary]:
        return [tour.itinerary for _, tour in sorted(self.tours.items()) if tour.itinerary]

    @property
    def reports(self) -> list[TourReport]:
        return [tour.report for _, tour in sorted(self.tours.items()) if tour.report]

    def state(self, name: str) -> Floats:
        return self.states[STATE_FIELDS.index(name)]


class Totals(NamedTuple):
    """What a log keeps of the periods that it has forgotten."""

    first_period: int
    delivered_kbit: float
    travel_m: float
    heard: Ints
    oldest_by_sensor_s: Floats


def most_periods(scenario: Scenario) -> int | None:
    return OPEN_ENDED_PERIODS if scenario.settings.mission.periods is None else None


class MissionLog:
    """Collects messages. The result is the same if topics interleave differently or repeat."""

    def __init__(self, scenario: Scenario, earlier: Totals | None = None) -> None:
        self.scenario = scenario
        self._index = scenario.index
        self._most = most_periods(scenario)
        self.periods: dict[int, PeriodLog] = {}
        self.first_period = 0
        """The oldest period still held. Those before it count only in the totals below."""
        self.earlier_delivered_kbit = self.earlier_travel_m = 0.0
        self.heard = np.zeros(len(scenario.ids), bool)
        """Whether any of a sensor's data has ever been stored."""
        self.oldest_s = 0.0
        """The longest that any stored data waited."""
        self.latest: dict[int, SensorState] = {}
        """Each sensor's newest state, by its index."""
        self.link_totals: dict[int, dict[float, LinkTotals]] = {}
        """Each sensor's last few, by its index and then by when it was heard."""
        self.oldest_by_sensor_s = np.zeros(len(scenario.ids))
        self.tracks: dict[str, deque[VehicleState]] = {
            name: deque(maxlen=self._most and 200 * self._most) for name in scenario.vehicles
        }
        self.schedule: Schedule | None = None
        self.notices: deque[Notice] = deque(maxlen=MOST_NOTICES)
        self.ledger: Ledger | None = None
        self.mission = MissionState(0.0, "", 0.0, 1.0, 0)
        self.stored: Delivery | None = None
        """The newest that has totals."""
        self.end_s = 0.0
        self.unrecorded: list[range] = []
        """Periods that cannot be scored, because a bag lacks some of their messages."""
        if earlier:
            self.first_period, self.earlier_delivered_kbit, self.earlier_travel_m = earlier[:3]
            self.heard[earlier.heard] = True
            self.oldest_by_sensor_s = earlier.oldest_by_sensor_s
            self.oldest_s = float(earlier.oldest_by_sensor_s.max())

    @property
    def totals(self) -> Totals:
        earlier = (self.first_period, self.earlier_delivered_kbit, self.earlier_travel_m)
        return Totals(*earlier, np.flatnonzero(self.heard), self.oldest_by_sensor_s)

    @property
    def standing(self) -> list[Any]:
        """The messages that hold until others replace them, however old they are."""
        found = (self.mission, self.schedule, self.stored, self.ledger, *self.latest.values())
        return [message for message in found if message and getattr(message, "phase", True)]

    def is_recorded(self, periods: range) -> Bools:
        return np.array([not any(t in gap for gap in self.unrecorded) for t in periods], bool)

    @property
    def phase(self) -> str:
        return self.mission.phase

    def add(self, message: Any) -> None:
        self.end_s = max(self.end_s, message.time_s)
        if isinstance(message, VehicleState):
            track = self.tracks.get(message.vehicle)
            period_s = self.scenario.settings.mission.period_s
            if track is not None and (not track or is_news(message, track[-1], period_s)):
                track.append(message)
        elif isinstance(message, Schedule):
            if self.schedule is None or message.time_s >= self.schedule.time_s:
                self.schedule = message
        elif isinstance(message, SensorState):
            self._add_state(message)
        elif isinstance(message, Notice):
            recent = islice(reversed(self.notices), _REPEATED_NOTICES)
            if not any(vars(known) == vars(message) for known in recent):
                self.notices.append(message)
        elif isinstance(message, Ledger):
            self.ledger = message
        elif isinstance(message, MissionState):
            if message.time_s >= self.mission.time_s:
                self._add_mission(message)
        elif max(message.period, 0) >= self.first_period:  # -1 for a sortie in the first period
            self._add_newest(message)
        if isinstance(message, Delivery) and len(message.kbit) == len(self.heard):
            self.heard |= message.kbit > 0
            if len(message.total_kbit) and message.time_s >= (self.stored or message).time_s:
                self.stored, self.heard = message, self.heard | (message.total_kbit > 0)
            self.oldest_s = float(message.oldest_s.max(initial=self.oldest_s))
            if len(message.oldest_s):
                self.oldest_by_sensor_s = np.maximum(self.oldest_by_sensor_s, message.oldest_s)

    @property
    def tours(self) -> list[TourLog]:
        """In order of their ids."""
        found = {n: tour for period in self.periods.values() for n, tour in period.tours.items()}
        return [found[number] for number in sorted(found)]

    def _add_mission(self, mission: MissionState) -> None:
        self.mission = mission
        follow_calendar(self.scenario, mission.utc_s, mission.utc_offset_s)
        first = period_at(mission.begun_s, self.scenario.settings.mission.period_s)
        self.forget_before(
            min(first, self.scenario.periods - 1) if self.scenario.periods else first
        )

    def _add_newest(self, message: Any) -> None:
        holder: PeriodLog | TourLog = (period := self._period(message.period))
        if type(message) in _BY_TOUR:
            holder = period.tours.setdefault(message.tour_id, TourLog())
        name = (_BY_PERIOD | _BY_TOUR)[type(message)]
        if (known := getattr(holder, name)) is None or message.time_s >= known.time_s:
            setattr(holder, name, message)

    def _add_state(self, state: SensorState) -> None:
        index = self._index.get(state.sensor_id)
        if index is None:
            return
        if index not in self.latest or state.time_s >= self.latest[index].time_s:
            self.latest[index] = state
        if state.hellos or state.links:
            kept = self.link_totals.setdefault(index, {})
            if (known := kept.get(state.heard_at_s)) is None or state.time_s < known.time_s:
                kept[state.heard_at_s] = LinkTotals(
                    *(getattr(state, f) for f in LinkTotals._fields)
                )
            if len(kept) > _LINK_TOTALS:
                del kept[min(kept)]
        if not state.is_final and state.period >= self.first_period:
            self._period(state.period).states[:, index] = [getattr(state, f) for f in STATE_FIELDS]

    def _period(self, index: int) -> PeriodLog:
        if index not in self.periods:
            self.periods[index] = PeriodLog(np.full((len(STATE_FIELDS), len(self._index)), np.nan))
            if self._most:
                self.forget_before(index + 1 - self._most)
        return self.periods[index]

    def forget_before(self, period: int) -> None:
        if period > self.first_period:
            self.first_period = period
            for old in [self.periods.pop(t) for t in list(self.periods) if t < period]:
                self.earlier_delivered_kbit += old.delivery.kbit.sum() if old.delivery else 0.0
                self.earlier_travel_m += sum(report.travel_m for report in old.reports)


class LogRecorder(Role):
    """Keeps a log of a live mission."""

    def __init__(self, port: Port, log: MissionLog) -> None:
        super().__init__(port)
        self.log = log

    def handlers(self) -> Handlers:
        return dict.fromkeys(LOGGED, self.log.add)
