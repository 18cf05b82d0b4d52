"""A rate problem as the solvers see it: only sensors that can be served, and rates about 1."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import connected_components, dijkstra

from mdg_ros.arrays import Floats, Ints
from mdg_ros.planning.rates.limits import Limits
from mdg_ros.planning.rates.problem import RateProblem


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


class Network:
    """Windows of one kind with the same sensors form a pool. A slot is a sensor in a pool."""

    def __init__(self, problem: RateProblem) -> None:
        site, costs = problem.site, problem.site.costs
        self.problem = problem
        self.sensors = _servable(problem)
        """The site's index of each sensor here."""
        self.size = len(self.sensors)
        index = np.full(len(site.ids), -1)
        index[self.sensors] = np.arange(self.size)
        ends = index[site.links]
        self.low, self.high = ends[(ends >= 0).all(axis=1)].T
        self.tail, self.head = np.r_[self.low, self.high], np.r_[self.high, self.low]

        pools: dict[tuple[bool, tuple[int, ...]], list[int]] = {}
        for number, window in enumerate(problem.windows):
            members = tuple(i for i in index[window.sensors].tolist() if i >= 0)
            if members and window.seconds > 0:
                pools.setdefault((window.is_stop, members), []).append(number)
        self.pool_windows = list(pools.values())
        self.pool_is_stop = np.array([is_stop for is_stop, _ in pools], bool)
        self.slot_sensor = np.array([i for _, members in pools for i in members], np.int64)
        self.slot_pool = np.repeat(np.arange(len(pools)), [len(members) for _, members in pools])
        self.uploads = np.bincount(self.slot_sensor, minlength=self.size) > 0
        """Which sensors the sink ever hears."""
        self.at_stop = self.per_sensor(1.0 * self.pool_is_stop[self.slot_pool]) > 0

        seconds = np.array([window.seconds for window in problem.windows])
        window_kbps = seconds * costs.radio_kbps / site.period_s
        pool_kbps = np.array([window_kbps[numbers].sum() for numbers in self.pool_windows])
        self.unit_kbps = 1.0
        if self.size:
            direct_kbps = site.direct_kbps(problem.budget_j)[self.sensors]
            typical_kbps = np.exp(np.log(direct_kbps).mean())
            self.unit_kbps = float(min(typical_kbps, pool_kbps.sum() / self.size))
        self.limits = Limits.of(costs, site.period_s, self.unit_kbps)
        self.power = site.power_w(problem.budget_j)[self.sensors] / self.limits.unit_w
        self.window_capacity = window_kbps / self.unit_kbps
        self.capacity = pool_kbps / self.unit_kbps
        self.top_rate = np.minimum(self.power, min(self.limits.max_rate, self.limits.airtime))

    def per_sensor(self, slot_values: Floats) -> Floats:
        return np.bincount(self.slot_sensor, slot_values, self.size).astype(float, copy=False)

    def per_pool(self, slot_values: Floats) -> Floats:
        return np.bincount(self.slot_pool, slot_values, len(self.capacity)).astype(float)

    def net_sent(self, link: Floats) -> Floats:
        return np.bincount(self.tail, np.concatenate([link, -link]), self.size).astype(float)

    def senders(self, link: Floats) -> Ints:
        return np.asarray(np.where(link > 0, self.low, self.high))

    def sent(self, traffic: Traffic) -> Floats:
        relayed = np.bincount(self.senders(traffic.link), np.abs(traffic.link), self.size)
        return relayed + traffic.upload

    def room(self, rate: Floats) -> Floats:
        """How much each sensor can relay while it senses at this rate."""
        by_energy = (self.power - rate) / self.limits.relay_cost
        return np.minimum(by_energy, (self.limits.airtime - rate) / 2)

    def cheapest(self, relay_price: Floats, upload_price: Floats) -> Tree:
        """Shortest paths when a unit pays each sensor that receives it, and the one uploading."""
        graph, payee = self._from_sink
        # A sparse matrix may drop an edge of weight zero.
        graph.data = np.maximum(np.concatenate([relay_price, upload_price])[payee], 1e-300)
        cost, parent = dijkstra(graph, indices=self.size, return_predecessors=True)
        return Tree(cost[:-1], parent[:-1])

    @cached_property
    def _from_sink(self) -> tuple[csr_matrix, Ints]:
        """Every hop reversed, and which of the relay prices, then upload prices, it costs."""
        last = np.flatnonzero(self.uploads)
        payee = np.concatenate([self.tail, self.size + last])
        ends = np.minimum(payee, self.size), np.concatenate([self.head, last])
        graph = csr_matrix((payee + 1.0, ends), shape=(self.size + 1,) * 2)
        return graph, graph.data.astype(np.int64) - 1


def _servable(problem: RateProblem) -> Ints:
    site = problem.site
    powered = site.power_w(problem.budget_j) > 0
    low, high = site.links[powered[site.links].all(axis=1)].T
    graph = csr_matrix((np.ones(len(low)), (low, high)), shape=(len(powered),) * 2)
    _, island = connected_components(graph, directed=False)
    heard = np.zeros(len(powered), bool)
    for window in problem.windows:
        if window.seconds > 0:
            heard[window.sensors] = True
    return np.flatnonzero(np.isin(island, island[heard & powered]))
