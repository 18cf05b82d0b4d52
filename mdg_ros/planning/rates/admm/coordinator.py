"""The coordinator's side of distributed ADMM. The package's docstring shows the call sequence."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from mdg_ros.arrays import Bools, Floats, Ints
from mdg_ros.planning.rates.admm.dual_bound import DualBound
from mdg_ros.planning.rates.admm.messages import AdmmCall, AdmmProposal
from mdg_ros.planning.rates.admm.proposals import MessageCost, ProposalBuffer
from mdg_ros.planning.rates.admm.sensor_step import RELAXATION
from mdg_ros.planning.rates.admm.warm_start import central_warm_start
from mdg_ros.planning.rates.admm.window_step import project_onto_windows, with_pass_allowances
from mdg_ros.planning.rates.min_relay import min_relay_flows
from mdg_ros.planning.rates.problem import Flows, RateProblem
from mdg_ros.planning.rates.repair import (
    allowances,
    fewest_hops,
    refit_rates,
    route_surplus,
    utility,
)
from mdg_ros.planning.rates.scaled import ScaledProblem, Traffic

TOLERANCE = 0.009  # with the 0.1% that `min_relay_flows` may lose, this makes 1%
MAX_ROUNDS = 200
_STALL_ROUNDS = 20
_FEW_MOVED = 0.01  # of the sensors: if no more join or leave the stops, the last flows still serve
_DIVERGING_GAP = 0.7  # a factor of two in the fair rate

_FIRST_PENALTY = 0.3
_LEAST_PRICE = 0.2  # of a sensor's marginal utility
_ADAPTATION = 0.3
_SETTLING_ROUNDS = 50  # the penalties must come to rest for ADMM to be sure to converge


@dataclass(frozen=True)
class Round:
    """How one round ended (the paper's Fig. 14)."""

    violation: float
    """The imbalance that the agreed flows leave at the sensors, over all that they sense."""
    fair_rate_kbps: float
    """Of the best feasible plan so far."""
    bound_kbps: float
    """No plan has a higher fair rate."""
    relayed_kbps: float
    """Sensor to sensor, over all links."""
    uploaded_kbps: float
    """Sensor to sink, at stops and in passing."""


class Coordinator:
    """Takes the windows' step, sets the penalties, repairs, and decides when to stop.

    It stops when the best plan is proved to be within `tolerance` of the optimal fair rate.
    `history` and `cost` describe the current period.
    """

    def __init__(
        self,
        fixed_pass_shares: bool = False,
        tolerance: float = TOLERANCE,
        max_rounds: int = MAX_ROUNDS,
        central_start: bool = True,
    ) -> None:
        """With `central_start`, it works out where to start whenever the tour's stops change."""
        self._fixed_pass_shares, self._central_start = fixed_pass_shares, central_start
        self._tolerance, self._max_rounds = tolerance, max_rounds
        self._call: AdmmCall | None = None
        self._topology: tuple[Ints, Bools] | None = None
        self.history: list[Round] = []

    def begin(self, period: int, problem: RateProblem) -> AdmmCall | None:
        """The first call, or None if no sensor can be served."""
        self._origin = np.arange(len(problem.windows))
        if self._fixed_pass_shares:
            problem, self._origin = with_pass_allowances(problem)
        self._scaled = scaled = ScaledProblem(problem)
        self._period, self._call, self.history = period, None, []
        self._best, self._pairs = fewest_hops(scaled)
        self._proposals = ProposalBuffer(scaled, self._best)
        if not scaled.size:
            return None
        self._bound = DualBound(scaled)

        before, self._topology = self._topology, (scaled.sensors, scaled.at_stop)
        self._is_warm = before is not None
        if before is None:
            return self._start_cold()
        if np.array_equal(before[0], scaled.sensors):
            if (before[1] != scaled.at_stop).mean() < _FEW_MOVED or not self._central_start:
                return self._open_round()
        elif not self._central_start:
            return self._start_cold()
        is_easy = self._bound.value - utility(self._best.rate) <= self._tolerance
        if is_easy or (start := central_warm_start(scaled)) is None:
            return self._start_cold()
        self._upload, self._price = start.traffic.upload, start.upload_price
        self._penalty = self._matched_penalty(start.traffic, start.receive_price)
        return self._open_round((start.traffic.link, start.link_price))

    def hear(self, proposal: AdmmProposal) -> None:
        """Late, repeated and malformed proposals do no harm."""
        call = self._call
        if call and proposal.period == call.period and proposal.round <= call.round:
            self._proposals.add(proposal)

    @property
    def missing(self) -> list[int]:
        """The sensors whose answer to the open call is worth waiting for."""
        if self._call is None:
            return []
        return self._scaled.sensors[self._proposals.awaited(self._call.round)].tolist()

    def advance(self) -> AdmmCall | None:
        """End the round with what has been heard. Returns the next call, or None when done."""
        if self._call is None:
            return None
        scaled, number = self._scaled, self._call.round
        proposed, relay_price = self._proposals.proposed(number)

        penalty = self._penalty
        relaxed = self._upload + RELAXATION * (proposed.upload - self._upload)
        wanted = (relaxed + self._price / penalty) * scaled.uploads
        shares = project_onto_windows(scaled, wanted, 1 / penalty, scaled.limits.max_upload)
        self._upload, self._price = shares.upload, (wanted - shares.upload) * penalty

        tree = self._bound.tighten(relay_price, self._price, shares.group_price)
        pairs = allowances(scaled, shares.pairs)
        allowance = scaled.per_sensor(pairs)
        allowed = proposed._replace(upload=np.minimum(proposed.upload, allowance))
        fitted_price = self._fit(route_surplus(scaled, allowed, tree), pairs)
        self._bound.blend((relay_price + fitted_price) / 2, self._price, shares.group_price)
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
            # It leaves no state to start the next period from.
            self._call, self._topology = None, (scaled.sensors[:0], scaled.at_stop[:0])
        elif self._is_warm and self._is_diverging(proposed, gap):
            self._start_cold()
        else:
            self._open_round()
        return self._call

    def flows(self) -> Flows:
        """The best plan so far; before any answer, fewest-hop routing."""
        flows = min_relay_flows(self._scaled, self._best, self._pairs)
        return replace(flows, upload_window=self._origin[flows.upload_window])

    @property
    def cost(self) -> MessageCost:
        return self._proposals.cost

    def _fit(self, traffic: Traffic, pairs: Floats) -> Floats:
        """Fit rates to these routes, and keep the plan if it is the best. Returns relay prices."""
        plan, price = refit_rates(self._scaled, traffic, self._scaled.per_sensor(pairs))
        if utility(plan.rate) > utility(self._best.rate):
            self._best, self._pairs = plan, pairs
        return price

    def _share_again(self) -> None:
        """Share the windows once more, since prices that had not settled may leave time unused."""
        scaled, best = self._scaled, self._best
        sent = scaled.sent(best)
        wanted = best.upload * (sent + scaled.top_rate - best.rate) / sent
        shares = project_onto_windows(scaled, wanted, sent, scaled.limits.max_upload)
        self._fit(best, allowances(scaled, shares.pairs))

    def _start_cold(self) -> AdmmCall:
        scaled, was_warm, self._is_warm = self._scaled, self._is_warm, False
        self._upload, self._price = self._best.upload, np.zeros(scaled.size)
        self._penalty = _FIRST_PENALTY / np.minimum(scaled.top_rate, 1) ** 2
        nothing = np.zeros(len(scaled.low))
        return self._open_round((nothing, nothing) if was_warm else None)

    def _is_diverging(self, proposed: Traffic, gap: float) -> bool:
        """A bad warm start converges more slowly than a cold start."""
        off = abs(utility(proposed.rate) - utility(self._best.rate))
        return max(off, gap) > _DIVERGING_GAP

    def _matched_penalty(self, traffic: Traffic, price: Floats) -> Floats:
        """A penalty of price / flow gives relative errors in the two the same weight."""
        sent = np.maximum(self._scaled.sent(traffic), traffic.rate)
        penalty = (price + _LEAST_PRICE / traffic.rate) / sent
        return np.minimum(penalty, 1e12 / np.minimum(self._scaled.top_rate, 1) ** 2)

    def _is_stalled(self, number: int) -> bool:
        """The gap may never close while the others plan without a silent sensor."""
        recent = [one.fair_rate_kbps for one in self.history[-_STALL_ROUNDS:]]
        is_flat = len(recent) == _STALL_ROUNDS and recent[-1] < 1.001 * recent[0]
        return is_flat and bool(self._proposals.silent(number).any())

    def _summary(self, proposed: Traffic) -> Round:
        unit_kbps = self._scaled.unit_kbps
        imbalance = proposed.rate - self._scaled.net_sent(proposed.link) - self._upload
        return Round(
            violation=float(np.abs(imbalance).sum() / proposed.rate.sum()),
            fair_rate_kbps=math.exp(utility(self._best.rate)) * unit_kbps,
            bound_kbps=math.exp(self._bound.value) * unit_kbps,
            relayed_kbps=float(np.abs(proposed.link).sum()) * unit_kbps,
            uploaded_kbps=float(self._upload.sum()) * unit_kbps,
        )

    def _open_round(self, start: tuple[Floats, Floats] | None = None) -> AdmmCall:
        scaled, penalty = self._scaled, self._penalty
        entries = np.zeros((3, len(scaled.problem.field.xy)))
        threshold = self._price - penalty * self._upload
        entries[:, scaled.sensors] = penalty, penalty * scaled.uploads, threshold
        flow, price = start or (np.zeros(0), np.zeros(0))
        self._call = AdmmCall(
            period=self._period,
            round=len(self.history),
            unit_kbps=scaled.unit_kbps,
            link_penalty=entries[0],
            upload_penalty=entries[1],
            upload_threshold=entries[2],
            guess_sensor=scaled.sensors[scaled.tail[: 2 * len(flow)]],
            guess_neighbour=scaled.sensors[scaled.head[: 2 * len(flow)]],
            guess_flow=np.concatenate([flow, -flow]),
            guess_price=np.concatenate([price, price]),
        )
        self._proposals.note_call(self._call)
        return self._call
