"""A bag, published again with /clock: `mdg replay`, and RViz if asked."""

from launch.actions import DeclareLaunchArgument, ExecuteProcess, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.substitutions import ExecutableInPackage

from launch import LaunchDescription
from mdg_ros.bundled import config_folder

_ARGUMENTS = {
    "bag": (None, "A bag's folder, one of its files, or a run folder."),
    "rate": ("1.0", "How many times faster than it was recorded."),
    "start": ("0.0", "Seconds from the bag's beginning."),
    "namespace": ("", "Which mission, if the bag has several; RViz looks in mdg if empty."),
    "rviz": ("false", "Open RViz."),
}


def generate_launch_description() -> LaunchDescription:
    flags = [[f"--{name}=", LaunchConfiguration(name)] for name in ("rate", "start", "namespace")]
    mdg = ExecutableInPackage("mdg", "mdg_ros")
    return LaunchDescription(
        [
            *(
                DeclareLaunchArgument(name, default_value=default, description=description)
                for name, (default, description) in _ARGUMENTS.items()
            ),
            ExecuteProcess(
                cmd=[mdg, "replay", *flags, "--", LaunchConfiguration("bag")],
                name="replay",
                output="screen",
                on_exit=Shutdown(reason="the replay is over"),
            ),
            Node(
                package="rviz2",
                executable="rviz2",
                namespace=LaunchConfiguration("namespace"),
                arguments=["-d", str(config_folder() / "mdg.rviz")],
                parameters=[{"use_sim_time": True}],
                condition=IfCondition(LaunchConfiguration("rviz")),
            ),
        ]
    )
