"""The vehicle's end of the sensors' radio, with a broker of its own if it is asked to run one."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager

from mdg_ros.graph.broker import Mosquitto
from mdg_ros.nodes.context import NodeContext
from mdg_ros.nodes.runner import NodeRunner


@contextmanager
def running(context: NodeContext) -> Iterator[NodeRunner]:
    with ExitStack() as stack:
        runner = NodeRunner(context)
        if config := context.values["mosquitto_config"]:
            broker = stack.enter_context(closing(Mosquitto(config)))
            runner.on_heartbeat.append(broker.keep_running)
        runner.add_roles()
        yield runner
