from __future__ import annotations

from mdg_ros.nodes.context import NodeContext
from mdg_ros.nodes.runner import NodeRunner
from mdg_ros.simulation.base import SimulatedBase, Unicycle, step_s


def main(context: NodeContext) -> None:
    runner = NodeRunner(context)
    scenario = runner.scenario
    period_s = scenario.settings.mission.period_s
    runner.add(SimulatedBase(runner.port, Unicycle(scenario), step_s(scenario), period_s))
    runner.run()
