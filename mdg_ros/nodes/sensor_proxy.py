"""A node for each sensor, many in one process."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from mdg_ros.mission.messages import Relay, RelayReceipt, Upload
from mdg_ros.mission.mqtt.router import MqttRouter
from mdg_ros.mission.mqtt.sensor import MqttSensor
from mdg_ros.mission.roles.proxy_router import ProxyRouter
from mdg_ros.mission.roles.sensor_proxy import SensorProxy
from mdg_ros.mission.sensor_link import SensorLink
from mdg_ros.nodes.context import NodeContext
from mdg_ros.nodes.runner import NodeRunner, RosPort
from mdg_ros.scenario.model import Scenario
from mdg_ros.simulation.sensor import SimulatedSensor


def node_names(ids: Sequence[str]) -> list[str]:
    """Ids may hold any character, and ROS names few. The index keeps changed ones apart."""
    plain = [re.sub(r"[^A-Za-z0-9_]", "_", name)[:100] for name in ids]
    return [
        f"sensor_proxy_{name}" if name == ids[i] else f"sensor_proxy{i}_{name}"
        for i, name in enumerate(plain)
    ]


def main(context: NodeContext) -> None:
    runner, scenario = NodeRunner(context), context.scenario
    shares = np.array_split(np.arange(len(scenario.ids)), context.values["proxy_processes"])
    names, proxies = node_names(scenario.ids), []
    make_link: Callable[[RosPort, Scenario, int], SensorLink] = SimulatedSensor
    if scenario.settings.gateway is None:
        runner.endpoints.advertise(
            runner.node, (Relay, RelayReceipt)
        )  # one writer keeps them in order
    else:
        gateway = MqttRouter(runner.port, scenario, lambda: runner.timeline.time_scale)
        runner.add(gateway)
        make_link = partial(MqttSensor, router=gateway)
    for index in shares[context.values["proxy_process"]].tolist():
        if context.is_interrupted():
            return
        node = _proxy_node(runner.node, names[index], scenario.ids[index])
        runner.endpoints.advertise(node, (*SensorProxy.sends, Upload))
        port = RosPort(runner, node, names[index], runner.checkpoint)
        proxies.append(SensorProxy(port, scenario, index, make_link(port, scenario, index)))
    runner.add(ProxyRouter(runner.port, scenario, proxies))
    runner.run()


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
