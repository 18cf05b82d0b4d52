"""A base that takes `cmd_vel`, with checks that its topics are connected."""

from __future__ import annotations

from functools import partial

from rclpy.node import Node

from mdg_ros.graph.vehicles import control_step_s
from mdg_ros.nodes.mobile_sink import add_check
from mdg_ros.nodes.runner import NodeRunner
from mdg_ros.vehicles.cmd_vel import CmdVelVehicle


def make(runner: NodeRunner) -> CmdVelVehicle:
    node, values = runner.node, runner.context.values
    step_s = control_step_s(runner.scenario, values["vehicle"])
    vehicle = CmdVelVehicle(runner.port, runner.scenario, step_s)
    if not runner.context.kind.simulator:
        unheard = partial(why_unheard, node, values["stamped_cmd_vel"])
        silent = partial(why_silent, node)
        add_check(runner, vehicle, "cmd_vel_unheard", unheard, "The base listens to cmd_vel.")
        add_check(runner, vehicle, "no_odometry", silent, "The base publishes odometry.")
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
