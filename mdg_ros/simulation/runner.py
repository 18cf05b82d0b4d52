"""The whole mission in one process: the graph's roles on a local bus, with the built-in vehicle."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from mdg_ros.analysis.log import LogRecorder, MissionLog
from mdg_ros.graph.vehicles import with_mission_margins
from mdg_ros.mission.checkpoint import Checkpoint
from mdg_ros.mission.messages import FINISHED
from mdg_ros.mission.role import Port, Role
from mdg_ros.mission.roles.data_collector import DataCollector
from mdg_ros.mission.roles.energy_budget import EnergyBudget
from mdg_ros.mission.roles.mission_control import MissionControl
from mdg_ros.mission.roles.mobile_sink import MobileSink
from mdg_ros.mission.roles.proxy_router import ProxyRouter
from mdg_ros.mission.roles.rate_optimizer import RateOptimizer
from mdg_ros.mission.roles.sensor_proxy import SensorProxy
from mdg_ros.mission.roles.trajectory_planner import TrajectoryPlanner
from mdg_ros.mission.store import Store
from mdg_ros.mission.vehicle import OdomOrigin
from mdg_ros.scenario.model import Scenario
from mdg_ros.simulation.base import SimulatedBase, Unicycle, step_s
from mdg_ros.simulation.bus import LocalBus
from mdg_ros.simulation.sensor import SimulatedSensor
from mdg_ros.vehicles.cmd_vel import CmdVelVehicle


class Simulation:
    def __init__(
        self,
        scenario: Scenario,
        store: Path | None = None,
        *,
        seconds: float | None = None,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        """With no `store`, the collected data is not kept. `checkpoint` lets nodes be restarted."""
        self.scenario = scenario = with_mission_margins(scenario)
        self.log = MissionLog(scenario)
        self.bus = LocalBus(checkpoint)
        self._store_path = store or Path(":memory:")
        self._makers: dict[str, Callable[[Port], list[Role]]] = {
            "recorder": lambda port: [LogRecorder(port, self.log)],
            "mission_control": lambda port: [MissionControl(port, scenario)],
            "energy_budget": lambda port: [EnergyBudget(port, scenario)],
            "trajectory_planner": lambda port: [TrajectoryPlanner(port, scenario, seconds)],
            "rate_optimizer": lambda port: [RateOptimizer(port, scenario)],
            "sensor_proxies": self._proxies,
            "simulated_base": self._base,
            "mobile_sink": self._sink,
            "data_collector": self._collector,
        }
        self.nodes = {name: make(self.bus.port(name)) for name, make in self._makers.items()}
        self.bus.add(*(role for roles in self.nodes.values() for role in roles))

    def run(self, on_time: Callable[[float], None] = lambda time_s: None) -> MissionLog:
        """To the mission's end. `on_time` is called about once a period."""
        period_s = self.scenario.settings.mission.period_s
        try:
            while self.log.phase != FINISHED:
                self.run_until(self.bus.now_s + period_s)
                on_time(self.bus.now_s)
        finally:
            self.bus.stop()
        return self.log

    def run_until(self, time_s: float) -> None:
        self.bus.run(lambda: self.bus.now_s >= time_s or self.log.phase == FINISHED)

    def restart(self, name: str) -> None:
        """What `kill -9` and a restart would do to one node."""
        self.bus.remove(*self.nodes[name])
        self.nodes[name] = self._makers[name](self.bus.port(name))
        self.bus.add(*self.nodes[name])

    def _proxies(self, port: Port) -> list[Role]:
        ports = [self.bus.port(f"sensor_proxy/{name}") for name in self.scenario.ids]
        proxies = [
            SensorProxy(own, self.scenario, i, SimulatedSensor(own, self.scenario, i))
            for i, own in enumerate(ports)
        ]
        return [ProxyRouter(port, self.scenario, proxies)]

    def _base(self, port: Port) -> list[Role]:
        period_s = self.scenario.settings.mission.period_s
        return [SimulatedBase(port, Unicycle(self.scenario), step_s(self.scenario), period_s)]

    def _sink(self, port: Port) -> list[Role]:
        vehicle = CmdVelVehicle(port, self.scenario, step_s(self.scenario))
        odom_origin = OdomOrigin(*self.scenario.depot)
        return [MobileSink(port, self.scenario, vehicle, odom_origin, autostart=True), vehicle]

    def _collector(self, port: Port) -> list[Role]:
        return [DataCollector(port, self.scenario, Store(self._store_path, durable=False))]
