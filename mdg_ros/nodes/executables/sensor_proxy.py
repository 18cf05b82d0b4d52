"""A node for each sensor, many in one process."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from mdg_ros.mission.gateway.gateway import Gateway
from mdg_ros.mission.messages import Relay, RelayReceipt, Upload
from mdg_ros.mission.roles.sensor_proxies import SensorProxies
from mdg_ros.mission.roles.sensor_proxy import SensorProxy
from mdg_ros.mission.sensors.link import SensorLink
from mdg_ros.mission.sensors.real import RealSensor
from mdg_ros.mission.sensors.simulated import SimulatedSensor
from mdg_ros.nodes.host import Host, RosPort
from mdg_ros.nodes.setup import Setup
from mdg_ros.scenario.model import Scenario


def node_names(ids: Sequence[str]) -> list[str]:
    """Ids may hold any character, and ROS names few. The index keeps changed ones apart."""
    plain = [re.sub(r"[^A-Za-z0-9_]", "_", name)[:100] for name in ids]
    return [
        f"sensor_proxy_{name}" if name == ids[i] else f"sensor_proxy{i}_{name}"
        for i, name in enumerate(plain)
    ]


def main(setup: Setup) -> None:
    host, scenario = Host(setup), setup.scenario
    shares = np.array_split(np.arange(len(scenario.ids)), setup.values["proxy_processes"])
    names, proxies = node_names(scenario.ids), []
    make_link: Callable[[RosPort, Scenario, int], SensorLink] = SimulatedSensor
    if scenario.settings.gateway is None:
        host.wiring.advertise(host.node, (Relay, RelayReceipt))  # one writer keeps them in order
    else:
        gateway = Gateway(host.port, scenario, lambda: host.timeline.time_scale)
        host.add(gateway)
        make_link = partial(RealSensor, gateway=gateway)
    for index in shares[setup.values["proxy_process"]].tolist():
        if setup.is_interrupted():
            return
        node = _proxy_node(host.node, names[index], scenario.ids[index])
        host.wiring.advertise(node, (*SensorProxy.sends, Upload))
        port = RosPort(host, node, names[index], host.memory)
        proxies.append(SensorProxy(port, scenario, index, make_link(port, scenario, index)))
    host.add(SensorProxies(host.port, scenario, proxies))
    host.run()


def _proxy_node(main_node: Node, name: str, sensor_id: str) -> Node:
    """Without the dozen services of a usual node, which would swamp discovery."""
    node = Node(
        name,
        namespace=main_node.get_namespace(),
        use_global_arguments=False,  # they rename the process's main node
        enable_rosout=False,
        start_parameter_services=False,
        parameter_overrides=[Parameter("start_type_description_service", value=False)],
    )
    node.declare_parameter("sensor_id", sensor_id, ParameterDescriptor(read_only=True))
    return node
