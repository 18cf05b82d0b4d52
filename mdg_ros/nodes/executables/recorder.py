from __future__ import annotations

from mdg_ros.analysis.log import MissionLog, Scribe
from mdg_ros.analysis.outputs import write_outputs
from mdg_ros.nodes.host import Host
from mdg_ros.nodes.setup import Setup


def main(setup: Setup) -> None:
    host, log = Host(setup), MissionLog(setup.scenario)
    host.add(Scribe(host.port, log))
    host.run()
    if not host.is_done():
        host.spin_for(1.0)
    write_outputs(log, setup.folder)
