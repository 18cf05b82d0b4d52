from __future__ import annotations

from mdg_ros.mission.roles.data_collector import DataCollector
from mdg_ros.mission.store import Store
from mdg_ros.nodes.context import NodeContext
from mdg_ros.nodes.runner import NodeRunner


def main(context: NodeContext) -> None:
    runner = NodeRunner(context)
    runner.add(DataCollector(runner.port, runner.scenario, Store(context.folder.store)))
    runner.run()
