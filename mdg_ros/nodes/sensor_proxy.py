"""A node for each sensor, many in one process."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.parameter_service import ParameterService

from mdg_ros.graph.nodes import proxy_names
from mdg_ros.mission.messages import Notice, Relay, RelayReceipt, Upload
from mdg_ros.mission.roles.sensor_proxy import SensorProxy
from mdg_ros.nodes.context import NodeContext
from mdg_ros.nodes.runner import NodeRunner, RosPort

_BUSY_CHECK_S, _BUSY_FOR_S = 0.2, 2.0
_CHECKED_AT_ONCE = 2  # taking services down is slow, and must not hold up the mission


@contextmanager
def running(context: NodeContext) -> Iterator[NodeRunner]:
    runner, ids = NodeRunner(context), context.scenario.ids
    names, services = proxy_names(ids), _ServicesOnDemand(runner.node)
    runner.on_heartbeat.append(services.follow_clients)
    runner.endpoints.advertise(runner.node, (Notice,))
    if context.scenario.settings.gateway is None:
        runner.endpoints.advertise(runner.node, (Relay, RelayReceipt))  # one publisher keeps order

    def sensor_port(index: int) -> RosPort:
        if context.is_interrupted():  # hundreds of nodes take a while to make
            raise SystemExit
        node = _proxy_node(runner.node, names[index], ids[index])
        services.add(node)
        runner.endpoints.advertise(node, (*SensorProxy.sends, Upload))
        return RosPort(runner, node, names[index], runner.checkpoint)

    runner.add_roles(sensor_port=sensor_port)
    yield runner


class _ServicesOnDemand:
    """Gives a proxy its parameter services only while something has a client for them.

    `ros2 param` waits five seconds for all six services of each node, so it finds them in time.
    """

    def __init__(self, main_node: Node) -> None:
        self._main_node = main_node
        self._idle: dict[str, Node] = {}
        self._served: deque[Node] = deque()
        # Whoever asks one proxy is likely to ask the next.
        self._timer = main_node.create_timer(_BUSY_CHECK_S, self.follow_clients)
        self._busy_until_s = 0.0

    def add(self, node: Node) -> None:
        self._idle[node.get_fully_qualified_name()] = node

    def follow_clients(self) -> None:
        main_node = self._main_node
        # Humble cannot count clients, so there a proxy keeps its services once it has them.
        has_clients = getattr(main_node, "count_clients", bool)
        for service, _ in main_node.get_service_names_and_types():  # those with only clients too
            owner = service.rpartition("/")[0]
            if owner in self._idle and has_clients(service):
                self._served.append(node := self._idle.pop(owner))
                ParameterService(node)
                main_node.executor.add_node(node)
                self._busy_until_s = time.monotonic() + _BUSY_FOR_S
                self._timer.reset()
        if time.monotonic() < self._busy_until_s:
            return
        self._timer.cancel()
        for _ in range(min(len(self._served), _CHECKED_AT_ONCE)):
            node = self._served.popleft()
            prefix = f"{node.get_namespace().rstrip('/')}/"
            if any(has_clients(prefix + service.srv_name) for service in node.services):
                self._served.append(node)
                continue
            main_node.executor.remove_node(node)
            for service in list(node.services):
                node.destroy_service(service)
            self.add(node)


def _proxy_node(main_node: Node, name: str, sensor_id: str) -> Node:
    """A node without the default services, which would swamp DDS discovery on a large field."""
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
