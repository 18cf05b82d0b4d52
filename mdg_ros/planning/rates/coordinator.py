"""The coordinator's side of distributed ADMM. The package's docstring shows the call sequence."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.planning.rates.agent import PATIENCE
from mdg_ros.planning.rates.bound import dual_bound
from mdg_ros.planning.rates.messages import Call, Proposal
from mdg_ros.planning.rates.network import Network, Traffic
from mdg_ros.planning.rates.problem import Flows, RateProblem
from mdg_ros.planning.rates.repair import allowances, drain, fewest_hops, trim, utility
from mdg_ros.planning.rates.sharing import share, with_pass_allowances
from mdg_ros.planning.rates.step import RELAXATION
from mdg_ros.planning.rates.tidy import tidy

TOLERANCE = 0.006
MAX_ROUNDS = 200
K = dict(l=1.0, u=1.0, mode=0, lo=0.1, e=1.0, b=0.5, fe=1.0)


@dataclass(frozen=True)
class Round:
    """How one round ended (the paper's Fig. 14)."""

    violation: float
    """The imbalance that the agreed link flows leave at the sensors, over all that they sense."""
    proposed_fair_rate_kbps: float
    """Of the sensors' own rates, which need not be feasible yet."""
    fair_rate_kbps: float
    """Of the best feasible plan so far."""
    bound_kbps: float
    """No plan has a higher fair rate."""
    relayed_kbps: float
    """Sensor to sensor, over all links."""
    uploaded_kbps: float
    """Sensor to sink, at stops and in passing."""
    passing_kbps: float
    """The part of that which the segments' time is given to."""


class Coordinator:
    """Keeps the uploads, their prices and the penalties from period to period."""

    def __init__(
        self, heuristic: bool = False, tolerance: float = TOLERANCE, max_rounds: int = MAX_ROUNDS
    ) -> None:
        self._heuristic, self._tolerance, self._max_rounds = heuristic, tolerance, max_rounds
        self._warm = np.zeros((4, 0))
        self.history: list[Round] = []
        self.messages, self.bytes, self.radio_j = 0, 0, 0.0

    def begin(self, period: int, problem: RateProblem) -> Call | None:
        """The first call, or None if no sensor can be served."""
        self._origin = np.arange(len(problem.windows))
        if self._heuristic:
            problem, self._origin = with_pass_allowances(problem)
        self._network = network = Network(problem)
        self._period, self.history = period, []
        self.messages, self.bytes, self.radio_j = 0, 0, 0.0
        self._call: Call | None = None
        if not network.size:
            return None
        count = len(problem.site.ids)
        if self._warm.shape[1] != count:
            self._warm = np.zeros((4, count))
        self._index = dict(zip(network.sensors.tolist(), range(network.size), strict=True))
        self._best, self._slots = fewest_hops(network)
        self._bound = utility(network.top_rate)
        self._heard_round = np.full(network.size, -1)
        self._said = np.stack([self._best.rate, self._best.upload, np.zeros(network.size)])
        self._arc_flow = np.concatenate([self._best.link, -self._best.link])
        self._arc_price = np.zeros(len(network.tail))
        self._arcs = [[] for _ in range(network.size)]
        order = np.lexsort((network.head, network.tail))
        self._arcs = np.split(
            order, np.searchsorted(network.tail[order], np.arange(1, network.size))
        )
        self._active = np.zeros(count, bool)
        self._active[network.sensors] = True
        self._upload, self._price, self._rho, self._rhou = self._warm[:, network.sensors]
        cold = self._rho == 0
        self._rho = np.where(cold, K.get("r0", 1) / np.minimum(network.top_rate, 1) ** 2, self._rho)
        self._rhou = np.where(cold, self._rho * K.get("u0", 1), self._rhou)
        self._upload = np.where(cold, self._best.upload, self._upload) * network.uploads
        return self._open_round()

    def hear(self, proposal: Proposal) -> None:
        if self._call is None or proposal.period != self._period:
            return
        i = self._index.get(proposal.sensor)
        if i is None or proposal.round <= self._heard_round[i]:
            return
        self._heard_round[i] = proposal.round
        self._said[:, i] = proposal.rate, proposal.upload, proposal.relay_price
        a = self._active[proposal.neighbours]
        self._arc_flow[self._arcs[i]] = proposal.flow[a]
        self._arc_price[self._arcs[i]] = proposal.price[a]

    @property
    def missing(self) -> list[int]:
        return self._network.sensors[self._heard_round < len(self.history)].tolist()

    def advance(self) -> Call | None:
        network = self._network
        rate, upload, relay_price = self._said
        wanted = self._upload + RELAXATION * (upload - self._upload) + self._price / self._rhou
        wanted *= network.uploads
        shares = share(network, wanted, 1 / self._rhou, network.limits.max_upload)
        self._upload, self._price = shares.upload, (wanted - shares.upload) * self._rhou
        bound, tree = dual_bound(network, relay_price, self._price, shares.pool_price)
        self._bound = min(self._bound, bound)
        L = len(network.low)
        link = (self._arc_flow[:L] - self._arc_flow[L:]) / 2
        slots = allowances(network, shares.slots)
        allowance = network.per_sensor(slots)
        t = Traffic(rate, link, np.minimum(upload, allowance))
        repaired = trim(network, drain(network, t, tree), allowance)
        if utility(repaired.rate) > utility(self._best.rate):
            self._best, self._slots = repaired, slots
        u = network.unit_kbps
        self.history.append(
            Round(
                float(np.abs(rate - network.net_sent(link) - self._upload).sum() / rate.sum()),
                math.exp(utility(rate)) * u,
                math.exp(utility(self._best.rate)) * u,
                math.exp(self._bound) * u,
                float(np.abs(link).sum() * u),
                float(self._upload.sum() * u),
                0.0,
            )
        )
        self._adapt(rate, link, tree, relay_price)
        self._warm[:, network.sensors] = self._upload, self._price, self._rho, self._rhou
        if (
            self._bound - utility(self._best.rate) <= self._tolerance
            or len(self.history) >= self._max_rounds
        ):
            self._call = None
            return None
        return self._open_round()

    def _adapt(self, rate, link, tree, relay_price):
        network = self._network
        sent = (
            np.bincount(network.tail, np.maximum(self._arc_flow, 0), network.size) + self._said[1]
        )
        if K["mode"] == 0:
            t = tu = np.ones(network.size)
        elif K["mode"] == 1:
            t = tu = 1 / (rate * rate ** (1 - K["fe"]) * sent ** K["fe"])
        elif K["mode"] == 2:
            t = tu = (tree.cost + relay_price + K["lo"] / rate) / (
                rate ** (1 - K["fe"]) * sent ** K["fe"]
            )
        b = K["b"]
        self._rho = self._rho ** (1 - b) * (K["l"] * t) ** b
        self._rhou = self._rhou ** (1 - b) * (K["u"] * tu) ** b

    def flows(self) -> Flows:
        if not self._network.size:
            return Flows.silent(len(self._network.problem.site.ids))
        flows = tidy(self._network, self._best, self._slots)
        return replace(flows, upload_window=self._origin[flows.upload_window])

    def _open_round(self) -> Call:
        network = self._network
        arrays = np.zeros((3, self._warm.shape[1]))
        arrays[:, network.sensors] = (
            self._rho,
            self._rhou * network.uploads,
            self._price - self._rhou * self._upload,
        )
        self._call = Call(self._period, len(self.history), network.unit_kbps, *arrays)
        return self._call
