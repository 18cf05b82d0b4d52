from __future__ import annotations

from mdg_ros.mission.roles.trajectory_planner import TrajectoryPlanner
from mdg_ros.nodes.host import Host
from mdg_ros.nodes.setup import Setup


def main(setup: Setup) -> None:
    host = Host(setup)
    host.add(TrajectoryPlanner(host.port, host.scenario, setup.values["seconds"] or None))
    host.run()
