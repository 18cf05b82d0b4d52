"""What the coordinator has heard from the sensors in one period, and what the talk has cost."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mdg_ros.arrays import Bools, Floats
from mdg_ros.planning.rates.messages import PATIENCE, Call, Proposal
from mdg_ros.planning.rates.network import Network, Traffic

_BYTES_PER_NUMBER = 8


@dataclass
class Bill:
    """One hop for each message: the way to and from the coordinator is not counted."""

    messages: int = 0
    bytes: int = 0
    radio_j: float = 0.0


class Inbox:
    def __init__(self, network: Network, fallback: Traffic) -> None:
        """A sensor that says nothing is taken to want its `fallback` rate and upload."""
        self.bill = Bill()
        self._network, self._fallback = network, fallback
        self._index = dict(zip(network.sensors.tolist(), range(network.size), strict=True))
        self._latest: dict[int, Proposal] = {}
        self._round = np.full(network.size, -1)
        self._listeners = np.bincount(network.tail, minlength=network.size).tolist()

    def note_call(self, call: Call) -> None:
        """Each sensor receives the header, its own entries and its neighbours' link penalties."""
        size, guessed = self._network.size, 4 * len(call.guess_flow)
        received = 6 * size + len(self._network.tail) + guessed
        self._charge(3 + 3 * len(call.link_penalty) + guessed, 0, received)

    def add(self, proposal: Proposal) -> None:
        i = self._index.get(proposal.sensor)
        if i is None or proposal.round <= self._round[i] or not _is_sound(proposal):
            return
        self._latest[i], self._round[i] = proposal, proposal.round
        numbers = 6 + 3 * len(proposal.neighbours)
        self._charge(numbers, numbers, numbers * self._listeners[i])

    def silent(self, round_: int) -> Bools:
        return self._round < round_ - PATIENCE

    def awaited(self, round_: int) -> Bools:
        return (self._round < round_) & ~self.silent(round_)

    def proposed(self, round_: int) -> tuple[Traffic, Floats]:
        """The latest rates, uploads and relay prices, and the mean of each link's two views."""
        network, silent = self._network, self.silent(round_)
        said = np.stack([self._fallback.rate, self._fallback.upload, 1 / network.power])
        heard = {i: p for i, p in self._latest.items() if not silent[i] and p.rate > 0}
        link = np.zeros(len(network.low))
        if heard:
            proposals = heard.values()
            said[:, list(heard)] = np.transpose(
                [(p.rate, p.upload, p.relay_price) for p in proposals]
            )
        if heard and len(link):
            count = len(network.problem.site.ids)
            own = np.repeat([p.sensor for p in proposals], [len(p.flow) for p in proposals])
            other = np.concatenate([p.neighbours for p in proposals])
            flow = np.concatenate([p.flow for p in proposals]) * np.sign(other - own)
            keys = network.sensors[network.low] * count + network.sensors[network.high]
            key = np.minimum(own, other) * count + np.maximum(own, other)
            at = np.minimum(np.searchsorted(keys, key), len(keys) - 1)
            link += np.bincount(at, flow * (keys[at] == key), len(keys)) / 2
        return Traffic(said[0], link, said[1] * network.uploads), said[2]

    def _charge(self, numbers: int, sent: int, received: int) -> None:
        costs, kbit = self._network.problem.site.costs, _BYTES_PER_NUMBER * 8 / 1000
        self.bill.messages += 1
        self.bill.bytes += numbers * _BYTES_PER_NUMBER
        self.bill.radio_j += kbit * (sent * costs.tx_j_per_kbit + received * costs.rx_j_per_kbit)


def _is_sound(proposal: Proposal) -> bool:
    amounts = (proposal.rate, proposal.upload, proposal.relay_price)
    return (
        len(proposal.neighbours) == len(proposal.flow)
        and min(amounts) >= 0
        and math.isfinite(sum(amounts) + sum(proposal.flow.tolist()))
    )
