"""The mission in the standard types that RViz and other tools show."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mdg_ros.nodes.context import NodeContext


def main(context: NodeContext) -> None:
    from mdg_ros.nodes.monitor.publisher import Publisher
    from mdg_ros.nodes.monitor.state import MonitorState
    from mdg_ros.nodes.runner import NodeRunner

    runner = NodeRunner(context)
    state = MonitorState(runner.port, context.scenario)
    publisher = Publisher(runner.node, state, runner.timeline)
    runner.add(state)
    runner.on_heartbeat.append(publisher)
    runner.run()
    publisher.finish()
