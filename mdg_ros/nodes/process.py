"""Runs the nodes of one process: its host, and any guests."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from importlib.util import find_spec

from mdg_ros.graph.restarts import STAND_BY
from mdg_ros.nodes.context import NodeContext
from mdg_ros.nodes.endpoints import wait_for_acks
from mdg_ros.nodes.runner import NodeRunner, executor


def run_nodes(commands: Sequence[list[str]], is_interrupted: Callable[[], bool]) -> None:
    """Each command is an executable and its arguments. The first is the host's."""
    runners: list[NodeRunner] = []
    try:
        with ExitStack() as stack:
            for command in commands:
                runners.append(stack.enter_context(_running(NodeContext(command, is_interrupted))))
            _spin(runners, is_interrupted)
    finally:
        # The last messages, above all a vehicle's stop, must be delivered before exit.
        wait_for_acks([each for runner in runners for each in runner.publishers], 1.0)


@contextmanager
def _running(context: NodeContext) -> Iterator[NodeRunner]:
    # Only executables that need more of ROS than topics have a module of their own.
    if find_spec(module := f"mdg_ros.nodes.{context.executable}") and STAND_BY not in os.environ:
        with import_module(module).running(context) as runner:
            yield runner
    else:
        runner = NodeRunner(context)
        runner.add_roles()
        yield runner


def _spin(runners: Sequence[NodeRunner], is_interrupted: Callable[[], bool]) -> None:
    """Until the mission ends, or a signal. The host stops last."""
    host, *guests = runners
    for guest in guests:
        host.host(guest)
    running = [runner for runner in reversed(runners) if not runner.has_missed_the_end]
    try:
        while host in running and not is_interrupted():
            executor().spin_once(host.spin_timeout_s())
            # Guests answer each other until they fall quiet, and only then report to the host.
            worked = {host}
            while (busy := [g for g in running[:-1] if g.has_mail]) and not is_interrupted():
                for guest in busy:
                    guest.work()
                worked.update(busy)
                executor().spin_once(0)
            for runner in [each for each in running if each in worked or each.must_report]:
                runner.process_pending()
                if runner.is_done():
                    running.remove(runner)
                    runner.finish()
    finally:
        for runner in running:
            runner.finish()
