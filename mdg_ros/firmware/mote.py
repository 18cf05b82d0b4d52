"""A sensor's side of the gateway protocol (docs/field/gateway.md), for MicroPython and CPython.

Times are whole milliseconds, since a board's floats have seven digits. They are on the mote's own
clock, which never goes back. Adding an offset gives mission time.
"""

import binascii
import json
import os

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_KEEP = ""  # the next hop of data that waits here for the vehicle
_TRIES, _MOST_HOPS, _MOST_HARVESTS = 3, 32, 24
_LONG_AGO_MS = -(10**9)
_AIR_BITS_PER_BIT = 1.5  # with base64 and headers
_MALFORMED = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RuntimeError)


def _pack(header: dict, payload: bytes = b"") -> bytes:
    """A file or a radio frame. Its checksum shows if it was cut short or damaged."""
    body = json.dumps(header).encode() + b"\n" + payload
    return binascii.crc32(body).to_bytes(4, "big") + body


def _unpack(raw: bytes) -> tuple[dict, bytes]:
    if binascii.crc32(raw[4:]) != int.from_bytes(raw[:4], "big"):
        raise ValueError("damaged")
    header, payload = raw[4:].split(b"\n", 1)
    return json.loads(header), payload


def _amount(value: float) -> float:
    if not 0 <= value < 1e15:
        raise ValueError("out of range")
    return value


def _checked(command: dict) -> dict:
    """A bad command must fail here, and not on flash, where it would fail at every boot."""
    hops = [(str(hop["sensor_id"]), _amount(hop["kbps"])) for hop in command["next_hops"]]
    rates_kbps = command.get("schedule_kbps") or [command["rate_kbps"]]
    return {
        "sensor_id": str(command["sensor_id"]),
        "period": int(_amount(command["period"])),
        "schedule_kbps": [_amount(kbps) for kbps in rates_kbps],
        "next_hops": [{"sensor_id": name, "kbps": kbps} for name, kbps in hops if kbps],
        "keep_kbps": _amount(command["keep_kbps"]),
        "fallbacks": [str(name) for name in command.get("fallbacks", ())],
    }


def _hops(command: dict) -> list[str]:
    return [hop["sensor_id"] for hop in command["next_hops"]] + command["fallbacks"]


class Batch:
    """What RAM holds of a file. Shared defaults take no room."""

    is_kept, came_from, hops = False, "", 0
    key, uploaded_ms, uploads = None, _LONG_AGO_MS, 0

    def __init__(self, number: int, header: dict, payload: bytes) -> None:
        self.number, self.bits = number, 8 * len(payload)
        self.at_ms, self.offset_ms = header["at_ms"], header["offset_ms"]


class Flash:
    """A file for each batch, written once."""

    def __init__(self, folder: str) -> None:
        self._folder, self._number, self.bits, self.lost_bits = folder + "/", 0, 0, 0
        self.batches: list[Batch] = []
        for self._number in sorted(int(name) for name in os.listdir(folder) if name.isdigit()):
            if found := self.read(self._number):
                self._index(*found)
            else:
                self._remove(self._number)

    def read(self, name: int | str) -> tuple[dict, bytes] | None:
        try:
            with open(self._folder + str(name), "rb") as file:
                return _unpack(file.read())
        except (OSError, ValueError):
            return None

    def write(self, name: int | str, header: dict, payload: bytes = b"") -> bool:
        """False if the flash is full. A power cut leaves the old file or the new one."""
        try:
            with open(self._folder + "draft", "wb") as file:
                file.write(_pack(header, payload))
                file.flush()
                if hasattr(os, "fsync"):
                    os.fsync(file.fileno())
            os.rename(self._folder + "draft", self._folder + str(name))
        except OSError:
            return False
        return True

    def add(self, header: dict, payload: bytes) -> Batch | None:
        self._number += 1
        return self._index(header, payload) if self.write(self._number, header, payload) else None

    def load(self, batch: Batch) -> tuple[dict, bytes] | None:
        if not (found := self.read(batch.number)):
            self.lost_bits += batch.bits
            self.drop(batch)
        return found

    def drop(self, batch: Batch) -> None:
        if batch in self.batches:
            self.batches.remove(batch)
            self.bits -= batch.bits
            self._remove(batch.number)

    def _index(self, header: dict, payload: bytes) -> Batch:
        self.batches.append(Batch(self._number, header, payload))
        self.bits += 8 * len(payload)
        return self.batches[-1]

    def _remove(self, number: int) -> None:
        try:
            os.remove(self._folder + str(number))
        except OSError:
            return  # it is sent again after the next boot, and stored once


class Mote:
    """Call `tick` often. `board` has ticks_ms, power, sense, publish and transmit: see main.py."""

    def __init__(self, config: dict, folder: str, board: "Any") -> None:
        self.id, self._config, self._board = config["sensor_id"], config, board
        self._period_ms, self._slots = config["period_ms"], config["batches_per_period"]
        self._slot_ms = self._period_ms // self._slots
        self.flash = flash = Flash(folder)
        saved = (flash.read("state") or ({}, b""))[0]
        # The random part keeps keys apart even if the flash was wiped.
        boots = (saved.get("boot_id", 0) >> 32) + 1
        self.boot_id = boots << 32 | int.from_bytes(os.urandom(4), "big")
        installed = {each["sensor_id"]: _checked(each) for each in config["commands"]}
        self.commands = saved.get("commands") or installed
        self._air_ms = dict(saved.get("air_ms", ()))  # by minute
        # How long the power was off is not known, so the clock carries on where it stopped.
        self.now_ms = max([saved.get("now_ms", 0)] + [b.at_ms for b in flash.batches])
        self._now_us, self._ticks_ms, self._pace = 1000 * self.now_ms, board.ticks_ms(), 1000
        self._offset_ms, self._set_ms = saved.get("offset_ms", 0), None
        self.was_set = saved.get("was_set", False)  # in any boot
        self._doubt = (0, 0)  # when the last stale message came, and how late
        self._slot, self._restored_bits = self._slot_now(), flash.bits
        self._seq = self._sensed_bits = self._hellos = self._attempt = 0
        self._spare_bytes = self._credit_bits = self._paid_ms = 0.0
        self._harvested_j: list[float] = []  # the total at the start of each period
        self._reports: dict[str, tuple[int, dict]] = {}  # the newest of each sensor, and its time
        self._unsent: set[str] = set()  # whose reports are still to be passed on
        self._links: dict[str, list[int]] = {}  # frames sent to a neighbour, and its answers
        self._down: set[str] = set()  # neighbours that do not answer, or have no room
        self._taken: dict[str, list] = {}  # each neighbour's last offer
        self._deficit_bits: dict[str, float] = {}
        self._offer: dict | None = None
        self._has_work, self._stated_ms = True, _LONG_AGO_MS
        self._save()

    @property
    def time_ms(self) -> int:
        """Mission time. Until the clock is set, it is the time since installation."""
        return self.now_ms + self._offset_ms

    def tick(self) -> None:
        self._read_clock()
        while self._slot < self._slot_now():
            if self.id in self.commands:
                self._run_slot(self.commands[self.id])
            self._slot += 1
        if self.id in self.commands:
            self._relay(self.commands[self.id])
        every_ms = self._period_ms // 4
        if self._set_ms is None:  # it is waiting for a command
            every_ms = min(every_ms, int(1000 / self._config["duty_cycle"]))
        if self.now_ms >= self._stated_ms + every_ms:
            self._publish_state()

    def on_broker(self, kind: str, raw: bytes) -> str:
        """A message from the vehicle or the base. Returns why it was dropped, if it was."""
        self._read_clock()
        try:
            message = json.loads(raw)
            if message["v"] != 1:
                return "of another protocol version"
            is_fresh = "time_s" not in message or self._is_fresh(message)
            if kind == "command":
                message["sensor_id"] = self.id
                self._adopt([message] + message.get("commands", []), is_first_hand=True)
            elif kind == "ack":
                keys = [[k["sensor_id"], k["boot_id"], k["seq"]] for k in message["batches"]]
                for batch in [b for b in self.flash.batches if b.key and b.key in keys]:
                    self.flash.drop(batch)
            elif not is_fresh:
                return "stale"
            else:
                self._upload(message)
        except _MALFORMED:
            return "malformed"
        except MemoryError:
            return "too large"
        self._publish_state()
        return ""

    def on_air(self, raw: bytes) -> str:
        """A frame from a neighbour. Returns why it was dropped, if it was."""
        self._read_clock()
        try:
            frame, payload = _unpack(raw)
            if frame["to"] in (self.id, "") and frame["from"] != self.id:
                self._hear(frame, payload)
        except _MALFORMED:
            return "malformed"
        return ""

    # The clock

    def _read_clock(self) -> None:
        ticks_ms = self._board.ticks_ms()
        self._now_us += (ticks_ms - self._ticks_ms) * self._pace
        self.now_ms, self._ticks_ms = self._now_us // 1000, ticks_ms

    def _slot_now(self) -> int:
        """How many slots are due. A slot's work is done in its middle."""
        return (2 * self.time_ms * self._slots + self._period_ms) // (2 * self._period_ms)

    def _is_fresh(self, message: dict) -> bool:
        """Set the clock by a message, unless a broken connection held it up."""
        time_ms = round(_amount(message["time_s"]) * 1000)
        if self._set_ms is not None:
            late_ms, (then_ms, was_late_ms) = self.time_ms - time_ms, self._doubt
            drift_ms = (self.now_ms - self._set_ms) // 5000 + time_ms // 4_000_000
            # If two that came apart are equally late, it is our clock that is wrong.
            agree = 2 * abs(late_ms - was_late_ms) < min(self.now_ms - then_ms, self._pace)
            if late_ms > 2 * self._pace + drift_ms and not agree:
                self._doubt = (self.now_ms, late_ms)
                return False
        self._set_clock(time_ms, 0, round(1000 * _amount(message.get("time_scale") or 1)))
        return True

    def _set_clock(self, time_ms: int, age_ms: int, pace: int) -> None:
        has_jumped = abs(time_ms - self.time_ms) > self._slot_ms + 2 * pace or self._set_ms is None
        self._offset_ms, self._pace = time_ms - self.now_ms, pace
        self._set_ms, self.was_set = self.now_ms - age_ms, True
        if has_jumped:
            self._slot, self._harvested_j = self._slot_now(), []
            self._save()

    def _offset_of(self, offset_ms: int | None) -> int | None:
        """A time that was noted before the clock was set is corrected once it is."""
        return self._offset_ms if offset_ms is None and self._set_ms is not None else offset_ms

    # Commands and sensing

    def _save(self) -> None:
        state = {"boot_id": self.boot_id, "commands": self.commands, "now_ms": self.now_ms}
        state.update(offset_ms=self._offset_ms, was_set=self.was_set)
        self.flash.write("state", dict(state, air_ms=list(self._air_ms.items())))

    def _period_of(self, name: str) -> int:
        return self.commands[name]["period"] if name in self.commands else -1

    def _adopt(self, commands: list, is_first_hand: bool) -> None:
        news = {}
        for command in [_checked(each) for each in commands]:
            name = command["sensor_id"]
            is_newer = is_first_hand or command["period"] > self._period_of(name)
            if is_newer and command != self.commands.get(name):
                news[name] = self.commands[name] = command
        if self.id in news:
            self._deficit_bits, self._has_work = {}, True
            for batch in (b for b in self.flash.batches if b.hops):
                batch.came_from, batch.hops = "", 0
        if news:
            self._save()
            for name in self._behind(self.id):
                if name in news:
                    self._transmit(name, {"commands": self._commands_for(name)})

    def _behind(self, name: str) -> list[str]:
        """The sensors whose commands name this one as a next hop or a fallback."""
        return [other for other, command in self.commands.items() if name in _hops(command)]

    def _commands_for(self, name: str) -> list[dict]:
        names = [name]
        for known in names:
            names.extend([n for n in self._behind(known) if n not in names and n != self.id])
        return [self.commands[each] for each in names]

    def _run_slot(self, command: dict) -> None:
        config, (period, slot) = self._config, divmod(self._slot, self._slots)
        if not slot:
            total_j = self._board.power().get("harvested_j")
            if total_j is not None and self._set_ms is not None:
                self._harvested_j = self._harvested_j[-_MOST_HARVESTS:] + [total_j]
            self._save()
        if not self.was_set or period < (config["periods"] or period + 1):
            self._sense(command, period)
        hellos = 12 if self._hellos < 12 else 4  # a period
        if slot * hellos % self._slots < hellos:
            self._hellos += self._transmit("", {"ask": 0})
        if config["by_contact"] and (slot + 1) * 4 % self._slots < 4:
            self._unsent.add(self.id)
        for hop in self._down & set(_hops(command)):
            self._ask(hop, {"ask": 0})
        if not command["keep_kbps"]:
            # With a side channel, a command comes before the tour that fetches the last period.
            before_ms = self.time_ms if config["by_contact"] else (period - 1) * self._period_ms
            for batch in self.flash.batches:
                batch.is_kept = batch.is_kept and batch.at_ms + self._offset_ms >= before_ms
        self._has_work = True

    def _sense(self, command: dict, period: int) -> None:
        config, rates_kbps = self._config, command["schedule_kbps"]
        step, keep_j = max(period - command["period"], 0), config["reserve_j"] / 2
        if step >= len(rates_kbps) or self._set_ms is None:  # no plan covers this time
            keep_j = max(config["reserve_j"], config["night_j"])
        rate_kbps = rates_kbps[min(step, len(rates_kbps) - 1)]
        due = rate_kbps * self._period_ms / self._slots / 8 + self._spare_bytes
        left_bytes, self._spare_bytes = int(due), due % 1
        at_ms = (2 * self._slot + 1) * self._period_ms // (2 * self._slots) - self._offset_ms
        while size := min(left_bytes, config["batch_bytes"]):
            key = [self.id, self.boot_id, self._seq]
            if not self._can_take(8 * size, config["sense_j_per_kbit"], keep_j):
                return
            payload = self._board.sense(key, size)
            header = {"key": key, "at_ms": at_ms, "offset_ms": self._offset_of(None)}
            self._seq, left_bytes = self._seq + 1, left_bytes - size
            if not (payload and self.flash.add(header, payload)):
                return
            self._sensed_bits += 8 * len(payload)

    def _can_take(self, bits: int, j_per_kbit: float, keep_j: float = 0.0) -> bool:
        """Whether there is room for more data, and energy left to send all of it."""
        config, held_bits = self._config, self.flash.bits + bits
        cost_j = (j_per_kbit * bits + config["tx_j_per_kbit"] * held_bits * _AIR_BITS_PER_BIT) / 1e3
        return (
            len(self.flash.batches) < config["most_batches"]
            and held_bits <= (config["buffer_bits"] or held_bits)
            and self._board.power()["battery_j"] >= keep_j + cost_j
        )

    def _may_send(self, size_bytes: int) -> bool:
        """Take the time on air, if the battery and the duty cycle allow it."""
        config, minute = self._config, self.now_ms // 60_000
        if self._board.power()["battery_j"] < config["tx_j_per_kbit"] * size_bytes / 125:
            return False
        air_ms, limit_ms = 8 * size_bytes / config["radio_kbps"], config["duty_cycle"] * 3_600_000
        if config["duty_cycle"] < 1 and air_ms > self._paid_ms:
            # Time is booked on flash ahead of its use, so that a reboot does not forget it.
            self._air_ms = {m: ms for m, ms in self._air_ms.items() if m > minute - 62}
            booked_ms = max(air_ms - self._paid_ms, limit_ms / 100)
            if sum(self._air_ms.values()) + booked_ms > limit_ms * 0.99:
                return False
            self._air_ms[minute] = self._air_ms.get(minute, 0) + booked_ms
            self._paid_ms += booked_ms
            self._save()
        self._paid_ms = max(self._paid_ms - air_ms, 0)
        return True

    # The vehicle

    def _awaits_ack(self, batch: Batch) -> bool:
        return self.now_ms < batch.uploaded_ms + max(4 * self._pace, self._period_ms // 300)

    def _state(self, buffered_bits: int) -> dict:
        state, totals_j = dict(self._board.power()), self._harvested_j
        state.update(boot_id=self.boot_id, sensed_bits=self._sensed_bits, hellos=self._hellos)
        state.update(restored_bits=self._restored_bits, lost_bits=self.flash.lost_bits)
        state["buffered_bits"] = buffered_bits
        state["harvests_j"] = [totals_j[i] - totals_j[i - 1] for i in range(1, len(totals_j))]
        state["links"] = [
            {"sensor_id": name, "tries": self._hellos + tries, "acks": acks}
            for name, (tries, acks) in self._links.items()
        ]
        if self.id in self.commands:
            state["period"] = self._period_of(self.id)
        return state

    def _note_own_report(self) -> None:
        bits = sum(b.bits for b in self.flash.batches if not self._awaits_ack(b))
        self._reports[self.id] = (self.now_ms, dict(self._state(bits), sensor_id=self.id))

    def _publish(self, kind: str, message: dict) -> bool:
        raw = json.dumps(dict(message, v=1)).encode()
        return self._may_send(len(raw)) and self._board.publish(kind, raw)

    def _publish_state(self) -> None:
        self._stated_ms = self.now_ms
        if not self._config["by_contact"]:
            self._publish("state", self._state(self.flash.bits))

    def _upload(self, poll: dict) -> None:
        """One batch to a message, so that RAM holds no more. The last message has the reports."""
        airtime_s, before_ms = _amount(poll["airtime_s"]), poll["before_s"] * 1000
        due = []
        for batch in self.flash.batches:
            at_ms = batch.at_ms + (self._offset_ms if batch.offset_ms is None else batch.offset_ms)
            if at_ms < before_ms and not self._awaits_ack(batch):
                # What the vehicle keeps refusing goes last, or it would block all newer data.
                due.append((batch.uploads // _TRIES, at_ms, batch.number, batch))
        waiting_bits = sum(each[-1].bits for each in due)
        self._credit_bits += airtime_s * self._config["radio_kbps"] * 1000
        answer = {"poll_id": poll.get("poll_id", 0), "batches": []}
        for _, at_ms, _, batch in sorted(due) if airtime_s else ():
            if batch.bits > self._credit_bits + 0.5:
                break  # the rest of the airtime counts towards it at the next poll
            if found := self.flash.load(batch):
                key, payload = found[0]["key"], binascii.b2a_base64(found[1]).decode().strip()
                reading = {"sensor_id": key[0], "boot_id": key[1], "seq": key[2]}
                reading.update(sensed_at_s=at_ms / 1000, payload=payload)
                part = dict(answer, batches=[reading], waiting_bits=waiting_bits - batch.bits)
                if not self._publish("data", dict(part, more=True)):
                    self._credit_bits = 0.0
                    break
                batch.key, batch.uploaded_ms, batch.uploads = key, self.now_ms, batch.uploads + 1
                self._credit_bits -= batch.bits
            waiting_bits -= batch.bits
        self._credit_bits = min(self._credit_bits, waiting_bits)
        if self._config["by_contact"]:
            self._note_own_report()
            answer["reports"] = [
                dict(report, at_s=(at_ms + self._offset_ms) / 1000)
                for at_ms, report in self._reports.values()
            ]
        # Rounded up, or the vehicle would never grant the last bit.
        self._publish("data", dict(answer, waiting_bits=waiting_bits - int(self._credit_bits)))

    # Neighbours

    def _transmit(self, to: str, frame: dict, payload: bytes = b"") -> bool:
        frame = dict(frame, to=to, period=self._period_of(self.id))
        frame["from"] = self.id
        if self._set_ms is not None:
            frame["clock"] = [self.time_ms, self.now_ms - self._set_ms, self._pace]
        raw = _pack(frame, payload)
        if may_send := self._may_send(len(raw)):
            self._board.transmit(to, raw)
        return may_send

    def _ask(self, hop: str, frame: dict, payload: bytes = b"") -> bool:
        if is_sent := self._transmit(hop, frame, payload):
            self._links.setdefault(hop, [0, 0])[0] += 1
        return is_sent

    def _shares(self, command: dict, came_from: str) -> dict[str, float]:
        """Where data may go now. If no next hop answers, the first fallback takes their part."""
        hops = {hop["sensor_id"]: hop["kbps"] for hop in command["next_hops"]}
        shares = {h: kbps for h, kbps in hops.items() if h not in self._down and h != came_from}
        spare = [h for h in command["fallbacks"] if h not in self._down and h != came_from]
        if hops and spare and not shares:
            shares[spare[0]] = sum(hops.values())
        return shares

    def _next_offer(self, command: dict) -> dict | None:
        """Deficit round robin: a batch goes to the hop that is furthest behind its share."""
        deficit = self._deficit_bits
        for batch in self.flash.batches:
            if batch.is_kept or batch.hops >= _MOST_HOPS or self._awaits_ack(batch):
                continue
            shares = self._shares(command, batch.came_from)
            if command["keep_kbps"]:
                shares[_KEEP] = command["keep_kbps"]
            for hop, kbps in shares.items():
                deficit[hop] = deficit.get(hop, 0) + batch.bits * kbps / sum(shares.values())
            if shares:
                hop = max(shares, key=lambda name: deficit[name])
                deficit[hop] -= batch.bits
                batch.is_kept = hop == _KEEP
                if not batch.is_kept:
                    return {"hop": hop, "batch": batch, "reports": []}
        # Reports follow the data, so that they say what is left.
        for hop in self._shares(command, "") if self._unsent else ():
            self._note_own_report()
            return {"hop": hop, "batch": None, "reports": list(self._unsent)[:8]}
        return None

    def _relay(self, command: dict) -> None:
        """One frame at a time is offered, until it is answered."""
        if (offer := self._offer) and self._ticks_ms < offer["until_ms"]:
            return
        if offer and offer["tries"] == _TRIES:
            self._down.add(offer["hop"])
            offer = self._offer = None
        if offer and offer["batch"] and offer["batch"] not in self.flash.batches:
            offer = self._offer = None  # the vehicle has taken it
        if not offer:
            if not (self._has_work and (offer := self._next_offer(command))):
                self._has_work = False
                return
            self._attempt += 1
            offer.update(ask=[self.boot_id, self._attempt], tries=0)
        frame, payload, batch = {"ask": offer["ask"]}, b"", offer["batch"]
        reports = [self._reports[name] for name in offer["reports"]]
        frame["reports"] = [[self.now_ms - at_ms, report] for at_ms, report in reports]
        if batch:
            header, payload = self.flash.load(batch) or ({}, b"")
            offset_ms = self._offset_of(batch.offset_ms)
            at_ms = None if offset_ms is None else batch.at_ms + offset_ms
            frame["batch"] = [header.get("key"), self.now_ms - batch.at_ms, at_ms, batch.hops]
        self._offer, wait_ms = offer, self._slot_ms * 1000 // self._pace
        if (payload or not batch) and self._ask(offer["hop"], frame, payload):
            offer["tries"] += 1
            wait_ms = self._config["reply_ms"] + 8 * len(payload) // self._config["radio_kbps"]
        offer["until_ms"] = self._board.ticks_ms() + int(wait_ms)

    def _hear(self, frame: dict, payload: bytes) -> None:
        sender, offer = str(frame["from"]), self._offer
        if "clock" in frame:
            time_ms, age_ms, pace = (int(_amount(number)) for number in frame["clock"])
            if self._set_ms is None or self.now_ms - age_ms > self._set_ms + self._slot_ms:
                self._set_clock(time_ms, age_ms, pace or 1000)
        self._adopt(frame.get("commands", []), is_first_hand=False)
        for age_ms, report in frame.get("reports", ()):
            name, at_ms = str(report["sensor_id"]), self.now_ms - int(age_ms)
            if name not in self._reports or at_ms > self._reports[name][0] + self._slot_ms:
                self._reports[name], self._has_work = (at_ms, report), True
                self._unsent.add(name)
        if "ask" in frame:
            answer = {"answers": frame["ask"], "is_taken": self._take(sender, frame, payload)}
            if self._period_of(sender) > frame["period"] and sender in self._behind(self.id):
                answer["commands"] = self._commands_for(sender)
            self._transmit(sender, answer)
        elif "answers" in frame:
            self._links.setdefault(sender, [0, 0])[1] += 1
            self._has_work = True
            (self._down.discard if frame["is_taken"] else self._down.add)(sender)
            if offer and frame["answers"] == offer["ask"]:
                self._offer = None
                if frame["is_taken"]:
                    self.flash.drop(offer["batch"])
                    self._unsent -= set(offer["reports"])

    def _take(self, sender: str, frame: dict, payload: bytes) -> bool:
        """Whether a neighbour's batch is on our flash. Without one, whether there is room."""
        if frame.get("reports") or self._taken.get(sender) == frame["ask"]:
            return True  # reports need no room, and a repeat means that our answer was lost
        if not self._can_take(8 * len(payload) or 8, self._config["rx_j_per_kbit"]):
            return False
        if payload:
            (name, boot_id, seq), age_ms, sensed_ms, hops = frame["batch"]
            at_ms = self.now_ms - int(age_ms)
            offset_ms = self._offset_of(None if sensed_ms is None else int(sensed_ms) - at_ms)
            key, hops = [str(name), int(boot_id), int(seq)], int(hops) + 1
            header = {"key": key, "at_ms": at_ms, "offset_ms": offset_ms}
            if not (batch := self.flash.add(header, payload)):
                return False
            batch.came_from, batch.hops = sender, hops
            self._taken[sender], self._has_work = frame["ask"], True
        return True
