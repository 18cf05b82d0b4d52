"""What a node is started with."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from mdg_ros.errors import InputError
from mdg_ros.files import demo_scenario
from mdg_ros.graph.nodes import NODES, default_name
from mdg_ros.graph.parameters import PARAMETERS, parameters_of, parse
from mdg_ros.graph.processes import is_lockstep
from mdg_ros.graph.vehicles import kind_of, with_mission_margins
from mdg_ros.mission.run_folder import RunFolder
from mdg_ros.scenario.load import load_scenario
from mdg_ros.scenario.model import ros_name


class NodeContext:
    """An executable's node, its declared parameters, its scenario and its run folder."""

    def __init__(self, command: list[str], is_interrupted: Callable[[], bool]) -> None:
        """`command` is the executable, and its arguments."""
        self.executable = executable = command[0]
        self.is_interrupted = is_interrupted
        self.node = Node(
            default_name(executable),
            namespace=str(PARAMETERS["namespace"].default),
            cli_args=command,
            use_global_arguments=False,  # which are those of the process's first node
        )
        self.values: dict[str, Any] = {}
        for name, parameter in parameters_of(executable).items():
            # Accept any type, so that `time_scale:=2` works and a bad value gets our message.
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
        self.vehicle = self._vehicle_name()
        self.lockstep = is_lockstep(self.values, self.scenario)
        self._folder_lock = self.folder.hold()

    def _vehicle_name(self) -> str:
        name, fleet = self.values.get("vehicle_name", ""), self.scenario.vehicles
        if NODES[self.executable].part == "vehicle" and name not in fleet:
            choices = (
                f"choose from {', '.join(fleet)}" if any(fleet) else "the scenario has no fleet"
            )
            raise InputError(f"vehicle_name is {name!r}: {choices}")
        if name and not self.node.get_namespace().endswith(f"/{ros_name(name)}"):
            raise InputError(f"start it in its vehicle's namespace: -r __ns:=/mdg/{ros_name(name)}")
        return name
