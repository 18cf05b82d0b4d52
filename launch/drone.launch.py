"""The mission on an ArduPilot or PX4 vehicle, or with simulate:=true on a stand-in for one."""

from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration

from launch import LaunchContext, LaunchDescription
from mdg_ros.graph.launching import mission_description
from mdg_ros.graph.parameters import PARAMETERS, Value, parse, parse_flag

_STAND_IN_TIME_SCALE = 10.0


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(
            "simulate",
            default_value="false",
            description="Fly the stand-in, on loopback and at ten times real time.",
        ),
        DeclareLaunchArgument(
            "arm",
            default_value=LaunchConfiguration("simulate"),
            description=PARAMETERS["arm"].description,
        ),
    ]
    return mission_description(
        {"vehicle": "mavlink"}, example="drone.yaml", arguments=arguments, choose=_choose
    )


def _choose(context: LaunchContext) -> dict[str, Value]:
    given = context.launch_configurations
    if not parse_flag("simulate", given["simulate"]):
        return {}
    time_scale = parse("time_scale", given["time_scale"]) or _STAND_IN_TIME_SCALE
    return {"vehicle": "mavlink-stand-in", "time_scale": time_scale}
