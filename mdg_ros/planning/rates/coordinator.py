"""The coordinator's side of distributed ADMM. The package's docstring shows the call sequence."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.planning.rates.bound import Bound
from mdg_ros.planning.rates.fit import fit
from mdg_ros.planning.rates.guess import guess
from mdg_ros.planning.rates.inbox import Inbox
from mdg_ros.planning.rates.messages import Call, Proposal
from mdg_ros.planning.rates.network import Network, Traffic
from mdg_ros.planning.rates.problem import Flows, RateProblem
from mdg_ros.planning.rates.repair import allowances, drain, fewest_hops, utility
from mdg_ros.planning.rates.sharing import share, with_pass_allowances
from mdg_ros.planning.rates.step import RELAXATION
from mdg_ros.planning.rates.tidy import tidy

TOLERANCE = 0.009  # with what tidying may lose, this stays under 1%
MAX_ROUNDS = 200
_STALL_ROUNDS = 20
_ASTRAY = 0.7  # a factor of two in the fair rate

_FIRST_PENALTY = 0.3
_LEAST_PRICE = 0.2  # of a sensor's marginal utility
_ADAPTATION = 0.3
_SETTLING_ROUNDS = 50  # the penalties must come to rest for ADMM to be sure to converge


@dataclass(frozen=True)
class Round:
    """How one round ended (the paper's Fig. 14)."""

    violation: float
    """The imbalance that the agreed flows leave at the sensors, over all that they sense."""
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


class Coordinator:
    """Stands in for the windows, sets the penalties, repairs, and decides when to stop.

    It stops when the best plan is proved to be within `tolerance` of the optimal fair rate.
    `history`, `messages`, `bytes` and `radio_j` describe the current period.
    """

    def __init__(
        self, heuristic: bool = False, tolerance: float = TOLERANCE, max_rounds: int = MAX_ROUNDS
    ) -> None:
        self._heuristic, self._tolerance, self._max_rounds = heuristic, tolerance, max_rounds
        self._call: Call | None = None
        self._roles: list[list[int]] | None = None
        self.history: list[Round] = []

    def begin(self, period: int, problem: RateProblem) -> Call | None:
        """The first call, or None if no sensor can be served."""
        self._origin = np.arange(len(problem.windows))
        if self._heuristic:
            problem, self._origin = with_pass_allowances(problem)
        self._network = network = Network(problem)
        self._period, self._call, self.history = period, None, []
        self._best, self._slots = fewest_hops(network)
        self._inbox = Inbox(network, self._best)
        if not network.size:
            return None
        self._bound = Bound(network)

        roles = [network.sensors.tolist(), network.sensors[network.at_stop].tolist()]
        before, self._roles = self._roles, roles
        self._is_warm = before is not None
        if before is None:
            return self._start_cold()
        if before == roles:
            return self._open_round()
        start = guess(network)
        self._upload, self._price = start.traffic.upload, start.upload_price
        self._penalty = self._matched_penalty(start.traffic, start.send_price + start.relay_price)
        return self._open_round((start.traffic.link, start.link_price))

    def hear(self, proposal: Proposal) -> None:
        """Late, repeated and malformed proposals do no harm."""
        call = self._call
        if call and proposal.period == call.period and proposal.round <= call.round:
            self._inbox.add(proposal)

    @property
    def missing(self) -> list[int]:
        """The sensors whose answer to the open call is worth waiting for."""
        if self._call is None:
            return []
        return self._network.sensors[self._inbox.awaited(self._call.round)].tolist()

    def advance(self) -> Call | None:
        """End the round with what has been heard. Returns the next call, or None when done."""
        if self._call is None:
            return None
        network, number = self._network, self._call.round
        proposed, relay_price = self._inbox.proposed(number)

        penalty = self._penalty
        relaxed = self._upload + RELAXATION * (proposed.upload - self._upload)
        wanted = (relaxed + self._price / penalty) * network.uploads
        shares = share(network, wanted, 1 / penalty, network.limits.max_upload)
        self._upload, self._price = shares.upload, (wanted - shares.upload) * penalty

        tree = self._bound.tighten(relay_price, self._price, shares.pool_price)
        slots = allowances(network, shares.slots)
        allowance = network.per_sensor(slots)
        allowed = proposed._replace(upload=np.minimum(proposed.upload, allowance))
        fitted_price = self._fit(drain(network, allowed, tree), slots)
        self._bound.blend((relay_price + fitted_price) / 2, self._price, shares.pool_price)
        self._bound.lift()

        weight = _ADAPTATION / (1 + (number / _SETTLING_ROUNDS) ** 2)
        matched = self._matched_penalty(proposed, tree.cost + relay_price)
        self._penalty = self._penalty ** (1 - weight) * matched**weight
        gap = self._bound.value - utility(self._best.rate)
        if gap <= self._tolerance:
            self._share_again()
        self.history.append(self._summary(proposed))

        if gap <= self._tolerance:
            self._call = None
        elif len(self.history) >= self._max_rounds or self._is_stalled(number):
            self._call, self._roles = None, []  # no state to start the next period from
        elif self._is_warm and self._is_astray(proposed, gap):
            self._start_cold()
        else:
            self._open_round()
        return self._call

    def flows(self) -> Flows:
        """The best plan so far; before any answer, fewest-hop routing."""
        if not self._network.size:
            return Flows.silent(len(self._network.problem.site.ids))
        flows = tidy(self._network, self._best, self._slots)
        return replace(flows, upload_window=self._origin[flows.upload_window])

    @property
    def messages(self) -> int:
        return self._inbox.bill.messages

    @property
    def bytes(self) -> int:
        return self._inbox.bill.bytes

    @property
    def radio_j(self) -> float:
        """What sending and receiving those messages costs all sensors together."""
        return self._inbox.bill.radio_j

    def _fit(self, traffic: Traffic, slots: Floats) -> Floats:
        """Fit rates to these routes, and keep the plan if it is the best. Returns relay prices."""
        plan, price = fit(self._network, traffic, self._network.per_sensor(slots))
        if utility(plan.rate) > utility(self._best.rate):
            self._best, self._slots = plan, slots
        return price

    def _share_again(self) -> None:
        """The windows' time was shared by prices that had not settled, and may be to spare."""
        network, best = self._network, self._best
        sent = network.sent(best)
        wanted = best.upload * (sent + network.top_rate - best.rate) / sent
        shares = share(network, wanted, sent, network.limits.max_upload)
        self._fit(best, allowances(network, shares.slots))

    def _start_cold(self) -> Call:
        network, was_warm, self._is_warm = self._network, self._is_warm, False
        self._upload, self._price = self._best.upload, np.zeros(network.size)
        self._penalty = _FIRST_PENALTY / np.minimum(network.top_rate, 1) ** 2
        nothing = np.zeros(len(network.low))
        return self._open_round((nothing, nothing) if was_warm else None)

    def _is_astray(self, proposed: Traffic, gap: float) -> bool:
        """Wrong prices take longer to unlearn than right ones take to find."""
        off = abs(utility(proposed.rate) - utility(self._best.rate))
        return max(off, gap) > _ASTRAY

    def _matched_penalty(self, traffic: Traffic, price: Floats) -> Floats:
        """Price over flow: then a given relative error in either weighs the same."""
        sent = np.maximum(self._network.sent(traffic), traffic.rate)
        penalty = (price + _LEAST_PRICE / traffic.rate) / sent
        return np.minimum(penalty, 1e12 / np.minimum(self._network.top_rate, 1) ** 2)

    def _is_stalled(self, number: int) -> bool:
        """The gap may never close while the others plan without a silent sensor."""
        recent = [one.fair_rate_kbps for one in self.history[-_STALL_ROUNDS:]]
        is_flat = len(recent) == _STALL_ROUNDS and recent[-1] < 1.001 * recent[0]
        return is_flat and bool(self._inbox.silent(number).any())

    def _summary(self, proposed: Traffic) -> Round:
        unit_kbps = self._network.unit_kbps
        imbalance = proposed.rate - self._network.net_sent(proposed.link) - self._upload
        return Round(
            violation=float(np.abs(imbalance).sum() / proposed.rate.sum()),
            proposed_fair_rate_kbps=math.exp(utility(proposed.rate)) * unit_kbps,
            fair_rate_kbps=math.exp(utility(self._best.rate)) * unit_kbps,
            bound_kbps=math.exp(self._bound.value) * unit_kbps,
            relayed_kbps=float(np.abs(proposed.link).sum()) * unit_kbps,
            uploaded_kbps=float(self._upload.sum()) * unit_kbps,
        )

    def _open_round(self, start: tuple[Floats, Floats] | None = None) -> Call:
        network, penalty = self._network, self._penalty
        entries = np.zeros((3, len(network.problem.site.ids)))
        threshold = self._price - penalty * self._upload
        entries[:, network.sensors] = penalty, penalty * network.uploads, threshold
        flow, price = start or (np.zeros(0), np.zeros(0))
        self._call = Call(
            period=self._period,
            round=len(self.history),
            unit_kbps=network.unit_kbps,
            link_penalty=entries[0],
            upload_penalty=entries[1],
            upload_threshold=entries[2],
            guess_sensor=network.sensors[network.tail[: 2 * len(flow)]],
            guess_neighbour=network.sensors[network.head[: 2 * len(flow)]],
            guess_flow=np.concatenate([flow, -flow]),
            guess_price=np.concatenate([price, price]),
        )
        self._inbox.note_call(self._call)
        return self._call
