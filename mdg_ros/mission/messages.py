"""What roles say to each other. Each class mirrors the file of its name in msg/, which explains
the fields; the last four travel as standard ROS types. `time_s` is mission time."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mdg_ros.arrays import Floats, Ints
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.radio import Links
from mdg_ros.planning.sorties.holdings import Collected
from mdg_ros.planning.tours.contacts import Contact, Window

RUNNING, FINISHING, FINISHED = "running", "finishing", "finished"
INFO, WARNING, ERROR = 0, 1, 2
_NO_FLOATS: Floats = np.zeros(0)
_floats, _ints = _NO_FLOATS.copy, np.zeros(0, np.int64).copy


class BatchKey(NamedTuple):
    sensor_id: str
    boot_id: int
    seq: int


class Batch(NamedTuple):
    sensor_id: str
    boot_id: int
    seq: int
    sensed_at_s: float
    bits: int
    payload: bytes

    @property
    def key(self) -> BatchKey:
        return BatchKey(self.sensor_id, self.boot_id, self.seq)


class Loss(NamedTuple):
    batch: Batch
    reason: str


class SensorCommand(NamedTuple):
    sensor_id: str
    period: int
    rate_kbps: float
    next_hops: tuple[str, ...]
    hop_kbps: Floats
    keep_kbps: float
    later_kbps: Floats = _NO_FLOATS
    fallbacks: tuple[str, ...] = ()


class LinkCount(NamedTuple):
    sensor_id: str
    tries: int
    acks: int


class SensorReport(NamedTuple):
    sensor_id: str
    at_s: float
    boot_id: int
    period: int
    battery_j: float
    harvested_j: float
    sensed_bits: int
    buffered_bits: int
    restored_bits: int = 0
    lost_bits: int = 0
    brownouts: int = 0
    harvests_j: Floats = _NO_FLOATS
    hellos: int = 0
    links: tuple[LinkCount, ...] = ()


class StopOutcome(NamedTuple):
    x_m: float
    y_m: float
    planned_arrival_s: float
    planned_wait_s: float
    arrival_s: float
    wait_s: float
    error_m: float
    reached: bool
    reason: str


@dataclass(frozen=True, eq=False)
class Message:
    time_s: float


@dataclass(frozen=True, eq=False)
class MissionState(Message):
    phase: str
    epoch_s: float
    time_scale: float
    scenario_crc: int
    utc_s: float = 0.0
    utc_offset_s: float = 0.0
    begun_s: float = 0.0
    ended_early: bool = False


@dataclass(frozen=True, eq=False)
class Notice(Message):
    source: str
    level: int
    kind: str
    text: str


@dataclass(frozen=True, eq=False)
class SensorState(Message):
    sensor_id: str
    period: int
    is_final: bool
    alive: bool
    heard_at_s: float
    battery_j: float
    harvested_j: float
    spent_j: float
    sensed_kbit: float
    buffered_kbit: float
    lost_kbit: float
    brownouts: int
    losses: tuple[Loss, ...] = ()
    held: tuple[Batch, ...] = ()
    harvests_j: Floats = field(default_factory=_floats)
    hellos: int = 0
    links: tuple[LinkCount, ...] = ()


@dataclass(frozen=True, eq=False)
class Budgets(Message):
    period: int
    sensor_ids: tuple[str, ...]
    budget_j: Floats
    forecast_j: Floats
    relative_energy: float
    later_j: Floats = field(default_factory=_floats)


@dataclass(frozen=True, eq=False)
class _Routed(Message):
    period: int
    route_x_m: Floats
    route_y_m: Floats
    uploads_in_passing: bool

    @cached_property
    def route(self) -> Route:
        return Route(np.column_stack([self.route_x_m, self.route_y_m]))


@dataclass(frozen=True, eq=False)
class TourMessage(_Routed):
    stops: tuple[Window, ...]
    passes: tuple[Window, ...]
    aggregation_nodes: Ints
    span_s: float = 0.0
    upload_delivery: Floats = field(default_factory=_floats)
    link_low: Ints = field(default_factory=_ints)
    link_high: Ints = field(default_factory=_ints)
    link_delivery: Floats = field(default_factory=_floats)

    @property
    def links(self) -> Links | None:
        """None while the scenario's own radio holds."""
        known = Links(self.link_low, self.link_high, self.link_delivery)
        return known if len(self.upload_delivery) else None


@dataclass(frozen=True, eq=False)
class RatePlan(Message):
    period: int
    rate_kbps: Floats
    tail: Ints
    head: Ints
    kbps: Floats
    upload_kbit: Floats
    contacts: tuple[Contact, ...]
    rounds: int
    messages: int
    bytes: int
    radio_j: float
    round_violation: Floats
    round_fair_rate_kbps: Floats
    round_relayed_kbps: Floats
    round_uploaded_kbps: Floats
    later_kbps: Floats = field(default_factory=_floats)
    fallback_tail: Ints = field(default_factory=_ints)
    fallback_head: Ints = field(default_factory=_ints)
    waiting_kbps: Floats = field(default_factory=_floats)


@dataclass(frozen=True, eq=False)
class Itinerary(_Routed):
    contacts: tuple[Contact, ...]
    backlog_kbit: Floats
    waiting_kbit: Floats
    tour_id: int
    vehicle: str = ""
    returns_s: float = 0.0
    detour_m: float = 0.0
    disk_sensor: Ints = field(default_factory=_ints)
    disk_x_m: Floats = field(default_factory=_floats)
    disk_y_m: Floats = field(default_factory=_floats)
    disk_radius_m: Floats = field(default_factory=_floats)
    disk_delivery: Floats = field(default_factory=_floats)


class PlannedSortie(NamedTuple):
    vehicle: str
    leaves_s: float
    returns_s: float
    route_x_m: Floats
    route_y_m: Floats


@dataclass(frozen=True, eq=False)
class Schedule(Message):
    sorties: tuple[PlannedSortie, ...]
    late: Ints
    is_done: bool


@dataclass(frozen=True, eq=False)
class Relay(Message):
    sensor_id: str
    to: str
    batches: tuple[Batch, ...]
    commands: tuple[SensorCommand, ...] = ()
    reports: tuple[SensorReport, ...] = ()


@dataclass(frozen=True, eq=False)
class RelayReceipt(Message):
    sensor_id: str
    to: str
    keys: tuple[BatchKey, ...]


@dataclass(frozen=True, eq=False)
class Poll(Message):
    x_m: float
    y_m: float
    before_s: float
    sensor_ids: tuple[str, ...]
    airtime_s: Floats
    vehicle: str = ""
    commands: tuple[SensorCommand, ...] = ()


@dataclass(frozen=True, eq=False)
class Upload(Message):
    sensor_id: str
    batches: tuple[Batch, ...]
    waiting_kbit: float
    vehicle: str = ""
    polled_s: float = 0.0
    tries: int = 0
    acks: int = 0
    reports: tuple[SensorReport, ...] = ()


@dataclass(frozen=True, eq=False)
class Receipt(Message):
    to: str
    keys: tuple[BatchKey, ...]


@dataclass(frozen=True, eq=False)
class Handover(Message):
    vehicle: str
    last_row: int
    batches: tuple[Batch, ...]
    collected_at_s: Floats


@dataclass(frozen=True, eq=False)
class HandoverReceipt(Message):
    vehicle: str
    last_row: int


@dataclass(frozen=True, eq=False)
class Delivery(Message):
    period: int
    kbit: Floats
    age_s: Floats
    oldest_s: Floats
    total_kbit: Floats = field(default_factory=_floats)


@dataclass(frozen=True, eq=False)
class Ledger(Message):
    sensed_kbit: float
    delivered_kbit: float
    buffered_kbit: float
    loss_reasons: tuple[str, ...]
    lost_kbit: Floats


@dataclass(frozen=True, eq=False)
class VehicleState(Message):
    period: int
    activity: str
    x_m: float
    y_m: float
    z_m: float
    yaw_rad: float
    travel_m: float
    tour_id: int
    vehicle: str = ""
    grounded: str = ""
    endurance_s: float = 0.0


@dataclass(frozen=True, eq=False)
class TourReport(Message):
    period: int
    left_s: float
    travel_m: float
    completed: bool
    reason: str
    stops: tuple[StopOutcome, ...]
    tour_id: int
    vehicle: str = ""
    collected: tuple[Collected, ...] = ()
    reports: tuple[SensorReport, ...] = ()
    attempt_sensor: Ints = field(default_factory=_ints)
    attempt_x_m: Floats = field(default_factory=_floats)
    attempt_y_m: Floats = field(default_factory=_floats)
    attempt_tries: Ints = field(default_factory=_ints)
    attempt_acks: Ints = field(default_factory=_ints)
    detour_m: float = 0.0
    moving_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Path(Message):
    x_m: Floats
    y_m: Floats
    at_s: Floats
    z_m: float = 0.0
    vehicle: str = ""
    """It chooses the topic, and is not sent."""
    heights_m: Floats = field(default_factory=_floats)
    """Over terrain, each pose's z, for those who watch. A vehicle works out its own."""


@dataclass(frozen=True, eq=False)
class Odometry(Message):
    x_m: float
    y_m: float
    yaw_rad: float
    speed_mps: float
    turn_radps: float = 0.0
    z_m: float = 0.0
    frame: str = "map"


@dataclass(frozen=True, eq=False)
class Velocity(Message):
    speed_mps: float = 0.0
    turn_radps: float = 0.0
    climb_mps: float = 0.0


@dataclass(frozen=True, eq=False)
class Battery(Message):
    share: float
    """Of a full charge, in the vehicle."""
