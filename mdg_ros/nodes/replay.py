"""Replays a bag with /clock. It refuses to while a live mission is running."""

from __future__ import annotations

import logging
import os
import time
from collections.abc import Callable
from contextlib import suppress
from importlib import import_module
from typing import Any

import rclpy
from builtin_interfaces.msg import Time
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock

from mdg_ros.analysis.bags.channel import Channel
from mdg_ros.analysis.bags.definitions import definition, message_reader
from mdg_ros.analysis.bags.playback import Outlet, Playback
from mdg_ros.errors import MissionError
from mdg_ros.graph.processes import loopback_environment
from mdg_ros.mission.messages import MissionState
from mdg_ros.mission.topics import LATEST, TOPICS
from mdg_ros.nodes import cdr
from mdg_ros.nodes.convert import our_type
from mdg_ros.nodes.endpoints import profile, wait_for_acks

_log = logging.getLogger(__name__)
_DISCOVERY_S = 2.0
_TICK_S = 0.025
_BLOCK_S = 30.0
_COMMANDING_NODES = ("mobile_sink", "sensor_prox")


def replay(playback: Playback, rate: float) -> None:
    # Stay on loopback whatever the user's settings, so that no robot gets replayed commands.
    os.environ.update(loopback_environment())
    os.environ.pop("ROS_STATIC_PEERS", None)
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        _Player(playback, rate).play()
    finally:
        rclpy.try_shutdown()


class _Player:
    def __init__(self, playback: Playback, rate: float) -> None:
        self._playback, self._rate = playback, rate
        namespace = playback.namespace.rstrip("/") or "/"
        self._node = Node("replay", namespace=namespace, start_parameter_services=False)
        self._publishers: dict[str, Any] = {}
        self._next_tick_at = 0.0

    def play(self) -> None:
        self._wait(_DISCOVERY_S)
        # This publisher stays silent. It blocks any mission from starting during the replay.
        name = TOPICS[MissionState].name
        self._node.create_publisher(our_type(MissionState), name, profile(LATEST))
        self._publishers["/clock"] = self._node.create_publisher(Clock, "/clock", profile(LATEST))
        senders = {c: self._sender(c, outlet) for c, outlet in self._playback.outlets.items()}
        self._wait(_DISCOVERY_S / 2)  # for subscribers to find us
        _log.info("Playing, on this machine only. Ctrl-C stops.")

        began, now_ns = time.monotonic(), self._playback.start_ns
        for channel, time_ns, data in self._playback:
            time_ns = max(time_ns, now_ns)
            due = began + (time_ns - self._playback.start_ns) / 1e9 / self._rate
            while True:
                early_s = max(due - time.monotonic(), 0.0)
                now_ns = max(now_ns, time_ns - round(early_s * self._rate * 1e9))
                if time.monotonic() >= self._next_tick_at:
                    self._tick(now_ns)
                if not early_s:
                    break
                time.sleep(min(early_s, _TICK_S))
            if send := senders[channel]:
                send(data)
        self._tick(now_ns)
        wait_for_acks(self._publishers.values(), 2.0)

    def _sender(self, channel: Channel, outlet: Outlet) -> Callable[[bytes], None] | None:
        package, _, name = channel.ros_type.partition("/msg/")
        try:
            ros_class = getattr(import_module(f"{package}.msg"), name)
        except (ImportError, AttributeError):
            _log.warning("%s is left out: %s is not installed.", channel.topic, channel.ros_type)
            return None
        if outlet.topic not in self._publishers:
            publisher = self._node.create_publisher(ros_class, outlet.topic, profile(outlet.qos))
            self._publishers[outlet.topic] = publisher
        publish = self._publishers[outlet.topic].publish
        if outlet.kind is None or channel.definition in ("", definition(channel.ros_type)):
            return publish
        read = message_reader(channel, outlet.kind)

        def translate(data: bytes) -> None:
            """Convert a message recorded by another release to this release's fields."""
            with suppress(ValueError, TypeError):
                publish(cdr.encode(read(data)))

        return translate

    def _tick(self, now_ns: int) -> None:
        self._stop_if_live()
        self._next_tick_at = time.monotonic() + _TICK_S
        seconds, nanoseconds = divmod(now_ns, 10**9)
        self._publishers["/clock"].publish(Clock(clock=Time(sec=seconds, nanosec=nanoseconds)))

    def _wait(self, seconds: float) -> None:
        until = time.monotonic() + seconds
        while time.monotonic() < until:
            time.sleep(_TICK_S)
            self._stop_if_live()

    def _has_live_nodes(self) -> bool:
        # Names reveal a node that is still starting, and heartbeats reveal a renamed one.
        return self._node.count_publishers(f"{self._playback.namespace}heartbeats") > 0 or any(
            name.startswith(_COMMANDING_NODES)
            and self._node.get_namespace() in (namespace, namespace.rpartition("/")[0] or "/")
            for name, namespace in self._node.get_node_names_and_namespaces()
        )

    def _stop_if_live(self) -> None:
        if self._has_live_nodes():
            why = f"live nodes of a mission are in {self._node.get_namespace()}"
        elif self._node.count_publishers("/clock") > ("/clock" in self._publishers):
            why = "another node publishes /clock"
        else:
            return
        if self._publishers:
            _log.warning("The replay has stopped: %s.", why)
            for publisher in self._publishers.values():
                self._node.destroy_publisher(publisher)
            # Those nodes may have received a replayed path. Staying up blocks their mission.
            until = time.monotonic() + _BLOCK_S
            while self._has_live_nodes() and time.monotonic() < until:
                time.sleep(_TICK_S)
        raise MissionError(f"{why}: replay in a ROS_DOMAIN_ID of its own")
