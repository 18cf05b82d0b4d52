from __future__ import annotations

from mdg_ros.nodes.host import Host
from mdg_ros.nodes.setup import Setup
from mdg_ros.vehicles.mavlink.checks import check
from mdg_ros.vehicles.mavlink.connection import Connection
from mdg_ros.vehicles.mavlink.stand_in.autopilot import StandIn, address


def main(setup: Setup) -> None:
    check(setup.scenario)
    host = Host(setup)
    link, firmware = Connection(f"udpout:{address(setup.folder.path)}"), setup.values["stand_in"]
    host.add(StandIn(host.port, host.scenario, link, firmware, lambda: host.timeline.time_scale))
    host.run()
