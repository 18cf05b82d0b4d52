from __future__ import annotations

from mdg_ros.mission.roles.rate_optimizer import RateOptimizer
from mdg_ros.nodes.context import NodeContext
from mdg_ros.nodes.runner import NodeRunner


def main(context: NodeContext) -> None:
    runner = NodeRunner(context)
    runner.add(RateOptimizer(runner.port, runner.scenario))
    runner.run()
