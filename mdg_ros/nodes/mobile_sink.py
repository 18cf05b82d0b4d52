"""The sink, with the chosen vehicle's driver and the operator's services."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import cast

from std_srvs.srv import Trigger

from mdg_ros.mission.roles.mobile_sink import MobileSink
from mdg_ros.nodes.context import NodeContext
from mdg_ros.nodes.runner import NodeRunner


def main(context: NodeContext) -> None:
    runner = NodeRunner(context)
    driver = import_module(f"mdg_ros.nodes.drivers.{context.kind.driver}")
    sink = cast(MobileSink, runner.add_roles(vehicle=lambda: driver.make(runner))[0])
    commands = {
        "start": sink.start_tours,
        "pause": sink.pause,
        "resume": sink.resume,
        "return_home": sink.return_home,
    }
    for name, command in commands.items():
        runner.node.create_service(Trigger, f"~/{name}", partial(_serve, runner, command))
    runner.run()


def _serve(
    runner: NodeRunner,
    command: Callable[[], tuple[bool, str]],
    _: Trigger.Request,
    response: Trigger.Response,
) -> Trigger.Response:
    if runner.phase:
        runner.read_clock()
        response.success, response.message = command()
    else:
        response.message = "The mission has not begun: not every node is up yet."
    return response
