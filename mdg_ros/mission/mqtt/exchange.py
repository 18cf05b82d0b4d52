"""The talk with one real sensor: our messages as the protocol's, and its answers as uploads."""

from __future__ import annotations

import math
import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mdg_ros.mission.clock import reply_timeout_s
from mdg_ros.mission.messages import (
    Batch,
    BatchKey,
    LinkCount,
    Poll,
    SensorCommand,
    SensorReport,
    Upload,
)
from mdg_ros.mission.mqtt import protocol
from mdg_ros.mission.mqtt.router import MqttRouter
from mdg_ros.mission.sensor_bounds import MOST_PERIODS, TOLERANCE, bounds_of
from mdg_ros.scenario.model import Scenario, period_at

_MOST_POLLS = 100  # remembered, for answers that come late
# An answer that takes longer is passed on in parts, since the sink gives up after two seconds.
_GATHER_S = 1.0
_LATE_TIMEOUTS = 30
# A poll allows one message of any size, and what a radio this much faster than stated would send.
_FASTER, _BATCH_BYTES = 10, 100  # a batch counts for this much more than its payload
_MOST_TRIES = 1_000_000  # packets in one answer: a sensor that says more is taken not to count


def orders_of(command: SensorCommand) -> protocol.Orders:
    hops = zip(command.next_hops, command.hop_kbps, strict=True)
    return protocol.Orders(
        sensor_id=command.sensor_id,
        period=command.period,
        schedule_kbps=[max(float(kbps), 0.0) for kbps in (command.rate_kbps, *command.later_kbps)],
        next_hops=[protocol.Hop(sensor_id=name, kbps=kbps) for name, kbps in hops],
        keep_kbps=command.keep_kbps,
        fallbacks=list(command.fallbacks),
    )


@dataclass
class _Asked:
    """A poll that may still be answered."""

    poll: Poll
    left_bytes: float
    is_finished: bool = False


@dataclass
class _Answer:
    asked: _Asked
    batches: list[Batch] = field(default_factory=list)
    reports: dict[str, SensorReport] = field(default_factory=dict)
    waiting_bits: int = 0
    tries: int = 0
    acks: int = 0
    needs_state: bool = False
    """The sensor puts no report in its data, so its next `state` completes the answer."""


class Exchange:
    def __init__(
        self, sensor_id: str, scenario: Scenario, router: MqttRouter, send: Callable[[Upload], None]
    ) -> None:
        self._id, self._router, self._send = sensor_id, router, send
        self._period_s = scenario.settings.mission.period_s
        self._by_contact = scenario.settings.radio.by_contact
        self._timeout_s = reply_timeout_s(scenario)
        # A random start keeps apart the polls of vehicles that share a broker.
        self._poll_id = secrets.randbelow(2**29)
        self._polls: dict[int, _Asked] = {}
        # Then an answer that is not to our poll may be to another vehicle's.
        self._shares_broker = self._by_contact and bool(scenario.settings.fleet)
        self._bytes_per_s = _FASTER * 125 * scenario.settings.radio.rate_kbps
        held_bits = bounds_of(scenario)[scenario.index[sensor_id]].held_bits
        self._most_waiting_bits = math.ceil(TOLERANCE * held_bits)
        self._answer: _Answer | None = None
        self._state: SensorReport | None = None
        self._unacknowledged: dict[BatchKey, tuple[int, float]] = {}

    def command(self, own: SensorCommand, to_pass_on: Sequence[SensorCommand] = ()) -> None:
        orders, now_s = orders_of(own), self._router.now_s
        rates_kbps = orders.schedule_kbps or [0.0]
        step = min(max(period_at(now_s, self._period_s) - own.period, 0), len(rates_kbps) - 1)
        command = protocol.Command(
            **orders.model_dump(exclude={"sensor_id"}),
            time_s=now_s,
            time_scale=self._router.time_scale(),
            rate_kbps=rates_kbps[step],
            commands=[orders_of(each) for each in to_pass_on] or None,
        )
        self._router.tell(self._id, command)

    def poll(self, poll: Poll, airtime_s: float) -> None:
        self._poll_id += 1
        allowed_bytes = protocol.MAX_MESSAGE_BYTES + airtime_s * self._bytes_per_s
        self._polls[self._poll_id] = _Asked(poll, allowed_bytes)
        self._polls.pop(self._poll_id - _MOST_POLLS, None)
        packet = protocol.Poll(
            airtime_s=airtime_s,
            before_s=min(poll.before_s, protocol.LATEST_S),
            poll_id=self._poll_id,
            time_s=self._router.now_s,
            time_scale=self._router.time_scale(),
            x_m=poll.x_m,
            y_m=poll.y_m,
        )
        self._router.tell(self._id, packet)

    def acknowledge(self, keys: Sequence[BatchKey]) -> None:
        for key in keys:
            self._unacknowledged.pop(key, None)
        packet = protocol.Ack(batches=[protocol.Key(**key._asdict()) for key in keys])
        self._router.tell(self._id, packet)

    def hear(self, packet: protocol.Packet) -> None:
        if isinstance(packet, protocol.Data):
            self._hear_data(packet)
        elif isinstance(packet, protocol.State):
            self._state = self.report_of(packet, self._id, self._router.now_s)
            if self._answer and self._answer.needs_state and not self._answer.asked.is_finished:
                self._answer.asked.is_finished = True
                self._finish()

    def report_of(self, said: protocol.Counters, sensor_id: str, at_s: float) -> SensorReport:
        links = {
            link.sensor_id: LinkCount(link.sensor_id, link.tries, min(link.acks, link.tries))
            for link in said.links or ()
            if link.sensor_id in self._router.ids
        }
        # A sensor that named a period still to come would be given no more commands to pass on.
        newest = period_at(self._router.now_s, self._period_s) + 1
        return SensorReport(
            sensor_id,
            at_s,
            said.boot_id,
            period=-1 if said.period is None or said.period > newest else said.period,
            battery_j=said.battery_j,
            harvested_j=math.nan if said.harvested_j is None else said.harvested_j,
            sensed_bits=said.sensed_bits,
            buffered_bits=said.buffered_bits,
            restored_bits=said.restored_bits,
            lost_bits=said.lost_bits,
            brownouts=said.brownouts,
            harvests_j=np.array((said.harvests_j or [])[-MOST_PERIODS:], float),
            hellos=said.hellos or 0,
            links=tuple(links.values()),
        )

    def _hear_data(self, data: protocol.Data) -> None:
        """What is not taken is not acknowledged, so the sensor keeps it for a later poll."""
        now_s = self._router.now_s
        asked = self._polls.get(self._poll_id if data.poll_id is None else data.poll_id)
        if asked is None or asked.poll.time_s < now_s - _LATE_TIMEOUTS * self._timeout_s:
            if not self._shares_broker:
                self._drop("that answered no recent poll")
            return
        if asked.left_bytes <= 0:
            self._drop("beyond what a poll allowed")
            return
        asked.left_bytes -= sum(len(batch.payload) + _BATCH_BYTES for batch in data.batches)
        if self._answer and self._answer.asked is not asked:
            self._finish()
        answer = self._answer = self._answer or _Answer(asked)
        answer.batches += self._batches(data)
        answer.waiting_bits = min(data.waiting_bits, self._most_waiting_bits)
        answer.tries += data.tries or 0
        answer.acks += min(data.acks or 0, data.tries or 0)
        if self._by_contact:
            reports = filter(None, map(self._report, data.reports or ()))
            answer.reports |= {report.sensor_id: report for report in reports}
            answer.needs_state = not data.more and not answer.reports
        # What follows a finished answer is gathered too, so that it cannot flood the graph.
        if data.more or answer.needs_state or asked.is_finished:
            self._router.deadlines_s.setdefault(self._finish, now_s + _GATHER_S)
        else:
            asked.is_finished = True
            self._finish()

    def _drop(self, reason: str) -> None:
        self._router.drop(self._id, reason)

    def _batches(self, data: protocol.Data) -> list[Batch]:
        batches, router = [], self._router
        for b in data.batches:
            if b.sensor_id not in router.ids and b.sensor_id not in router.removed_ids:
                self._drop("with a batch of an unknown sensor")
            elif b.sensed_at_s > router.now_s + self._period_s:
                self._drop("with a batch sensed in the future")
            else:
                key = (b.sensor_id, b.boot_id, b.seq)
                batches.append(Batch(*key, b.sensed_at_s, 8 * len(b.payload), b.payload))
        return batches

    def _report(self, plain: Any) -> SensorReport | None:
        try:
            said = protocol.Report.model_validate(plain)
        except ValueError:
            self._drop("with a malformed report")
            return None
        if said.sensor_id not in self._router.ids:
            if said.sensor_id not in self._router.removed_ids:
                self._drop("with a report of an unknown sensor")
            return None
        # A time in the future would make every later report look old.
        return self.report_of(said, said.sensor_id, min(said.at_s, self._router.now_s))

    def _finish(self) -> None:
        answer, self._answer, now_s = self._answer, None, self._router.now_s
        assert answer is not None
        self._router.deadlines_s.pop(self._finish, None)
        if answer.needs_state and self._state:
            answer.reports[self._id] = self._without_uploads(self._state, answer.batches)
        poll, is_counted = answer.asked.poll, answer.tries <= _MOST_TRIES
        self._send(
            Upload(
                now_s,
                self._id,
                tuple(answer.batches),
                answer.waiting_bits / 1000,
                poll.vehicle,
                polled_s=max(poll.time_s, 0.0),
                tries=answer.tries * is_counted,
                acks=answer.acks * is_counted,
                reports=tuple(answer.reports.values()),
            )
        )

    def _without_uploads(self, state: SensorReport, batches: list[Batch]) -> SensorReport:
        """A `state` counts what only awaits our receipt, and a report must not."""
        now_s = self._router.now_s
        recent = {k: v for k, v in self._unacknowledged.items() if v[1] > now_s - self._timeout_s}
        self._unacknowledged = recent | {batch.key: (batch.bits, now_s) for batch in batches}
        awaiting_bits = sum(bits for bits, _ in self._unacknowledged.values())
        return state._replace(buffered_bits=max(state.buffered_bits - awaiting_bits, 0))
