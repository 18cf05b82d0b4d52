from __future__ import annotations

from mdg_ros.nodes.context import NodeContext
from mdg_ros.nodes.runner import NodeRunner
from mdg_ros.simulation.autopilot.stand_in import StandIn, address
from mdg_ros.vehicles.mavlink.checks import check
from mdg_ros.vehicles.mavlink.connection import Connection


def main(context: NodeContext) -> None:
    check(context.scenario)
    runner = NodeRunner(context)
    link, firmware = (
        Connection(f"udpout:{address(context.folder.path)}"),
        context.values["stand_in"],
    )
    runner.add(
        StandIn(runner.port, runner.scenario, link, firmware, lambda: runner.timeline.time_scale)
    )
    runner.run()
