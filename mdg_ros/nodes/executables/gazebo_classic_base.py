from __future__ import annotations

from contextlib import closing

from mdg_ros.nodes.host import Host
from mdg_ros.nodes.setup import Setup
from mdg_ros.vehicles.gazebo.classic import ClassicRover
from mdg_ros.vehicles.simulated import SimulatedBase, step_s


def main(setup: Setup) -> None:
    host, scenario = Host(setup), setup.scenario
    control_s = setup.kind.step_s or step_s(scenario)
    with closing(ClassicRover(scenario, setup.folder.state / "gazebo")) as rover:
        host.add(SimulatedBase(host.port, rover, control_s, scenario.settings.mission.period_s))
        host.run()
