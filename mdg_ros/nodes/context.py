"""What every executable does first: make its node, declare its parameters, read the scenario."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from mdg_ros.errors import InputError
from mdg_ros.files import demo_scenario
from mdg_ros.graph.nodes import default_name
from mdg_ros.graph.parameters import PARAMETERS, parameters_of, parse
from mdg_ros.graph.processes import is_lockstep
from mdg_ros.graph.vehicles import kind_of, with_mission_margins
from mdg_ros.mission.run_folder import RunFolder
from mdg_ros.scenario.load import load_scenario


class NodeContext:
    def __init__(self, executable: str, is_interrupted: Callable[[], bool]) -> None:
        self.executable, self.is_interrupted = executable, is_interrupted
        namespace = str(PARAMETERS["namespace"].default)
        self.node = Node(default_name(executable), namespace=namespace)
        self.values: dict[str, Any] = {}
        for name, parameter in parameters_of(executable).items():
            # Any type is let in, so that `time_scale:=2` works and a wrong one gets our message.
            about = ParameterDescriptor(
                description=parameter.description, read_only=True, dynamic_typing=True
            )
            declared = self.node.declare_parameter(name, parameter.default, about)
            self.values[name] = parse(name, declared.value)
        if not self.values["out"]:
            raise InputError("no run folder: add --ros-args -p out:=DIR, the same for every node")
        self.folder = RunFolder(Path(self.values["out"]))
        self.kind = kind_of(self.values["vehicle"])
        scenario = load_scenario(self.values["scenario"] or demo_scenario())
        self.scenario = with_mission_margins(scenario, self.values["vehicle"])
        self.lockstep = is_lockstep(self.values, self.scenario)
        self._hold = self.folder.hold()
