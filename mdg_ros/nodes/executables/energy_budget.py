from __future__ import annotations

from mdg_ros.mission.roles.energy_budget import EnergyBudget
from mdg_ros.nodes.context import NodeContext
from mdg_ros.nodes.runner import NodeRunner


def main(context: NodeContext) -> None:
    runner = NodeRunner(context)
    runner.add(EnergyBudget(runner.port, runner.scenario))
    runner.run()
