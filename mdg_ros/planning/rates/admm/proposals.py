"""What the coordinator has heard from the sensors in one period, and the messages' cost."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from mdg_ros.arrays import Bools, Floats
from mdg_ros.planning.rates.admm.messages import MAX_SILENT_ROUNDS, AdmmCall, AdmmProposal
from mdg_ros.planning.rates.scaled import ScaledProblem, Traffic

_BYTES_PER_NUMBER = 8


@dataclass
class MessageCost:
    """One hop for each message: the way to and from the coordinator is not counted."""

    messages: int = 0
    bytes: int = 0
    radio_j: float = 0.0
    """What sending and receiving them costs all sensors together."""


class ProposalBuffer:
    def __init__(self, scaled: ScaledProblem, fallback: Traffic) -> None:
        """A sensor that says nothing is taken to want its `fallback` rate and upload."""
        self.cost = MessageCost()
        self._scaled, self._fallback = scaled, fallback
        self._index = dict(zip(scaled.sensors.tolist(), range(scaled.size), strict=True))
        self._latest: dict[int, AdmmProposal] = {}
        self._round = np.full(scaled.size, -1)
        self._listeners = np.bincount(scaled.tail, minlength=scaled.size).tolist()

    def note_call(self, call: AdmmCall) -> None:
        """Each sensor receives the header, its own entries and its neighbours' link penalties."""
        size, guessed = self._scaled.size, 4 * len(call.guess_flow)
        received = 6 * size + len(self._scaled.tail) + guessed
        self._charge(3 + 3 * len(call.link_penalty) + guessed, 0, received)

    def add(self, proposal: AdmmProposal) -> None:
        i = self._index.get(proposal.sensor)
        if i is None or proposal.round <= self._round[i] or not _is_sound(proposal):
            return
        self._latest[i], self._round[i] = proposal, proposal.round
        numbers = 6 + 3 * len(proposal.neighbours)
        self._charge(numbers, numbers, numbers * self._listeners[i])

    def silent(self, round_: int) -> Bools:
        return self._round < round_ - MAX_SILENT_ROUNDS

    def awaited(self, round_: int) -> Bools:
        return (self._round < round_) & ~self.silent(round_)

    def proposed(self, round_: int) -> tuple[Traffic, Floats]:
        """The latest rates, uploads and relay prices, and the mean of each link's two views."""
        scaled, silent = self._scaled, self.silent(round_)
        said = np.stack([self._fallback.rate, self._fallback.upload, 1 / scaled.power])
        heard = {i: p for i, p in self._latest.items() if not silent[i] and p.rate > 0}
        link = np.zeros(len(scaled.low))
        if heard:
            proposals = heard.values()
            said[:, list(heard)] = np.transpose(
                [(p.rate, p.upload, p.relay_price) for p in proposals]
            )
        if heard and len(link):
            count = len(scaled.problem.field.xy)
            own = np.repeat([p.sensor for p in proposals], [len(p.flow) for p in proposals])
            other = np.concatenate([p.neighbours for p in proposals])
            flow = np.concatenate([p.flow for p in proposals]) * np.sign(other - own)
            keys = scaled.sensors[scaled.low] * count + scaled.sensors[scaled.high]
            key = np.minimum(own, other) * count + np.maximum(own, other)
            at = np.minimum(np.searchsorted(keys, key), len(keys) - 1)
            link += np.bincount(at, flow * (keys[at] == key), len(keys)) / 2
        return Traffic(said[0], link, said[1] * scaled.uploads), said[2]

    def _charge(self, numbers: int, sent: int, received: int) -> None:
        costs, kbit = self._scaled.problem.field.costs, _BYTES_PER_NUMBER * 8 / 1000
        self.cost.messages += 1
        self.cost.bytes += numbers * _BYTES_PER_NUMBER
        self.cost.radio_j += kbit * (sent * costs.tx_j_per_kbit + received * costs.rx_j_per_kbit)


def _is_sound(proposal: AdmmProposal) -> bool:
    amounts = (proposal.rate, proposal.upload, proposal.relay_price)
    return (
        len(proposal.neighbours) == len(proposal.flow)
        and min(amounts) >= 0
        and math.isfinite(sum(amounts) + sum(proposal.flow.tolist()))
    )
