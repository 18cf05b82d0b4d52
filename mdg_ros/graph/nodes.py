"""The one description of the graph: its nodes, where each runs, and the roles that it holds.

`mdg simulate` builds them all in one process. `mdg run` and the launch files start them under
ROS. Roles are imported on use, so that a process loads only its own.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from mdg_ros.graph.broker import broker_of, carries_broker
from mdg_ros.graph.vehicles import KINDS, control_step_s, kind_of
from mdg_ros.mission.role import Port, Role
from mdg_ros.mission.run_folder import RunFolder, vehicle_store
from mdg_ros.mission.vehicle import OdomOrigin, Vehicle
from mdg_ros.scenario.model import Scenario, ros_name

if TYPE_CHECKING:
    from mdg_ros.mission.mqtt.router import MqttRouter
    from mdg_ros.mission.sensor_link import SensorLink
    from mdg_ros.mission.store import Store
    from mdg_ros.scenario.settings import GatewaySettings

R = TypeVar("R", bound=Role)


@dataclass(frozen=True)
class NodeInputs:
    """What a node's roles are built from, with ROS or without."""

    port: Port
    scenario: Scenario
    """On a fleet's vehicle, as that vehicle sees it."""
    values: Mapping[str, Any]
    """The node's ROS parameters."""
    store: Path
    sensor_port: Callable[[int], Port]
    time_scale: Callable[[], float] = lambda: 1.0
    vehicle: Callable[[], Vehicle] | None = None
    """Builds a vehicle that needs ROS. With None, the sink drives a base by `cmd_vel`."""
    in_process: bool = False
    """True in `mdg simulate`, which simulates the sensors even if the scenario has a gateway."""
    lockstep: bool = False

    @property
    def step_s(self) -> float:
        return control_step_s(self.scenario, self.values["vehicle"])

    def with_faults(self, role: type[R]) -> type[R]:
        if not self.scenario.settings.faults:
            return role
        from mdg_ros.simulation.faults import FAULTY

        return FAULTY[role]


def _mission_control(n: NodeInputs) -> list[Role]:
    from mdg_ros.mission.roles.mission_control import MissionControl

    roles: list[Role] = [MissionControl(n.port, n.scenario)]
    if n.scenario.settings.faults or n.scenario.settings.radio.loss:
        from mdg_ros.simulation.faults import FaultAnnouncer

        roles.append(FaultAnnouncer(n.port, n.scenario))
    return roles


def _energy_budget(n: NodeInputs) -> list[Role]:
    from mdg_ros.mission.roles.energy_budget import EnergyBudget

    return [EnergyBudget(n.port, n.scenario)]


def _trajectory_planner(n: NodeInputs) -> list[Role]:
    from mdg_ros.mission.roles.trajectory_planner import TrajectoryPlanner

    return [TrajectoryPlanner(n.port, n.scenario, n.values["seconds"] or None)]


def _rate_optimizer(n: NodeInputs) -> list[Role]:
    from mdg_ros.mission.roles.rate_optimizer import RateOptimizer

    return [n.with_faults(RateOptimizer)(n.port, n.scenario)]


def _sensor_proxy(n: NodeInputs) -> list[Role]:
    from mdg_ros.mission.contact_link import ContactLink
    from mdg_ros.mission.roles.proxy_router import ProxyRouter
    from mdg_ros.mission.roles.sensor_proxy import SensorProxy

    roles: list[Role] = []
    link: Callable[[Port, int], SensorLink] | None = None
    if n.in_process or n.scenario.settings.gateway is None:
        from mdg_ros.simulation.sensor import SimulatedSensor
        from mdg_ros.simulation.world import World

        link = partial(SimulatedSensor, world=World(n.scenario))
    elif not n.scenario.settings.radio.by_contact:
        from mdg_ros.mission.mqtt.sensor import MqttSensor

        roles.append(router := _mqtt_router(n))
        link = partial(MqttSensor, scenario=n.scenario, router=router)

    def link_to(port: Port, index: int) -> SensorLink:
        direct = link(port, index) if link else None
        if direct and not n.scenario.settings.radio.by_contact:
            return direct
        return ContactLink(port, index, n.scenario, direct)

    shares = proxy_shares(len(n.scenario.ids), n.values["proxy_processes"])
    ports = {i: n.sensor_port(i) for i in shares[n.values["proxy_process"]]}
    proxy = n.with_faults(SensorProxy)
    proxies = [proxy(port, n.scenario, i, link_to(port, i)) for i, port in ports.items()]
    return [*roles, ProxyRouter(n.port, n.scenario, proxies)]


def _simulated_base(n: NodeInputs) -> list[Role]:
    from mdg_ros.simulation.base import SimulatedBase, Unicycle

    return [SimulatedBase(n.port, n.scenario, Unicycle(n.scenario), n.step_s)]


def _gazebo_classic_base(n: NodeInputs) -> list[Role]:
    from mdg_ros.simulation.base import SimulatedBase
    from mdg_ros.simulation.gazebo.classic import ClassicRover

    rover = ClassicRover(
        n.scenario, RunFolder(Path(n.values["out"])).state / "gazebo" / ros_name(n.port.vehicle)
    )
    return [SimulatedBase(n.port, n.scenario, rover, n.step_s)]


def _autopilot_stand_in(n: NodeInputs) -> list[Role]:
    from mdg_ros.simulation.autopilot.stand_in import StandIn, address
    from mdg_ros.vehicles.mavlink.autopilots import check
    from mdg_ros.vehicles.mavlink.link import Connection

    check(n.scenario)
    link = Connection(f"udpout:{address(Path(n.values['out']), n.port.vehicle)}")
    return [StandIn(n.port, n.scenario, link, n.values["stand_in"], n.time_scale)]


def _mobile_sink(n: NodeInputs) -> list[Role]:
    from mdg_ros.mission.roles.mobile_sink import MobileSink
    from mdg_ros.vehicles.cmd_vel import CmdVelVehicle

    vehicle = n.vehicle() if n.vehicle else CmdVelVehicle(n.port, n.scenario, n.step_s)
    x_m, y_m = n.scenario.depot.tolist()
    origin = OdomOrigin(x_m, y_m, n.values["odom_yaw_rad"])
    autostart = n.values["autostart"] or not kind_of(n.values["vehicle"]).is_real
    roles = [n.with_faults(MobileSink)(n.port, n.scenario, vehicle, origin, autostart), vehicle]
    if any(fault.kind == "weak_battery" for fault in n.scenario.settings.faults):
        from mdg_ros.simulation.faults import WeakBattery

        roles.append(WeakBattery(n.port, n.scenario))
    return roles


def _data_collector(n: NodeInputs) -> list[Role]:
    from mdg_ros.mission.roles.bookkeeper import Bookkeeper
    from mdg_ros.mission.roles.data_collector import DataCollector, HandoverSender

    path, is_own = n.store, n.scenario.settings.hands_over
    if is_own and path.name != ":memory:":
        (path := vehicle_store(path, n.port.vehicle)).parent.mkdir(exist_ok=True)
    store = _store(n, path, has_faults=bool(n.scenario.settings.faults))
    keeper = (HandoverSender if is_own else Bookkeeper)(n.port, n.scenario, store)
    return [keeper, DataCollector(n.port, store, keeper.note)]


def _sensor_gateway(n: NodeInputs) -> list[Role]:
    if n.in_process:
        return []
    from mdg_ros.mission.mqtt.gateway import SensorGateway

    router = _mqtt_router(n, broker_of(n.scenario, n.values))
    return [router, SensorGateway(n.port, n.scenario, router)]


def _mqtt_router(n: NodeInputs, broker: GatewaySettings | None = None) -> MqttRouter:
    from mdg_ros.mission.mqtt.router import MqttRouter

    removed_ids = RunFolder(n.store.parent).removed_ids()
    return MqttRouter(n.port, n.scenario, n.time_scale, broker, removed_ids)


def _store_merger(n: NodeInputs) -> list[Role]:
    from mdg_ros.mission.roles.bookkeeper import Bookkeeper
    from mdg_ros.mission.roles.data_collector import StoreMerger

    store = _store(n, n.store, has_faults=False)
    keeper = Bookkeeper(n.port, n.scenario, store)
    return [keeper, StoreMerger(n.port, store, keeper.note, keeper.all_in)]


def _store(n: NodeInputs, path: Path, has_faults: bool) -> Store:
    from mdg_ros.mission.store import Store

    durable = not (n.in_process or n.lockstep)
    if not has_faults:
        return Store(path, durable=durable)
    from mdg_ros.simulation.faults import FaultyStore

    return FaultyStore(path, n.scenario, durable=durable)


@dataclass(frozen=True)
class NodeType:
    part: str
    """Where it runs in a graph that is split over machines: base, proxies or vehicle."""
    roles: Callable[[NodeInputs], list[Role]] = lambda inputs: []
    """Empty for the recorder and the monitor, which the runner sets up itself."""


NODES = {
    "recorder": NodeType("base"),
    "monitor": NodeType("base"),
    "mission_control": NodeType("base", _mission_control),
    "energy_budget": NodeType("base", _energy_budget),
    "trajectory_planner": NodeType("base", _trajectory_planner),
    "rate_optimizer": NodeType("base", _rate_optimizer),
    "sensor_proxy": NodeType("proxies", _sensor_proxy),
    "simulated_base": NodeType("vehicle", _simulated_base),
    "gazebo_classic_base": NodeType("vehicle", _gazebo_classic_base),
    "autopilot_stand_in": NodeType("vehicle", _autopilot_stand_in),
    "mobile_sink": NodeType("vehicle", _mobile_sink),
    "data_collector": NodeType("vehicle", _data_collector),
    "sensor_gateway": NodeType("vehicle", _sensor_gateway),
    "store_merger": NodeType("base", _store_merger),
}
"""Every kind of node, keyed by the name of its executable."""


@dataclass(frozen=True)
class Process:
    """One process of a graph."""

    name: str
    executable: str
    parameters: dict[str, Any]
    vehicle: str = ""
    """The fleet's vehicle that it is on. Its name then begins with that one's, and a slash."""
    remappings: tuple[tuple[str, str], ...] = ()
    is_guest: bool = False
    """It shares the process of `mission_control`."""

    @property
    def node_name(self) -> str:
        return self.name.rpartition("/")[2]

    def namespace(self, missions: str) -> str:
        return f"{missions}/{ros_name(self.vehicle)}" if self.vehicle else missions


def all_processes(
    scenario: Scenario, vehicle: str = "sim", proxy_processes: int = 1
) -> list[Process]:
    """Every process of a whole graph, wherever it runs."""
    found = []
    left_out = {kind.simulator for kind in KINDS.values()} - {kind_of(vehicle).simulator}
    if not scenario.settings.hands_over:
        left_out.add("store_merger")
    if not carries_broker(scenario):
        left_out.add("sensor_gateway")
    for executable in NODES:
        if executable == "sensor_proxy":
            for i in range(proxy_processes):
                name = default_name(executable) + f"_{i}" * (proxy_processes > 1)
                found.append(Process(name, executable, {"proxy_process": i}))
        elif executable in left_out:
            continue
        elif NODES[executable].part == "vehicle":
            found += [
                Process(process_name(executable, v), executable, {}, v) for v in scenario.vehicles
            ]
        else:
            found.append(Process(executable, executable, {}))
    return found


def process_name(node: str, vehicle: str) -> str:
    return f"{ros_name(vehicle)}/{node}" if vehicle else node


def proxy_names(ids: Sequence[str]) -> list[str]:
    """Valid ROS node names for these ids. An id that had to be changed also gets its index."""
    plain = [re.sub(r"[^A-Za-z0-9_]", "_", name)[:100] for name in ids]
    return [
        f"sensor_proxy_{name}" if name == ids[i] else f"sensor_proxy{i}_{name}"
        for i, name in enumerate(plain)
    ]


def proxy_shares(sensors: int, processes: int) -> list[list[int]]:
    """The sensors of each proxy process."""
    return [share.tolist() for share in np.array_split(np.arange(sensors), processes)]


def default_name(executable: str) -> str:
    return "sensor_proxies" if executable == "sensor_proxy" else executable
