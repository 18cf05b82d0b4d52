"""A base that takes `cmd_vel`, and a word to the operator if it would never hear us."""

from __future__ import annotations

from functools import partial

from rclpy.node import Node

from mdg_ros.graph.vehicles import control_step_s
from mdg_ros.nodes.drivers import ConnectionCheck
from mdg_ros.nodes.runner import NodeRunner
from mdg_ros.vehicles.cmd_vel import CmdVelVehicle


def make(runner: NodeRunner) -> CmdVelVehicle:
    kind = runner.context.kind
    vehicle = CmdVelVehicle(
        runner.port,
        runner.scenario,
        control_step_s(runner.scenario, runner.context.values["vehicle"]),
    )
    if not kind.simulator:
        unheard = partial(why_unheard, runner.node, runner.context.values["stamped_cmd_vel"])
        silent = partial(why_silent, runner.node)
        runner.on_heartbeat += [
            ConnectionCheck(
                runner, vehicle, "cmd_vel_unheard", unheard, "The base listens to cmd_vel."
            ),
            ConnectionCheck(runner, vehicle, "no_odometry", silent, "The base publishes odometry."),
        ]
    return vehicle


def why_unheard(node: Node, stamped: bool) -> str:
    topic, ours = node.resolve_topic_name("cmd_vel"), "TwistStamped" if stamped else "Twist"
    theirs = {
        listener.topic_type.rpartition("/")[2]
        for listener in node.get_subscriptions_info_by_topic(topic)
        if listener.node_name not in ("recorder", "rosbag2_recorder")
    }
    if ours in theirs:
        return ""
    if theirs:
        return (
            f"The base takes {min(theirs)} on {topic}, but we send {ours}: "
            f"set stamped_cmd_vel to {str(not stamped).lower()}."
        )
    return f"Nothing listens to {topic}: start the base, or set cmd_vel_topic."


def why_silent(node: Node) -> str:
    topic = node.resolve_topic_name("odom")
    if node.count_publishers(topic):
        return ""
    return f"Nothing publishes {topic}: start the base, or set odom_topic."
