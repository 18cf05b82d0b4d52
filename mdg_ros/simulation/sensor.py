"""A simulated sensor: it senses, relays, buffers and uploads, and draws on its battery for each."""

from __future__ import annotations

import math
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from mdg_ros.mission.clock import reply_timeout_s
from mdg_ros.mission.codec import from_plain, to_plain
from mdg_ros.mission.messages import (
    Batch,
    BatchKey,
    Loss,
    Poll,
    Relay,
    RelayReceipt,
    SensorCommand,
    SensorReport,
    SensorState,
    Upload,
)
from mdg_ros.mission.role import Port
from mdg_ros.mission.sensor_link import BATCHES_PER_PERIOD, SensorLink
from mdg_ros.planning.energy.budget import night_j
from mdg_ros.scenario.model import period_at
from mdg_ros.simulation.battery import Battery, BatteryState
from mdg_ros.simulation.buffer import CUT_OFF, NOWHERE, Buffer, BufferEntry
from mdg_ros.simulation.mailbag import Mailbag, bits_of
from mdg_ros.simulation.transceiver import PACKET_BITS, Transceiver
from mdg_ros.simulation.world import World

_REPORTED_HARVESTS = 24
_OWN_BUFFER = ""  # the next hop of data that waits here for the vehicle


@dataclass
class _Counters:
    boot_id: int = 0
    seq: int = 0
    slot: int = 0
    sensed_bits: int = 0
    lost_bits: int = 0
    reboots: int = 0
    alive: bool = True
    spare_bytes: float = 0.0


def synthetic_payload(sensor_id: str, boot_id: int, seq: int, size_bytes: int) -> bytes:
    """Four bytes, whatever the batch's size, since a simulation need not move the real data."""
    return zlib.crc32(f"{sensor_id}/{boot_id}/{seq}".encode()).to_bytes(4, "big")


class SimulatedSensor(SensorLink):
    sends = (Relay, RelayReceipt, Upload)

    def __init__(
        self,
        port: Port,
        index: int,
        world: World,
        boot_id: int = 0,
        payload: Callable[[str, int, int, int], bytes] = synthetic_payload,
    ) -> None:
        super().__init__(port)
        self.first_boot_id, self._payload = boot_id, payload
        scenario, settings = world.scenario, world.scenario.settings
        self._world, self._index, self.id = world, index, scenario.ids[index]
        self._radio, self._sensor = settings.radio, settings.sensor.of(settings.rows[index])
        self._period_s = settings.mission.period_s
        self._slot_s = self._period_s / BATCHES_PER_PERIOD
        self._slots = (scenario.periods or math.inf) * BATCHES_PER_PERIOD
        self._resend_s = 2 * reply_timeout_s(scenario)
        self._night_j = night_j(self._sensor)
        self._battery = Battery(world, index)
        self._air = Transceiver(world, index, self._battery)
        self._mailbag = Mailbag(self.id, self._air)
        self._buffer, self._older_key = Buffer(), ""
        self._counters = _Counters(boot_id)
        self._apply(SensorCommand(self.id, -1, 0.0, (), np.zeros(0), 0.0))
        self._relayed: set[BatchKey] = set()
        self._losses: list[Loss] = []
        self._told_losses = 0  # the final state tells all again, in case an outage hid some
        self._credit_bits = 0.0
        self._reported_s = -math.inf

    def start(self) -> None:
        if saved := self.load("sensor"):
            self._counters = _Counters(**saved["counters"])
            self._battery.charge = BatteryState(**saved["charge"])
            self._older_key = saved.get("older", "")
            self._buffer.restore([*(self.load(self._older_key) or ()), *saved["buffer"]])
            lost = [*saved.get("losses", ()), *(self.load("losses") or ())]
            self._losses = [from_plain(Loss, loss) for loss in lost]
            self._apply(from_plain(SensorCommand, saved["orders"]))
            self._air.sent.extend(saved.get("sent", ()))
        elif self.now_s >= self._period_s:  # it was added to a mission that is under way
            self._counters.slot = period_at(self.now_s, self._slot_s)
            self._battery.charge.at_s = self.now_s
        self._schedule()

    def wake(self) -> None:
        """Sense one time slot's data, in the middle of the slot, and route it."""
        sensed_at_s = self.wake_s
        self._counters.slot += 1
        self._schedule()
        if not self._is_up():
            self._save()
            return
        self._relayed.clear()
        again = [e for e in self._buffer.held.values() if e.offered_to or e.period == CUT_OFF]
        self._route([*again, *self._sense(sensed_at_s)])
        period, slots_done = divmod(self._counters.slot, BATCHES_PER_PERIOD)
        if slots_done == BATCHES_PER_PERIOD // 2 and self._radio.learns and self._hop_kbps:
            self._air.say_hello(self.now_s, self._battery.harvest_j(period))
        if not slots_done and self._radio.by_contact and not self._command.keep_kbps:
            self._pass_in([self._report()])

    def command(self, command: SensorCommand) -> None:
        if not self._is_up():
            return
        self._apply(command)
        # If the vehicle no longer comes here, data that it missed is relayed along the new flows.
        # That of the period before stays, since its tour may be on the way.
        left = [
            entry
            for entry in self._buffer.held.values()
            if entry.period != max(command.period - 1, 0) and not entry.offered_to
        ]
        self._relayed.clear()
        self._route([] if command.keep_kbps > 0 else left)

    def hear(self, message: Relay | RelayReceipt) -> None:
        delivery = self._air.delivery_to(message.sensor_id, self.now_s)
        if not delivery or not self._is_up():
            return
        if isinstance(message, RelayReceipt):
            held = self._buffer.held
            self._buffer.drop(k for k in message.keys if k in held and held[k].offered_to)
            return
        if mail_bits := bits_of(message.commands, message.reports):
            self._battery.spend(self._air.cost_j(0, mail_bits / delivery))
            self._take_commands(message.commands)
            self._pass_in(message.reports)
        taken, new = [], []
        for batch in message.batches:
            if batch.key in self._buffer.held or batch.key in self._relayed:
                continue  # stale plans made a routing loop, so the sender keeps it
            cost_j = self._air.cost_j(0, self._air.air_bits(batch.bits, delivery))
            if self._try_accept(batch.bits, cost_j, 0.0):
                new.append(self._buffer.add(batch))
                taken.append(batch.key)
        self._route(new)
        if taken:
            self.send(RelayReceipt(self.now_s, self.id, message.sensor_id, tuple(taken)))

    def poll(self, poll: Poll, airtime_s: float) -> None:
        now_s = self.now_s
        delivery = self._world.coverage(self._index, poll.x_m, poll.y_m, poll.vehicle, now_s)
        if not delivery or not self._is_up():
            return
        due = [
            entry
            for entry in self._buffer.held.values()
            if entry.batch.sensed_at_s < poll.before_s and entry.sent_s <= now_s - self._resend_s
        ]
        due_bits: float = sum([entry.batch.bits for entry in due])
        tries, acks = self._upload(max(due_bits - self._credit_bits, 0), airtime_s, delivery)
        sent = []
        for entry in due:
            if entry.batch.bits > self._credit_bits + 0.5:
                break
            self._credit_bits, due_bits = (
                b - entry.batch.bits for b in (self._credit_bits, due_bits)
            )
            entry.sent_s = now_s
            sent.append(entry.batch)
        self._credit_bits = min(self._credit_bits, due_bits)
        if not acks:
            tries, acks = self._air.probe(now_s, delivery)
        if not (acks or sent):
            return
        self._take_commands(poll.commands)
        reports: tuple[SensorReport, ...] = ()
        is_first = now_s > self._reported_s + self._period_s / 2
        is_news = is_first or poll.commands or (sent and not due_bits) or self._mailbag.reports
        if self._radio.by_contact and is_news:
            report = self._report()
            if is_first:
                self._reported_s = now_s
            else:  # the long parts go once a visit
                report = report._replace(harvests_j=np.zeros(0), hellos=0, links=())
            reports = (report, *self._mailbag.take_reports())
            self._air.transmit(now_s, bits_of((), reports) / delivery, bits_of(poll.commands, ()))
        # In whole bits, since the least remainder would call for another sortie.
        waiting_kbit = round(due_bits - self._credit_bits) / 1000
        answer = (tuple(sent), waiting_kbit, poll.vehicle, poll.time_s, tries, acks, reports)
        self.send(Upload(now_s, self.id, *answer))

    def acknowledge(self, keys: tuple[BatchKey, ...]) -> None:
        self._buffer.drop(keys)

    def state(self, period: int, is_final: bool) -> SensorState:
        self._is_up()
        charge, counters = self._battery.charge, self._counters
        state = SensorState(
            self.now_s,
            self.id,
            period,
            is_final,
            alive=counters.alive,
            heard_at_s=self.now_s,
            battery_j=charge.level_j,
            harvested_j=charge.harvested_j,
            spent_j=charge.spent_j,
            sensed_kbit=counters.sensed_bits / 1000,
            buffered_kbit=self._buffer.bits / 1000,
            lost_kbit=counters.lost_bits / 1000,
            brownouts=charge.brownouts,
            losses=tuple(self._losses[0 if is_final else self._told_losses :]),
            held=tuple(entry.batch for entry in self._buffer.held.values()) if is_final else (),
            hellos=self._air.hellos,
            links=self._air.links,
        )
        charge.harvested_j = charge.spent_j = 0.0
        self._told_losses = len(self._losses)
        self._save()
        return state

    def _schedule(self) -> None:
        slot = self._counters.slot
        self.wake_s = (slot + 0.5) * self._slot_s if slot < self._slots else math.inf

    def _is_up(self) -> bool:
        """Bring the battery, and any injected fault, up to now."""
        self._battery.advance(self.now_s)
        counters = self._counters
        alive = not self._world.active("dead", self.now_s, self.id)
        reboots = len(self._world.begun("reboot", self.now_s, self.id))
        if (counters.alive and not alive) or reboots > counters.reboots:
            reason = "sensor rebooted" if alive else "sensor died"
            self._losses += [Loss(entry.batch, reason) for entry in self._buffer.held.values()]
            self.save("losses", [to_plain(loss) for loss in self._losses])
            counters.lost_bits += self._buffer.bits
            counters.boot_id, counters.seq = counters.boot_id + 1, 0
            self._buffer.drop(list(self._buffer.held))
            self._credit_bits = 0.0
        counters.alive, counters.reboots = alive, reboots
        return alive

    def _apply(self, command: SensorCommand) -> None:
        self._command, self._plain_command = command, to_plain(command)
        flows = {
            _OWN_BUFFER: command.keep_kbps,
            **dict(zip(command.next_hops, command.hop_kbps, strict=True)),
        }
        self._hop_kbps = {hop: kbps for hop, kbps in flows.items() if kbps > 0}
        self._deficit_bits: dict[str, float] = defaultdict(float)

    def _sense(self, sensed_at_s: float) -> list[BufferEntry]:
        rates_kbps = [self._command.rate_kbps, *self._command.later_kbps.tolist()]
        ahead = period_at(sensed_at_s, self._period_s) - self._command.period
        due_bytes = (
            rates_kbps[min(max(ahead, 0), len(rates_kbps) - 1)] * self._slot_s * 125
            + self._counters.spare_bytes
        )
        bits, self._counters.spare_bytes = 8 * int(due_bytes), due_bytes % 1
        keep_j = (self._sensor.reserve_j or 0.0) / 2
        if ahead >= len(rates_kbps):
            keep_j = max(2 * keep_j, self._night_j)  # no current command, so save a night's charge
        if not bits or not self._try_accept(
            bits, self._sensor.sense_j_per_kbit * bits / 1000, keep_j
        ):
            return []
        counters = self._counters
        payload = self._payload(self.id, counters.boot_id, counters.seq, bits // 8)
        batch = Batch(self.id, counters.boot_id, counters.seq, sensed_at_s, bits, payload)
        counters.seq += 1
        counters.sensed_bits += bits
        return [self._buffer.add(batch)]

    def _try_accept(self, bits: int, cost_j: float, keep_j: float) -> bool:
        """Spend `cost_j` on new data, if there is buffer room and energy left to send it all."""
        held_bits = self._buffer.bits + bits
        has_room = held_bits <= (self._sensor.buffer_kbit or math.inf) * 1000
        upload_j = self._radio.tx_j_per_kbit * (held_bits / 1000) / (1 - self._radio.loss)
        return has_room and self._battery.spend(cost_j, keep_j + upload_j)

    def _route(self, entries: list[BufferEntry]) -> None:
        """Deficit round robin: each batch goes to the hop furthest behind its share of the flow."""
        offers = defaultdict(list)
        working = self._working_hops() if entries else {}
        for entry in entries:
            hops = {h: kbps for h, kbps in working.items() if not h or h != entry.offered_to}
            entry.offered_to, bits = "", entry.batch.bits
            entry.period = CUT_OFF if self._hop_kbps and not working else NOWHERE
            if not hops:
                continue
            total_kbps = sum(hops.values())
            for hop, kbps in hops.items():
                self._deficit_bits[hop] += bits * kbps / total_kbps
            hop = max(hops, key=self._deficit_bits.__getitem__)
            self._deficit_bits[hop] -= bits
            if hop == _OWN_BUFFER:
                entry.period = period_at(self.now_s, self._period_s)
            elif self._air.send_to(hop, bits, self.now_s):
                entry.offered_to = hop
                offers[hop].append(entry.batch)
                self._relayed.add(entry.batch.key)
            else:
                entry.period = CUT_OFF
        self._save()
        for hop, batches in offers.items():
            self.send(Relay(self.now_s, self.id, hop, tuple(batches)))

    def _working_hops(self) -> dict[str, float]:
        """The next hops that answer, or else the first fallback that does."""
        air, now_s = self._air, self.now_s
        hops = {h: kbps for h, kbps in self._hop_kbps.items() if not h or air.answers(h, now_s)}
        if hops or not self._hop_kbps:
            return hops
        return next(({h: 1.0} for h in self._command.fallbacks if air.answers(h, now_s)), {})

    def _upload(self, bits: float, airtime_s: float, delivery: float) -> tuple[int, int]:
        """Send as much of this as the time allows. Returns the packets tried and acknowledged."""
        if not bits or not airtime_s:
            return 0, 0
        needed_bits = self._air.air_bits(bits, delivery)
        free_bits = self._air.free_bits(self.now_s, for_data=True)
        air_bits = min(needed_bits, airtime_s * self._radio.rate_kbps * 1000, free_bits)
        if air_bits <= 0 or not self._air.transmit(self.now_s, air_bits):
            return 0, 0
        self._credit_bits += (through_bits := bits * air_bits / needed_bits)
        return round(air_bits / PACKET_BITS), round(through_bits / PACKET_BITS)

    def _take_commands(self, commands: tuple[SensorCommand, ...]) -> None:
        if commands and commands[0].period > self._command.period:
            self.command(commands[0])
        for relay in self._mailbag.pass_out(commands, self.now_s):
            self.send(relay)

    def _pass_in(self, reports: Iterable[SensorReport]) -> None:
        """Reports wait here if the vehicle comes here, and otherwise follow the data."""
        if self._mailbag.keep(reports) and not self._command.keep_kbps:
            for hop in list(self._working_hops())[:1]:
                if relay := self._mailbag.pass_in(hop, self.now_s):
                    self.send(relay)

    def _report(self) -> SensorReport:
        counters, charge = self._counters, self._battery.charge
        ended = period_at(self.now_s, self._period_s)
        periods = range(max(ended - _REPORTED_HARVESTS, 0), ended)
        sent = (e for e in self._buffer.held.values() if e.sent_s > self.now_s - self._resend_s)
        return SensorReport(
            self.id,
            self.now_s,
            self.first_boot_id,  # its totals outlast an injected reboot
            self._command.period,
            charge.level_j,
            charge.ever_harvested_j,
            counters.sensed_bits,
            self._buffer.bits - sum([entry.batch.bits for entry in sent]),
            lost_bits=counters.lost_bits,
            brownouts=charge.brownouts,
            harvests_j=np.array([self._battery.harvest_j(period) for period in periods]),
            hellos=self._air.hellos,
            links=self._air.links,
        )

    def _save(self) -> None:
        """Checkpoint before sending, so that a crash can duplicate a batch but not lose it."""
        if self.port.checkpoint is None:
            return
        older, newer = self._buffer.rows()
        if older is not None:  # in the other place, so the last checkpoint stays whole meanwhile
            self._older_key = "older_b" if self._older_key == "older_a" else "older_a"
            self.save(self._older_key, older)
        self.save(
            "sensor",
            {
                "counters": vars(self._counters),
                "charge": vars(self._battery.charge),
                "older": self._older_key,
                "buffer": newer,
                "orders": self._plain_command,
                "sent": list(self._air.sent),
            },
        )
