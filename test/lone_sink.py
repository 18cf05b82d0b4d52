"""The real mobile_sink process alone, with the test as its robot and as the rest of the graph."""

import sys
import time
import zlib
from contextlib import contextmanager

import rclpy
from builders import write_scenario
from graphs import ros_environment, started, wait_until
from rclpy.executors import SingleThreadedExecutor
from std_srvs.srv import Trigger
from vehicles.drive import path_of

from mdg_ros.graph.vehicles import with_mission_margins
from mdg_ros.mission.messages import RUNNING, MissionState, Notice, Path, TourReport
from mdg_ros.nodes.convert import Converter, Timeline, our_message
from mdg_ros.nodes.endpoints import Endpoints
from mdg_ros.scenario.load import dump_scenario, load_scenario

PERIOD_S = 600.0


class Peer:
    """A node of the test's own, in a domain of its own."""

    def __init__(self, environment):
        self.environment, self.context = environment, rclpy.Context()
        self.context.init(args=[], domain_id=int(environment["ROS_DOMAIN_ID"]))
        self.node = rclpy.create_node("peer", namespace="mdg", context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)

    def spin_until(self, condition, what):
        def spun():
            until = time.monotonic() + 0.1
            while not condition() and time.monotonic() < until:
                self.executor.spin_once(0.01)
            return condition()

        return wait_until(spun, what, 60)

    def listen(self, ros_type, topic, qos=100):
        heard = []
        self.node.create_subscription(ros_type, topic, heard.append, qos)
        return heard


@contextmanager
def ros_peer():
    with ros_environment() as environment:
        peer = Peer(environment)
        try:
            yield peer
        finally:
            peer.executor.shutdown()
            for action in list(peer.node.waitables):  # or the next test would find it
                action.destroy()
            peer.node.destroy_node()
            peer.context.shutdown()


class LoneSink:
    def __init__(self, peer, process, scenario):
        self.peer, self.process = peer, process
        self.timeline = Timeline(round(time.time() - PERIOD_S, 3))  # the first tour is due
        self.converter = Converter(self.timeline, False)
        self._endpoints = Endpoints(peer.node, self.converter, lockstep=False)
        self._endpoints.advertise(peer.node, [MissionState, Path])
        self._endpoints.subscribe(Notice)
        self._endpoints.subscribe(TourReport)
        crc = zlib.crc32(dump_scenario(scenario).encode())
        self._endpoints.publish(
            peer.node, MissionState(0.0, RUNNING, self.timeline.epoch_s, 1.0, crc)
        )
        self._speed_mps = scenario.settings.vehicle.speed_mps

    def offer(self, tour):
        self._endpoints.publish(self.peer.node, path_of(tour, PERIOD_S, self._speed_mps))
        self.await_notice("not_started")

    def call(self, service):
        client = self.peer.node.create_client(Trigger, f"mobile_sink/{service}")
        self.peer.spin_until(client.service_is_ready, f"{service} is served")
        answer = client.call_async(Trigger.Request())
        self.peer.spin_until(answer.done, f"{service} is answered")
        assert answer.result().success

    def said(self, kind):
        return [our_message(kind, data) for sort, data in self._endpoints.inbox if sort is kind]

    def await_notice(self, kind, count=1):
        def notices():
            return [notice for notice in self.said(Notice) if notice.kind == kind][count - 1 :]

        return self.peer.spin_until(notices, f"the sink says {kind}")[0]

    def end(self, signal):
        self.process.send_signal(signal)
        self.peer.spin_until(lambda: self.process.poll() is not None, "the sink has ended")
        assert self.process.returncode == 0


@contextmanager
def lone_sink(peer, folder, vehicle, speed_mps=1.0, **parameters):
    path = write_scenario(folder, mission={"period_s": PERIOD_S}, vehicle={"speed_mps": speed_mps})
    command = [sys.executable, "-m", "mdg_ros.nodes", "mobile_sink", "--ros-args"]
    for name, value in {"scenario": path, "out": folder, "vehicle": vehicle, **parameters}.items():
        command += ["-p", f"{name}:={value}"]
    with started(command, peer.environment, folder / "sink.log") as process:
        yield LoneSink(peer, process, with_mission_margins(load_scenario(path), vehicle))
