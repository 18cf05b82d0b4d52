"""A simulated sensor's radio: what gets through, what that costs, and the duty cycle."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from mdg_ros.mission.messages import LinkCount
from mdg_ros.mission.sensor_link import PROBE_PACKETS, SHORT_PACKET_BITS
from mdg_ros.planning.field import DUTY_WINDOW_S
from mdg_ros.simulation.battery import Battery
from mdg_ros.simulation.world import World

PACKET_BITS = 1000
_FIRST_HELLOS, _LATER_HELLOS = 12, 4  # in a period
_ANSWER_DUTY_SHARE = 0.04
# Later hellos may take this share of the harvest, and any this share of the duty cycle.
_HELLO_ENERGY_SHARE, _HELLO_DUTY_SHARE = 0.001, 0.02


class Transceiver:
    def __init__(self, world: World, index: int, battery: Battery) -> None:
        self._world, self._index, self._battery = world, index, battery
        self._radio = world.scenario.settings.radio
        self._rng = np.random.default_rng([world.scenario.settings.seed, index])
        self._duty_bits = math.inf
        if (duty := self._radio.duty_cycle or 1.0) < 1:
            self._duty_bits = duty * DUTY_WINDOW_S * self._radio.rate_kbps * 1000
        self.sent: deque[tuple[float, float]] = deque()
        """Under a duty cycle: when it sent, and how many bits, over the last hour."""
        self.hellos, self._hello_j = 0, 0.0
        self.counts: dict[str, list[int]] = {}
        """By neighbour: the packets tried other than hellos, and all that were acknowledged."""

    @property
    def links(self) -> tuple[LinkCount, ...]:
        counts = self.counts.items()
        return tuple(LinkCount(name, self.hellos + tries, acks) for name, (tries, acks) in counts)

    def free_bits(self, now_s: float, for_data: bool = False) -> float:
        """What the duty cycle lets it send now. Data leaves some, so that it can still answer."""
        while self.sent and self.sent[0][0] <= now_s - DUTY_WINDOW_S:
            self.sent.popleft()
        return self._duty_bits * (1 - _ANSWER_DUTY_SHARE * for_data) - sum(
            [bits for _, bits in self.sent]
        )

    def transmit(self, now_s: float, air_bits: float, heard_bits: float = 0.0) -> bool:
        """Pay for sending and for hearing, unless the battery or the duty cycle forbids it."""
        if air_bits > self.free_bits(now_s) + 1e-6:
            return False
        if not self._battery.spend(self.cost_j(air_bits, heard_bits)):
            return False
        if self._duty_bits < math.inf:
            self.sent.append((now_s, air_bits))
        return True

    def cost_j(self, air_bits: float, heard_bits: float) -> float:
        return (
            self._radio.tx_j_per_kbit * air_bits + self._radio.rx_j_per_kbit * heard_bits
        ) / 1000

    def air_bits(self, bits: float, delivery: float) -> float:
        """The bits transmitted for this much data, with every packet sent until it gets through."""
        if delivery >= 1:
            return bits
        packets = math.ceil(bits / PACKET_BITS) or 1
        return bits * (1 + int(self._rng.negative_binomial(packets, delivery)) / packets)

    def probe(self, now_s: float, delivery: float) -> tuple[int, int]:
        """Send a few short packets; under a duty cycle, only until one gets through.

        Returns how many were tried, and how many got through.
        """
        tries = acks = PROBE_PACKETS
        if self._duty_bits < math.inf and delivery:
            first = int(self._rng.geometric(delivery))
            tries, acks = min(first, PROBE_PACKETS), int(first <= PROBE_PACKETS)
        elif delivery < 1:
            acks = int(self._rng.binomial(tries, delivery))
        return tries, acks * self.transmit(now_s, tries * SHORT_PACKET_BITS, SHORT_PACKET_BITS)

    def delivery_to(self, name: str, now_s: float) -> float:
        other = self._world.scenario.index.get(name)
        return 0.0 if other is None else self._world.link(self._index, other, now_s)

    def answers(self, name: str, now_s: float) -> bool:
        """Whether a neighbour can be reached. Finding that it cannot costs a few packets."""
        if self.delivery_to(name, now_s):
            return True
        self.probe(now_s, 0.0)
        self._count(name, PROBE_PACKETS, 0)
        return False

    def send_to(self, name: str, bits: int, now_s: float) -> bool:
        """To a neighbour that `answers`."""
        air_bits = self.air_bits(bits, self.delivery_to(name, now_s))
        if air_bits > self.free_bits(now_s, for_data=True) or not self.transmit(now_s, air_bits):
            return False
        packets = math.ceil(bits / PACKET_BITS)
        self._count(name, round(packets * air_bits / max(bits, 1)), packets)
        return True

    def say_hello(self, now_s: float, harvested_j: float) -> None:
        """A period's hellos. It pays here too for answering those of its neighbours."""
        world, ids = self._world, self._world.scenario.ids
        others = world.radio.neighbours[self._index]
        delivery = [world.link(self._index, other, now_s) for other in others]
        air_bits, heard_bits = (
            n * SHORT_PACKET_BITS for n in (1 + sum(delivery), 2 * sum(delivery))
        )
        self._hello_j += _HELLO_ENERGY_SHARE * harvested_j
        each_j = self.cost_j(air_bits, heard_bits)
        wanted = min(_LATER_HELLOS, self._hello_j // each_j) if self.hellos else _FIRST_HELLOS
        count = int(min(wanted, max(_HELLO_DUTY_SHARE * self._duty_bits / air_bits, 1)))
        if not count or not self.transmit(now_s, count * air_bits, count * heard_bits):
            return
        self.hellos += count
        self._hello_j = min(max(self._hello_j - count * each_j, 0.0), each_j)
        for other, acks in zip(others, self._rng.binomial(count, delivery).tolist(), strict=True):
            if acks:
                self._count(ids[other], 0, acks)

    def _count(self, name: str, tries: int, acks: int) -> None:
        counts = self.counts.setdefault(name, [0, 0])
        counts[0] += tries
        counts[1] += acks
