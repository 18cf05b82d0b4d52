from __future__ import annotations

from mdg_ros.mission.roles.trajectory_planner import TrajectoryPlanner
from mdg_ros.nodes.context import NodeContext
from mdg_ros.nodes.runner import NodeRunner


def main(context: NodeContext) -> None:
    runner = NodeRunner(context)
    runner.add(TrajectoryPlanner(runner.port, runner.scenario, context.values["seconds"] or None))
    runner.run()
