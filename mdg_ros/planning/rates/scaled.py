"""A rate problem as the solvers see it: only sensors that can be served, and rates about 1."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from mdg_ros.arrays import Floats, Ints
from mdg_ros.planning.rates.problem import RateProblem, SensorLimits, limits_of


class Traffic(NamedTuple):
    rate: Floats
    link: Floats
    """Net flow from each link's `low` end to its `high` end."""
    upload: Floats
    """Per sensor, over all windows."""


class Tree(NamedTuple):
    """Each sensor's cheapest way to the sink."""

    cost: Floats
    parent: Ints
    """The next sensor, or the network's size for one that uploads."""


class ScaledProblem:
    """Windows of one kind with the same sensors form a group. A pair is one sensor in one group."""

    def __init__(self, problem: RateProblem) -> None:
        field, costs = problem.field, problem.field.costs
        self.problem = problem
        self.sensors = _servable(problem)
        """The field's index of each sensor here."""
        self.size = len(self.sensors)
        index = np.full(len(field.xy), -1)
        index[self.sensors] = np.arange(self.size)
        ends = index[field.radio.links]
        is_kept = (ends >= 0).all(axis=1)
        self.low, self.high = ends[is_kept].T
        retries = 1 / field.radio.link_delivery[is_kept] - 1
        self.send_load, self.receive_load = (
            costs.sender_share * retries,
            1 + (1 - costs.sender_share) * retries,
        )
        """The load that one unit over each link puts on its two ends."""
        self.upload_load = costs.sender_share * (problem.upload_tries[self.sensors] - 1)
        self.tail, self.head = np.r_[self.low, self.high], np.r_[self.high, self.low]

        groups: dict[tuple[bool, tuple[int, ...]], list[int]] = {}
        for number, window in enumerate(problem.windows):
            members = tuple(i for i in index[window.sensors].tolist() if i >= 0)
            if members and window.seconds > 0:
                groups.setdefault((window.is_stop, members), []).append(number)
        self.group_windows = list(groups.values())
        self.group_is_stop = np.array([is_stop for is_stop, _ in groups], bool)
        self.pair_sensor = np.array([i for _, members in groups for i in members], np.int64)
        self.pair_group = np.repeat(np.arange(len(groups)), [len(members) for _, members in groups])
        self.uploads = np.bincount(self.pair_sensor, minlength=self.size) > 0
        """Which sensors the sink ever hears."""
        self.at_stop = self.per_sensor(1.0 * self.group_is_stop[self.pair_group]) > 0

        heard = np.concatenate([index[:0], *(window.sensors for window in problem.windows)])
        tries, sizes = np.ones(len(problem.windows)), [len(w.sensors) for w in problem.windows]
        np.maximum.at(tries, np.repeat(np.arange(len(sizes)), sizes), problem.upload_tries[heard])
        seconds = np.array([w.seconds for w in problem.windows]) / tries
        window_kbps = seconds * costs.radio_kbps / field.period_s
        each_kbps = window_kbps.tolist()
        group_kbps = np.array([sum(each_kbps[w] for w in group) for group in self.group_windows])
        self.unit_kbps = 1.0
        if self.size:
            direct_kbps = field.direct_kbps(problem.budget_j)[self.sensors]
            typical_kbps = np.exp(np.log(direct_kbps).mean())
            self.unit_kbps = float(min(typical_kbps, group_kbps.sum() / self.size))
        self.limits: SensorLimits[Floats] = limits_of(
            costs, self.sensors, field.period_s, self.unit_kbps
        )
        self.power = field.power_w(problem.budget_j)[self.sensors] / self.limits.unit_w
        self.window_capacity = window_kbps / self.unit_kbps
        self.capacity = group_kbps / self.unit_kbps
        self.top_rate = np.minimum(
            self.power, np.minimum(self.limits.max_rate, self.limits.airtime)
        )

    def per_sensor(self, pair_values: Floats) -> Floats:
        return np.bincount(self.pair_sensor, pair_values, self.size).astype(float, copy=False)

    def per_group(self, pair_values: Floats) -> Floats:
        return np.bincount(self.pair_group, pair_values, len(self.capacity)).astype(float)

    def net_sent(self, link: Floats) -> Floats:
        return np.bincount(self.tail, np.concatenate([link, -link]), self.size).astype(float)

    def senders(self, link: Floats) -> Ints:
        return np.asarray(np.where(link > 0, self.low, self.high))

    def sent(self, traffic: Traffic) -> Floats:
        relayed = np.bincount(self.senders(traffic.link), np.abs(traffic.link), self.size)
        return relayed + traffic.upload

    def room(self, rate: Floats) -> Floats:
        """The load that each sensor can bear while it senses at this rate."""
        by_energy = (self.power - rate) / self.limits.relay_cost
        return np.minimum(by_energy, (self.limits.airtime - rate) / 2)

    def cheapest(self, relay_price: Floats, upload_price: Floats) -> Tree:
        """Shortest paths when a unit pays for each load that it causes, and for its upload."""
        graph, hop = self._from_sink
        received = relay_price[self.tail] * np.tile(self.receive_load, 2)
        sent = relay_price[self.head] * np.tile(self.send_load, 2)
        uploaded = (upload_price + relay_price * self.upload_load)[self.uploads]
        # A sparse matrix may drop an edge of weight zero.
        graph.data = np.maximum(np.concatenate([received + sent, uploaded])[hop], 1e-300)
        cost, parent = dijkstra(graph, indices=self.size, return_predecessors=True)
        return Tree(cost[:-1], parent[:-1])

    @cached_property
    def _from_sink(self) -> tuple[csr_matrix, Ints]:
        """Every hop reversed, and which of the arcs, then of the uploads, each entry is."""
        last = np.flatnonzero(self.uploads)
        ends = np.r_[self.tail, np.full(len(last), self.size)], np.r_[self.head, last]
        graph = csr_matrix((np.arange(len(ends[0])) + 1.0, ends), shape=(self.size + 1,) * 2)
        return graph, graph.data.astype(np.int64) - 1


def _servable(problem: RateProblem) -> Ints:
    field, heard = problem.field, np.zeros(len(problem.budget_j), bool)
    for window in problem.windows:
        if window.seconds > 0:
            heard[window.sensors] = True
    return np.flatnonzero(field.radio.connected(heard, field.power_w(problem.budget_j) > 0))
