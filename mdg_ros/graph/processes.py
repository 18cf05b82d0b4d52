"""The processes that `mdg run` or a launch file starts on this machine, and their run folder."""

from __future__ import annotations

import json
import logging
import os
import re
import shlex
import shutil
import uuid
import zlib
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mdg_ros.errors import InputError
from mdg_ros.files import write_whole
from mdg_ros.graph.broker import carries_broker, check_broker
from mdg_ros.graph.fleet import check_links, remappings, values_by_vehicle, vehicles_here
from mdg_ros.graph.nodes import NODES, Process, all_processes
from mdg_ros.graph.parameters import DEFAULTS, Value, parameters_of, parse
from mdg_ros.graph.vehicles import check_vehicle, kind_of, with_mission_margins
from mdg_ros.mission.checkpoint import Checkpoint
from mdg_ros.mission.orders import OPERATOR_KEY
from mdg_ros.mission.run_folder import RunFolder
from mdg_ros.scenario.load import dump_scenario, load_scenario
from mdg_ros.scenario.model import Scenario, ros_name

_log = logging.getLogger(__name__)
_CREATING = ".creating"
# These work at every step of a tour. Waking a process for each would take longer than their work.
_GUESTS = ("simulated_base", "mobile_sink", "sensor_proxies", "data_collector", "store_merger")
# On loopback, Humble's Cyclone DDS has room for only ten processes.
_MORE_PARTICIPANTS = (
    "<CycloneDDS><Domain><Discovery><MaxAutoParticipantIndex>64</MaxAutoParticipantIndex>"
    "</Discovery></Domain></CycloneDDS>"
)


@dataclass(frozen=True)
class Graph:
    processes: tuple[Process, ...]
    namespace: str
    remappings: tuple[tuple[str, str], ...]
    """For a node in the mission's namespace."""
    environment: dict[str, str]
    folder: RunFolder
    scenario: Scenario
    is_isolated: bool
    """Nothing outside this graph takes part in it."""
    ros_options: tuple[str, ...]
    """For every node's `--ros-args`."""


def new_graph(scenario: Scenario, given: Mapping[str, Value], *, overwrite: bool = False) -> Graph:
    """Check the scenario and parameters, and only then create the run folder."""
    values = _values(given)
    scenario = with_mission_margins(scenario, values["vehicle"])
    graph = _describe(scenario, values)
    _check_hardware(graph, values)
    _create(graph.folder, scenario, overwrite)
    if values["part"] == "all":
        write_whole(graph.folder.state / "run-id", uuid.uuid4().hex)
    write_whole(graph.folder.state / "graph.json", json.dumps(dict(given)))  # last: see is_begun
    (graph.folder.path / _CREATING).unlink(missing_ok=True)
    return graph


def _create(folder: RunFolder, scenario: Scenario, overwrite: bool) -> None:
    """A marker tells what a power cut left half made from a user's own files."""
    marker = folder.path / _CREATING
    if marker.exists() and not (is_begun(folder.path) or folder.store.exists()):
        folder.scenario.unlink(missing_ok=True)
        shutil.rmtree(folder.state, ignore_errors=True)
    if not (folder.path.is_file() or folder.scenario.exists() or folder.state.exists()):
        write_whole(marker, "")
    try:
        folder.create(scenario, overwrite=overwrite)
    except InputError:
        if marker.exists():
            marker.unlink()
        raise


def is_begun(out: Path) -> bool:
    """Whether the folder holds a run of the ROS graph, with all that a resume needs."""
    return (RunFolder(out).state / "graph.json").is_file()


def namespace_of(given: Mapping[str, Any], out: Path, is_resumed: bool) -> str:
    return str(
        given.get("namespace", (earlier_values(out) if is_resumed else DEFAULTS)["namespace"])
    )


def earlier_values(out: Path) -> dict[str, Any]:
    """Every parameter, as the run in this folder last had it."""
    path = RunFolder(out).state / "graph.json"
    if not path.is_file():
        raise InputError(f"{out} holds no run of the ROS graph: there is nothing to resume")
    return _values(json.loads(path.read_text()))


def resumed_graph(out: Path, given: Mapping[str, Value], named: Scenario | None = None) -> Graph:
    """The graph that last ran in this folder, changed for good by what is `given` and `named`."""
    from mdg_ros.graph import amendment

    folder = RunFolder(out)
    folder.check_idle()
    before = earlier_values(out)
    values = _changed(before, {**given, "out": str(out)})
    amendment.finish_amendment(folder)
    scenario = old = load_scenario(folder.scenario)
    if named and with_mission_margins(named, before["vehicle"]).settings != old.settings:
        scenario = with_mission_margins(named, values["vehicle"])
    if is_amended := scenario is not old or amendment.is_finished(folder):
        amendment.check_amendment(folder, old, scenario)
    graph = _describe(scenario, dict(values))
    if is_amended or values["vehicle"] != before["vehicle"]:
        _check_hardware(graph, values)
    if is_amended:
        amendment.amend(folder, old, scenario)
    amendment.share_out_sensors(folder, scenario, values["proxy_processes"])
    changed = {name: value for name, value in values.items() if value != DEFAULTS[name]}
    write_whole(folder.state / "graph.json", json.dumps(changed))
    for process in graph.processes:
        if process.executable == "mobile_sink":
            await_operator(folder, process.name)
    return graph


def await_operator(folder: RunFolder, sink: str) -> None:
    """Make a sink that is not running forget its `start`."""
    with closing(Checkpoint(folder.checkpoint(sink))) as checkpoint:
        checkpoint.save(f"{sink}/{OPERATOR_KEY}", None)


def is_lockstep(values: Mapping[str, Any], scenario: Scenario) -> bool:
    can_step = kind_of(values["vehicle"]).lockstep and scenario.settings.gateway is None
    if values["clock"] == "lockstep" and not can_step:
        raise InputError(
            "clock is lockstep, but real vehicles and sensors do not wait for it: use clock ros"
        )
    return can_step and values["clock"] != "ros"


def mission_crc(scenario: Scenario, folder: RunFolder) -> int:
    """A checksum that all nodes of one mission share, on any machine. It keeps missions apart."""
    run_id = folder.state / "run-id"
    text = dump_scenario(scenario) + (run_id.read_text() if run_id.exists() else "")
    return zlib.crc32(text.encode())


def loopback_environment() -> dict[str, str]:
    """The variables that keep ROS traffic on this machine. Humble needs its own."""
    environment = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}
    if os.environ.get("ROS_DISTRO") != "humble":
        return environment
    # Cyclone reads a list, in which the user's later entries override ours.
    cyclone = ",".join(filter(None, [_MORE_PARTICIPANTS, os.environ.get("CYCLONEDDS_URI")]))
    _log.info(
        "The nodes stay on this machine. To see them from another terminal: export "
        "ROS_LOCALHOST_ONLY=1 CYCLONEDDS_URI=%s; ros2 daemon stop",
        shlex.quote(cyclone),
    )
    return environment | {"ROS_LOCALHOST_ONLY": "1", "CYCLONEDDS_URI": cyclone}


def nested(outer: str, name: str) -> str:
    """The full name of what is in the namespace `outer`, unless it begins with a slash."""
    parts = (name if name.startswith("/") else f"{outer}/{name}").split("/")
    return "/" + "/".join(filter(None, parts))


def ros_arguments(
    namespace: str, remappings: Iterable[tuple[str, str]], options: Iterable[str]
) -> list[str]:
    """Of two rules for one name ROS takes the first, so those in `options` win."""
    rules = [("__ns", nested("/", namespace)), *remappings]
    return ["--ros-args", *options, *(w for old, new in rules for w in ("-r", f"{old}:={new}"))]


def _check_hardware(graph: Graph, values: Mapping[str, Any]) -> None:
    scenario = graph.scenario
    check_vehicle(scenario, values["vehicle"], is_here=values["part"] in ("all", "vehicle"))
    speaker = "sensor_gateway" if carries_broker(scenario) else "sensor_proxy"
    if scenario.settings.gateway and any(p.executable == speaker for p in graph.processes):
        from mdg_ros.mission.mqtt.client import configured_client

        configured_client(scenario.settings.gateway)


def _values(given: Mapping[str, Value]) -> dict[str, Any]:
    values: dict[str, Any] = DEFAULTS | {name: parse(name, value) for name, value in given.items()}
    _check_names(values)
    return values


def _changed(before: Mapping[str, Any], given: Mapping[str, Value]) -> dict[str, Any]:
    values = _values({**before, **given})
    was, now = before["vehicle"], values["vehicle"]
    # A run keeps its clock, and leave to arm a simulator is not leave to arm a real vehicle.
    if kind_of(was).is_real != kind_of(now).is_real:
        raise InputError(
            f"{values['out']} holds a run with the vehicle {was}, which {now} cannot carry on, "
            "since only one of them is real: start a new run in another folder"
        )
    if "per_vehicle" not in given:  # or a single vehicle would keep what is withdrawn from all
        withdrawn = [
            f".{name}" for name in ("arm", "autostart") if name in given and not values[name]
        ]
        pairs = shlex.split(values["per_vehicle"])
        kept = (pair for pair in pairs if not pair.partition("=")[0].endswith(tuple(withdrawn)))
        values["per_vehicle"] = shlex.join(kept)
    return values


def _check_names(values: Mapping[str, Any]) -> None:
    for name in ("namespace", "cmd_vel_topic", "odom_topic"):
        if name == "namespace" and values[name] in ("", "/"):
            continue
        if not re.fullmatch(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", values[name], re.ASCII):
            raise InputError(f"{name} is {values[name]!r}: use letters, digits, _ and /")


def _describe(scenario: Scenario, values: dict[str, Any]) -> Graph:
    folder, kind = RunFolder(Path(values["out"]).absolute()), kind_of(values["vehicle"])
    count, part = values["proxy_processes"], values["part"]
    if count > len(scenario.ids):
        raise InputError(f"proxy_processes is {count}, but there are {len(scenario.ids)} sensors")
    if values["vehicles_here"] and part != "vehicle":
        raise InputError(
            "vehicles_here is for a graph that is split over machines: add part:=vehicle"
        )
    if part != "all" and values["clock"] == "auto":
        values["clock"] = "ros"  # in lockstep, a cut link would stop the vehicle's time
    lockstep = is_lockstep(values, scenario)
    if kind.is_real and values["time_scale"] not in (0, 1):
        raise InputError("time_scale would rush a real vehicle's mission: leave it out")
    namespace = nested("/", values["namespace"])
    whole_graph = all_processes(scenario, values["vehicle"], count)
    values |= {
        "scenario": str(folder.scenario),
        "out": str(folder.path),
        "processes": ",".join(process.name for process in whole_graph),
        "use_sim_time": (values["use_sim_time"] or kind.has_own_clock) and not lockstep,
    }

    proxies_here = _proxies_here(values["proxies_here"], count)
    by_vehicle, here = values_by_vehicle(scenario, values), vehicles_here(scenario, values)
    for name, own in by_vehicle.items():
        _check_names(own)
        ours = nested(nested(namespace, ros_name(name) if name else ""), "odom")
        if kind.driver == "nav2" and ours == own["nav2_odom_topic"]:
            raise InputError(
                f"in the namespace {namespace}, the vehicle nav2 would publish its pose on the "
                f"robot's own {ours}: choose another namespace, or name another nav2_odom_topic"
            )
        check_broker(scenario, own, is_here=part in ("all", "vehicle") and name in here)
    if kind.is_real and kind.driver == "mavlink" and part in ("all", "vehicle"):
        check_links([by_vehicle[name] for name in here])
    at_base = tuple(pair for each in by_vehicle.items() for pair in remappings(*each, at_base=True))
    is_composed = values["use_composition"] and lockstep and (part, kind) == ("all", kind_of("sim"))
    processes = []
    for process in reversed(whole_graph):
        if (its_part := NODES[process.executable].part) == "proxies":
            is_here = part != "vehicle" and process.parameters["proxy_process"] in proxies_here
        else:
            is_here = part in ("all", its_part) and (its_part == "base" or process.vehicle in here)
        if is_here:
            given, names = values, at_base
            if its_part == "vehicle":
                given = by_vehicle[process.vehicle]
                names = tuple(remappings(process.vehicle, given, at_base=False))
            own = {key: given[key] for key in (*parameters_of(process.executable), "use_sim_time")}
            own |= process.parameters
            is_guest = is_composed and process.node_name in _GUESTS
            processes.append(replace(process, parameters=own, remappings=names, is_guest=is_guest))
    is_isolated = part == "all" and not kind.is_real and values["localhost"]
    return Graph(
        tuple(processes),
        namespace,
        at_base,
        loopback_environment() if is_isolated else {},
        folder,
        scenario,
        is_isolated,
        ("--log-level", values["log_level"]),
    )


def _proxies_here(text: str, count: int) -> set[int]:
    if text in ("", "none"):
        return set() if text else set(range(count))
    if not re.fullmatch(r"\d+(,\d+)*", text) or max(map(int, text.split(","))) >= count:
        raise InputError(f"proxies_here is {text!r}: list numbers from 0 to {count - 1}, or none")
    return set(map(int, text.split(",")))
