"""Starts a graph's processes, restarts those that die, and stops them in order."""

from __future__ import annotations

import fcntl
import json
import logging
import math
import os
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from mdg_ros.errors import MissionError
from mdg_ros.graph.companions import Companion
from mdg_ros.graph.forking import fork, preload
from mdg_ros.graph.lifeline import Lifeline, grace_s, stop_signals
from mdg_ros.graph.nodes import Process
from mdg_ros.graph.processes import Graph, await_operator, ros_arguments
from mdg_ros.graph.restarts import BAD_INPUT, GUEST, STAND_BY, STOPPED, BackOff
from mdg_ros.graph.shared_memory import free_dead_segments

_log = logging.getLogger(__name__)
_DOMAINS = range(30, 100)
_DISPLAY = "monitor"
_STAND_BY_S = 300.0
_LINGER_S = 60.0


def run_graph(
    graph: Graph, on_poll: Callable[[], None] = lambda: None, companions: Sequence[Companion] = ()
) -> bool:
    """Run until the mission ends (True), or a signal or a simulator's end stops it (False)."""
    environment = os.environ | graph.environment
    with ExitStack() as stack:
        if graph.is_isolated and not environment.get("ROS_DOMAIN_ID"):
            environment["ROS_DOMAIN_ID"] = str(stack.enter_context(free_domain()))
            _log.info("To watch: export ROS_DOMAIN_ID=%s", environment["ROS_DOMAIN_ID"])
        environment.setdefault("ROS_LOG_DIR", str(graph.folder.state / "log"))
        stop = threading.Event()
        for number in stop_signals():
            stack.callback(signal.signal, number, signal.signal(number, lambda *_: stop.set()))
        lifeline = stack.enter_context(closing(Lifeline(graph.folder.state)))
        graph.folder.stuck.unlink(missing_ok=True)
        preload()
        nodes: list[_Node] = []
        stack.callback(free_dead_segments)
        stack.callback(_stop_in_order, nodes)
        for process in graph.processes:
            if not process.is_guest:
                nodes.append(_Node(graph, process, environment | lifeline.environment))
        others = [(each, each.start(lifeline, environment)) for each in companions]

        ended_s, was_stuck = math.inf, False
        while not all(node.is_done for node in nodes):
            # Only once: nodes that are stuck again are more likely set up wrongly than unlucky.
            if not was_stuck and (was_stuck := graph.folder.stuck.exists()):
                _log.warning("The nodes have not all found each other: starting them again.")
                for node in nodes:
                    node.child.kill()
                    node.child.join()
            now_s = time.monotonic()
            if any(node.is_done and node.executable == "mission_control" for node in nodes):
                ended_s = min(ended_s, now_s)
            for node in nodes:
                node.tend(now_s, ended_s)
            for companion, child in others:
                if companion.is_needed and now_s < ended_s and child.poll() is not None:
                    if child.returncode:
                        raise _failure(graph, companion.name, child.returncode)
                    _log.warning("%s has ended, so the mission is stopped.", companion.name)
                    return False
            on_poll()
            if stop.wait(0.1):
                return False
    return True


class _Node:
    """One process of the graph, through all its restarts."""

    def __init__(self, graph: Graph, process: Process, environment: dict[str, str]) -> None:
        self._graph, self._process, self._environment = graph, process, environment
        self.executable, self.is_done = process.executable, False
        self._back_off, self._has_died = BackOff(), False
        self._due_s: float | None = None
        self._start()

    def tend(self, now_s: float, ended_s: float) -> None:
        """`ended_s` is when the mission ended, or infinity."""
        status, is_over = self.child.exitcode, now_s >= ended_s
        if status is None:
            if now_s > ended_s + _LINGER_S + grace_s(self.executable):
                self.child.kill()
            elif now_s > ended_s + _LINGER_S:  # it was down, and missed the end
                self.child.terminate()
        elif status == 0 or (is_over and (status == STOPPED or self.executable != "recorder")):
            self.is_done = True
        elif self._due_s is None:
            self._on_death(status, now_s, is_over)
        elif now_s >= self._due_s:
            self._start()

    def _on_death(self, status: int, now_s: float, is_over: bool) -> None:
        name, is_display = self._process.name, self.executable == _DISPLAY
        if self._stands_by and status == STOPPED:
            return self._start()
        delay_s = self._back_off.delay_s(now_s)
        # A node that refuses what it once took may only be waiting for a port or a device.
        is_refusal = status == BAD_INPUT and not (self._has_died or is_display)
        if is_refusal or (is_over and delay_s):
            raise _failure(self._graph, name, status)
        self._has_died = True
        if status == STOPPED and self.executable == "mobile_sink":
            await_operator(self._graph.folder, name)  # someone may have meant to stop the vehicle
        if is_display and delay_s and not self._stands_by:
            # The mission's start, and its clock in lockstep, wait for every process.
            _log.warning("%s keeps dying: it will show nothing for %.0f s.", name, _STAND_BY_S)
            return self._start(stands_by=True)
        when = f" in {delay_s:.0f} s" if delay_s else ""
        _log.warning("%s died (status %d): starting it again%s.", name, status, when)
        self._due_s = now_s + delay_s
        return None

    def _start(self, stands_by: bool = False) -> None:
        self._stands_by, self._due_s = stands_by, None
        standing_by = {STAND_BY: str(_STAND_BY_S)} if stands_by else {}
        free_dead_segments()
        self.child = fork(_command(self._graph, self._process), self._environment | standing_by)


@contextmanager
def free_domain() -> Iterator[int]:
    """A ROS domain that no other run of this user's has taken."""
    # Rotate, since DDS remembers a killed run's nodes for a while.
    first = os.getpid() % len(_DOMAINS)
    for domain in [*_DOMAINS[first:], *_DOMAINS[:first]]:
        with Path(tempfile.gettempdir(), f"mdg-domain-{os.getuid()}-{domain}").open("a") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield domain
            return
    raise MissionError("every ROS domain is taken by another run: set ROS_DOMAIN_ID")


def _command(graph: Graph, process: Process) -> list[str]:
    remappings = [("__node", process.node_name), *process.remappings]
    arguments = ros_arguments(process.namespace(graph.namespace), remappings, graph.ros_options)
    for name, given in process.parameters.items():
        arguments += ["-p", f"{name}:={json.dumps(given, ensure_ascii=False)}"]
    if process.executable == "mission_control":
        for guest in (each for each in reversed(graph.processes) if each.is_guest):
            arguments += [GUEST, *_command(graph, guest)]
    return [process.executable, *arguments]


def _failure(graph: Graph, name: str, status: int) -> MissionError:
    return MissionError(
        f"{name} failed (status {status}), so the mission was stopped. "
        f"What was collected is in {graph.folder.path}; --resume carries on"
    )


def _stop_in_order(nodes: list[_Node]) -> None:
    """Vehicles stop first. The recorder stops last, and needs time to write the report."""
    first = [node.child for node in nodes if node.executable == "mobile_sink"]
    last = [node.child for node in nodes if node.executable == "recorder"]
    others = [node.child for node in nodes if node.child not in first + last]
    for children, executable in ((first, "mobile_sink"), (others, ""), (last, "recorder")):
        for child in children:
            child.terminate()
        for child in children:
            child.join(grace_s(executable))
            child.kill()  # such as a planner in the middle of a search
            child.join()
