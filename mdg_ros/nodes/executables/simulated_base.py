from __future__ import annotations

from mdg_ros.nodes.host import Host
from mdg_ros.nodes.setup import Setup
from mdg_ros.vehicles.simulated import SimulatedBase, Unicycle, step_s


def main(setup: Setup) -> None:
    host = Host(setup)
    scenario = host.scenario
    period_s = scenario.settings.mission.period_s
    host.add(SimulatedBase(host.port, Unicycle(scenario), step_s(scenario), period_s))
    host.run()
