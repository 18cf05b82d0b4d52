from __future__ import annotations

from mdg_ros.nodes.context import NodeContext
from mdg_ros.nodes.monitor.publisher import Publisher
from mdg_ros.nodes.monitor.state import MonitorState
from mdg_ros.nodes.runner import NodeRunner


def main(context: NodeContext) -> None:
    runner = NodeRunner(context)
    monitor = MonitorState(runner.port, context.scenario)
    publisher = Publisher(runner.node, monitor, runner.timeline)
    runner.add(monitor)
    runner.on_heartbeat.append(publisher)
    runner.run()
    publisher.finish()
