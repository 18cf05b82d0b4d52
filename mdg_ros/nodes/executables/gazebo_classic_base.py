from __future__ import annotations

from contextlib import closing

from mdg_ros.nodes.context import NodeContext
from mdg_ros.nodes.runner import NodeRunner
from mdg_ros.simulation.base import SimulatedBase, step_s
from mdg_ros.simulation.gazebo.classic import ClassicRover


def main(context: NodeContext) -> None:
    runner, scenario = NodeRunner(context), context.scenario
    control_s = context.kind.step_s or step_s(scenario)
    with closing(ClassicRover(scenario, context.folder.state / "gazebo")) as rover:
        runner.add(SimulatedBase(runner.port, rover, control_s, scenario.settings.mission.period_s))
        runner.run()
