"""The sink's node: the chosen vehicle's driver, its connection checks, and operator services."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import cast

from mdg_ros.mission.messages import ERROR, INFO
from mdg_ros.mission.role import Role
from mdg_ros.mission.roles.mobile_sink import MobileSink
from mdg_ros.nodes.context import NodeContext
from mdg_ros.nodes.runner import NodeRunner

_DISCOVERY_BEATS = 6


@contextmanager
def running(context: NodeContext) -> Iterator[NodeRunner]:
    runner = NodeRunner(context)
    driver = import_module(f"mdg_ros.nodes.drivers.{context.kind.driver}")
    sink = cast(MobileSink, runner.add_roles(vehicle=lambda: driver.make(runner))[0])

    for name in ("start", "pause", "resume", "return_home"):
        runner.add_trigger(name, getattr(sink.operator, name))
    if not context.lockstep:
        runner.on_heartbeat += [_clock_watchdog(runner, sink), sink.repeat_state]
    yield runner
    sink.orders.lapse()  # not after an exception, since a node that crashed carries on


def _clock_watchdog(runner: NodeRunner, sink: MobileSink) -> Callable[[], None]:
    """Every other time-out runs on mission time, which stands still if /clock does."""
    last_s = -1.0

    def check() -> None:
        nonlocal last_s
        if runner.now_s == last_s and sink.is_out:
            sink.vehicle.halt()
        last_s = runner.now_s

    return check


def add_check(runner: NodeRunner, role: Role, kind: str, why: Callable[[], str], ok: str) -> None:
    """Notify the operator whenever `why` gives a new problem, and with `ok` once it gives none."""
    beats, reported = 0, ""

    def check() -> None:
        nonlocal beats, reported
        beats += bool(runner.phase)
        if beats >= _DISCOVERY_BEATS and (problem := why()) != reported:
            reported = problem
            role.notify(kind, problem or ok, ERROR if problem else INFO)

    runner.on_heartbeat.append(check)
