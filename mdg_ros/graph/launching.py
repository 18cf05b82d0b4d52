"""The graph as a ROS 2 launch description. The files in launch/ are thin calls of this."""

from __future__ import annotations

import json
import shlex
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from ament_index_python import get_packages_with_prefixes
from launch.actions import DeclareLaunchArgument, EmitEvent, LogInfo, OpaqueFunction
from launch.events import Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import LaunchContext, LaunchDescription
from mdg_ros.analysis.summary import in_words
from mdg_ros.errors import InputError
from mdg_ros.files import config_folder
from mdg_ros.graph.nodes import Process
from mdg_ros.graph.parameters import PARAMETERS, Value, parse, parse_flag
from mdg_ros.graph.processes import Graph, new_graph, resumed_graph, should_restart
from mdg_ros.scenario.load import load_scenario

_SET_BY_GRAPH = ("processes", "proxy_process", "vehicle_name")
_LAUNCH_ARGUMENTS = {
    "method": ("", "best, mdg-eh, mdg-eh-h or wang; the scenario's if empty."),
    "seed": ("", "The scenario's if empty."),
    "set": ("", "Scenario keys to override, with spaces: 'mission.periods=2 radio.loss=0.1'."),
    "overwrite": ("false", "Replace what an earlier run left in out."),
    "resume": ("false", "Carry on with the mission in out."),
    "rviz": ("false", "Open RViz."),
}
Extras = Callable[[LaunchContext, Graph], Sequence[Any]]


def mission_description(
    defaults: Mapping[str, Value],
    *,
    example: str = "paper.yaml",
    arguments: Sequence[DeclareLaunchArgument] = (),
    choose: Callable[[LaunchContext], Mapping[str, Value]] = lambda context: {},
    extras: Extras = lambda context, graph: [],
) -> LaunchDescription:
    """`choose` sets parameters from the file's own `arguments`; `extras` adds other actions."""
    declared = {
        name: (str(defaults.get(name, parameter.default)), parameter.description)
        for name, parameter in PARAMETERS.items()
        if name not in _SET_BY_GRAPH
    }
    declared["out"] = ("", "The run folder; runs/DATE-TIME if empty.")
    declared["scenario"] = ("", f"The scenario's YAML file; config/{example} if empty.")
    declared |= _LAUNCH_ARGUMENTS

    def start(context: LaunchContext) -> list[Any]:
        given = {name: context.launch_configurations[name] for name in declared}
        if has_rviz := parse_flag("rviz", given["rviz"]):
            _check_rviz()
        graph = _graph(given, choose(context), example)
        actions = [_node(graph, process, 0) for process in graph.processes]
        if has_rviz:
            actions.append(rviz_node(graph.namespace, additional_env=graph.environment))
        return [LogInfo(msg=f"Run folder: {graph.folder.path}"), *actions, *extras(context, graph)]

    return LaunchDescription([*arguments, *declare(declared), OpaqueFunction(function=start)])


def declare(arguments: Mapping[str, tuple[str | None, str]]) -> Iterator[DeclareLaunchArgument]:
    """Launch arguments from a table of (default, description)."""
    for name, (default, description) in arguments.items():
        yield DeclareLaunchArgument(name, default_value=default, description=description)


def _graph(given: dict[str, str], chosen: Mapping[str, Value], example: str) -> Graph:
    values = {name: parse(name, text) for name, text in given.items() if name in PARAMETERS}
    values = {name: v for name, v in values.items() if v != PARAMETERS[name].default} | dict(chosen)
    out = Path(given["out"] or time.strftime("runs/%Y%m%d-%H%M%S"))
    if parse_flag("resume", given["resume"]):
        return resumed_graph(out, values)
    overrides = shlex.split(given["set"])
    overrides += [f"{key}={given[key]}" for key in ("method", "seed") if given[key]]
    scenario = load_scenario(given["scenario"] or config_folder() / example, overrides)
    for warning in scenario.warnings:
        print(f"warning: {warning}")
    overwrite = parse_flag("overwrite", given["overwrite"])
    return new_graph(scenario, values | {"out": str(out)}, overwrite=overwrite)


def _node(graph: Graph, process: Process, restarts: int) -> Node:
    def on_exit(event: Any, context: LaunchContext) -> Any:
        if context.is_shutdown:
            return None
        if should_restart(event.returncode, restarts):
            return _node(graph, process, restarts + 1)
        if event.returncode:
            return _shut_down(f"{process.name} failed, so the mission is stopped.")
        ended = context.get_locals_as_dict().get("mdg_ended", 0) + 1
        context.extend_globals({"mdg_ended": ended})
        if ended < len(graph.processes):
            return None
        return _shut_down(f"{_outcome(graph)}The mission is over: see {graph.folder.path}")

    return Node(
        package="mdg_ros",
        executable=process.executable,
        name=process.node_name,
        namespace=process.namespace(graph.namespace),
        parameters=[
            {k: ParameterValue(v, value_type=type(v)) for k, v in process.parameters.items()}
        ],
        remappings=list(process.remappings),
        additional_env=graph.environment,
        output="screen",
        on_exit=on_exit,
        sigterm_timeout="60" if process.name == "recorder" else "5",  # it writes the report
    )


def _outcome(graph: Graph) -> str:
    path = graph.folder.summary
    summary = json.loads(path.read_text()) if path.is_file() else {}
    return f"{in_words(summary, len(graph.scenario.ids))}\n" if "fair_share" in summary else ""


def _shut_down(reason: str) -> list[Any]:
    """End the whole launch, since simulators and RViz never exit by themselves."""
    return [LogInfo(msg=reason), EmitEvent(event=Shutdown(reason=reason))]


def _check_rviz() -> None:
    """Before any node starts: a missing package found later would leave the others running."""
    if "rviz2" not in get_packages_with_prefixes():
        raise InputError("RViz is not installed: install rviz2, or leave out rviz:=true")


def rviz_node(namespace: str, **options: Any) -> Node:
    _check_rviz()
    view = ["-d", str(config_folder() / "mdg.rviz")]
    return Node(package="rviz2", executable="rviz2", namespace=namespace, arguments=view, **options)
