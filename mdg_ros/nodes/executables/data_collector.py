from __future__ import annotations

from mdg_ros.mission.roles.data_collector import DataCollector
from mdg_ros.mission.store import Store
from mdg_ros.nodes.host import Host
from mdg_ros.nodes.setup import Setup


def main(setup: Setup) -> None:
    host = Host(setup)
    host.add(DataCollector(host.port, host.scenario, Store(setup.folder.store)))
    host.run()
