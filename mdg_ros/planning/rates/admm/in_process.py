"""Distributed ADMM in one process, over a radio that loses nothing."""

from __future__ import annotations

from dataclasses import dataclass

from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.rates.admm.agent import SensorAgent
from mdg_ros.planning.rates.admm.coordinator import Coordinator, Round
from mdg_ros.planning.rates.problem import Flows, RateProblem


@dataclass(frozen=True, eq=False)
class Solution:
    flows: Flows
    rounds: int
    messages: int
    bytes: int
    radio_j: float
    history: tuple[Round, ...]


def neighbours_of(field: FieldModel) -> list[list[int]]:
    found: list[list[int]] = [[] for _ in field.ids]
    for low, high in field.links.tolist():
        found[low].append(high)
        found[high].append(low)
    return found


class RateSolver:
    """Each call starts from where the last one ended. `heuristic` makes it `mdg-eh-h`."""

    def __init__(self, field: FieldModel, heuristic: bool = False) -> None:
        self._neighbours = neighbours_of(field)
        self._agents = [
            SensorAgent(sensor, others, field.costs, field.period_s)
            for sensor, others in enumerate(self._neighbours)
        ]
        self._coordinator = Coordinator(heuristic)
        self._period = -1

    def solve(self, problem: RateProblem) -> Solution:
        coordinator = self._coordinator
        self._period += 1
        for agent, budget_j in zip(self._agents, problem.budget_j, strict=True):
            agent.begin(self._period, budget_j, problem.field.costs)
        call = coordinator.begin(self._period, problem)
        while call is not None:
            for proposal in filter(None, [agent.answer(call) for agent in self._agents]):
                coordinator.hear(proposal)
                for other in self._neighbours[proposal.sensor]:
                    self._agents[other].hear(proposal)
            call = coordinator.advance()
        return Solution(
            flows=coordinator.flows(),
            rounds=len(coordinator.history),
            messages=coordinator.messages,
            bytes=coordinator.bytes,
            radio_j=coordinator.radio_j,
            history=tuple(coordinator.history),
        )
