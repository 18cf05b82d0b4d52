"""Distributed ADMM in one process, over a radio that loses nothing."""

from __future__ import annotations

from dataclasses import dataclass

from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.rates.admm.agent import SensorAgent
from mdg_ros.planning.rates.admm.coordinator import Coordinator, Round
from mdg_ros.planning.rates.admm.proposals import MessageCost
from mdg_ros.planning.rates.problem import Flows, RateProblem


@dataclass(frozen=True, eq=False)
class Solution:
    flows: Flows
    cost: MessageCost
    history: tuple[Round, ...]

    @property
    def rounds(self) -> int:
        return len(self.history)


class RateSolver:
    """Each call starts from where the last one ended."""

    def __init__(self, field: FieldModel, coordinator: Coordinator | None = None) -> None:
        self._neighbours = field.radio.neighbours
        self._agents = [
            SensorAgent(sensor, others, field.costs, field.period_s)
            for sensor, others in enumerate(self._neighbours)
        ]
        self._coordinator = coordinator or Coordinator()
        self._period = -1

    def solve(self, problem: RateProblem) -> Solution:
        coordinator = self._coordinator
        self._period += 1
        for agent, budget_j in zip(self._agents, problem.budget_j, strict=True):
            agent.meet(self._neighbours[agent.sensor], problem.upload_tries.item(agent.sensor))
            agent.begin(self._period, budget_j, problem.field.costs)
        call = coordinator.begin(self._period, problem)
        while call is not None:
            proposals = [agent.answer(call) for agent in self._agents]
            for agent, own, others in zip(self._agents, proposals, self._neighbours, strict=True):
                if own:
                    coordinator.hear(own)
                for other in others:
                    if theirs := proposals[other]:
                        agent.hear(theirs)
            call = coordinator.advance()
        return Solution(coordinator.flows(), coordinator.cost, tuple(coordinator.history))
