"""A base that takes `cmd_vel`, and a word to the operator if it would never hear us."""

from __future__ import annotations

from mdg_ros.mission.messages import ERROR, INFO
from mdg_ros.nodes.host import Host
from mdg_ros.vehicles.simulated import step_s
from mdg_ros.vehicles.velocity import VelocityVehicle

_GRACE_BEATS = 6


def make(host: Host) -> VelocityVehicle:
    vehicle = VelocityVehicle(
        host.port, host.scenario, host.setup.kind.step_s or step_s(host.scenario)
    )
    if not host.setup.kind.simulator:
        host.on_beat.append(_Listeners(host, vehicle).check)
    return vehicle


class _Listeners:
    def __init__(self, host: Host, vehicle: VelocityVehicle) -> None:
        self._host, self._vehicle = host, vehicle
        self._beats, self._told = 0, ""

    def check(self) -> None:
        self._beats += bool(self._host.phase)
        if self._beats >= _GRACE_BEATS and (problem := self._problem()) != self._told:
            self._told = problem
            text = problem or "The base listens to cmd_vel."
            self._vehicle.notify("cmd_vel_unheard", text, ERROR if problem else INFO)

    def _problem(self) -> str:
        node, stamped = self._host.node, self._host.setup.values["stamped_cmd_vel"]
        topic = node.resolve_topic_name("cmd_vel")
        ours = "TwistStamped" if stamped else "Twist"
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
