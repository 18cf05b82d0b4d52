"""Each module gives the sink one kind of vehicle: a function `make(host)`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from mdg_ros.mission.messages import ERROR, INFO
from mdg_ros.mission.role import Role
from mdg_ros.nodes.runner import NodeRunner

_DISCOVERY_BEATS = 6


@dataclass
class ConnectionCheck:
    """For `host.on_beat`."""

    runner: NodeRunner
    role: Role
    kind: str
    problem: Callable[[], str]
    all_clear: str
    _beats: int = 0
    _told: str = ""

    def __call__(self) -> None:
        self._beats += bool(self.runner.phase)
        if self._beats >= _DISCOVERY_BEATS and (problem := self.problem()) != self._told:
            self._told = problem
            self.role.notify(self.kind, problem or self.all_clear, ERROR if problem else INFO)
