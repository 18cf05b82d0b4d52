from __future__ import annotations

from mdg_ros.mission.roles.rate_optimizer import RateOptimizer
from mdg_ros.nodes.host import Host
from mdg_ros.nodes.setup import Setup


def main(setup: Setup) -> None:
    host = Host(setup)
    host.add(RateOptimizer(host.port, host.scenario))
    host.run()
