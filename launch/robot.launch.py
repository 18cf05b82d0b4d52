"""The mission on a real robot that is already running: through Nav2, or with vehicle:=cmd_vel."""

from launch import LaunchContext, LaunchDescription
from mdg_ros.graph.launching import mission_description
from mdg_ros.graph.parameters import Value

_DEFAULTS = {"vehicle": "nav2", "cmd_vel_topic": "/cmd_vel", "odom_topic": "/odom"}


def generate_launch_description() -> LaunchDescription:
    return mission_description(_DEFAULTS, example="rover.yaml", choose=_choose)


def _choose(context: LaunchContext) -> dict[str, Value]:
    """With Nav2, the driver republishes the robot's odometry in the map frame for the sink."""
    given = context.launch_configurations
    if given["vehicle"] != "nav2":
        return {}
    source = "nav2_odom_topic" if given["odom_topic"] == _DEFAULTS["odom_topic"] else "odom_topic"
    return {"odom_topic": "odom", "nav2_odom_topic": given[source]}
