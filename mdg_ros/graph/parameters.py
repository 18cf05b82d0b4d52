"""Every ROS parameter, defined once. The launch arguments and `mdg run -p` come from this table."""

from __future__ import annotations

import math
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from mdg_ros.errors import InputError

Value = bool | int | float | str
EVERY = ("*",)
GRAPH: tuple[str, ...] = ()
"""For a parameter that configures the graph itself, and is passed to no node."""
SET_BY_GRAPH = ("processes", "proxy_process", "vehicle_name")


@dataclass(frozen=True)
class Parameter:
    default: Value
    executables: tuple[str, ...]
    description: str
    choices: tuple[str, ...] = ()
    minimum: float = -math.inf


_ON_VEHICLES = (
    "mobile_sink",
    "data_collector",
    "sensor_gateway",
    "simulated_base",
    "gazebo_classic_base",
    "autopilot_stand_in",
)
_SINK, _PROXY, _GATEWAY = ("mobile_sink",), ("sensor_proxy",), ("sensor_gateway",)
PARAMETERS = {
    "scenario": Parameter("", EVERY, "The scenario's YAML file; the paper's if empty."),
    "out": Parameter("", EVERY, "The run folder."),
    "vehicle": Parameter("sim", EVERY, "What drives the tours."),
    "clock": Parameter(
        "auto",
        EVERY,
        "lockstep: simulated time that waits for the nodes. ros: the wall clock, or another's "
        "/clock with use_sim_time. auto: lockstep if everything is simulated.",
        ("auto", "lockstep", "ros"),
    ),
    "time_scale": Parameter(
        0.0,
        ("mission_control",),
        "Mission seconds per second. 0 is as fast as it goes in lockstep, and 1 otherwise.",
        minimum=0,
    ),
    "processes": Parameter(
        "", ("mission_control",), "The nodes to wait for, with commas; the usual ones if empty."
    ),
    "seconds": Parameter(
        0.0,
        ("trajectory_planner",),
        "Search tours for this long by the clock; 0: by count.",
        minimum=0,
    ),
    "proxy_processes": Parameter(1, _PROXY, "How many processes share the proxies.", minimum=1),
    "proxy_process": Parameter(0, _PROXY, "Which of them this is, from 0.", minimum=0),
    "vehicle_name": Parameter("", _ON_VEHICLES, "Which of the fleet's vehicles this node is on."),
    "autostart": Parameter(
        False, _SINK, "Leave without a call of mobile_sink/start. Simulated vehicles always do."
    ),
    "stamped_cmd_vel": Parameter(False, EVERY, "cmd_vel is a TwistStamped, not a Twist."),
    "odom_yaw_rad": Parameter(
        0.0, _SINK, "The heading at the depot, where odometry reads zero: 0 is east, pi/2 north."
    ),
    "nav2_action": Parameter("/navigate_to_pose", _SINK, "Nav2's NavigateToPose action."),
    "nav2_frame": Parameter("map", _SINK, "Nav2's global frame: the scenario's x and y."),
    "nav2_odom_topic": Parameter("/odom", _SINK, "The Nav2 robot's own odometry."),
    "nav2_max_speed_mps": Parameter(
        0.5, _SINK, "The top speed that Nav2's controller is set up for.", minimum=0.01
    ),
    "mavlink_url": Parameter(
        "udpin:127.0.0.1:14550",
        _SINK,
        "The autopilot's link: udpin:, udpout: or tcp:HOST:PORT, or /dev/ttyUSB0,57600.",
    ),
    "mavlink_system": Parameter(1, _SINK, "The autopilot's MAVLink system id.", minimum=1),
    "arm": Parameter(False, _SINK, "Let us arm a MAVLink vehicle; otherwise its pilot must."),
    "stand_in": Parameter(
        "ardupilot",
        ("autopilot_stand_in",),
        "Which autopilot the stand-in behaves like.",
        ("ardupilot", "px4"),
    ),
    "broker": Parameter(
        "", _GATEWAY, "The vehicle's MQTT broker, as HOST or HOST:PORT; the scenario's if empty."
    ),
    "mosquitto_config": Parameter(
        "", _GATEWAY, "Run Mosquitto on the vehicle with this file; if empty, start your own."
    ),
    "record": Parameter(True, ("recorder",), "Write a rosbag2 into the run folder."),
    "record_admm": Parameter(False, ("recorder",), "Record ADMM's inner messages too."),
    "bag_limit_gb": Parameter(
        10.0, ("recorder",), "The bag's oldest files go beyond this size; 0 is no limit.", minimum=0
    ),
    "use_composition": Parameter(
        True, GRAPH, "With the built-in vehicle in lockstep, the busiest nodes share one process."
    ),
    "part": Parameter(
        "all", GRAPH, "Which part of the graph runs here.", ("all", "base", "vehicle", "proxies")
    ),
    "proxies_here": Parameter(
        "", GRAPH, "Which proxy processes run here, such as 0,1; all if empty, or none."
    ),
    "vehicles_here": Parameter(
        "", GRAPH, "Which of a fleet's vehicles run here, such as west,east; all if empty."
    ),
    "per_vehicle": Parameter(
        "", GRAPH, "Values for single vehicles, with spaces: 'west.arm=true east.odom_yaw_rad=3.1'."
    ),
    "params_file": Parameter("", GRAPH, "A ROS 2 parameter file, for what is not given here."),
    "log_level": Parameter(
        "info", GRAPH, "The least that nodes log.", ("debug", "info", "warn", "error", "fatal")
    ),
    "namespace": Parameter("mdg", GRAPH, "The namespace of every node and topic; / for none."),
    "cmd_vel_topic": Parameter("cmd_vel", GRAPH, "Where the base listens."),
    "odom_topic": Parameter("odom", GRAPH, "Where the base reports."),
    "use_sim_time": Parameter(False, GRAPH, "With clock ros: follow a simulator's /clock."),
    "localhost": Parameter(True, GRAPH, "Keep a simulation's ROS traffic on this machine."),
}


DEFAULTS: dict[str, Any] = {name: parameter.default for name, parameter in PARAMETERS.items()}


def parameters_of(executable: str) -> dict[str, Parameter]:
    return {
        name: parameter
        for name, parameter in PARAMETERS.items()
        if parameter.executables == EVERY or executable in parameter.executables
    }


def parse(name: str, given: Value) -> Value:
    """Convert a value, or command-line text, to the parameter's type, and check it."""
    if name not in PARAMETERS:
        near = get_close_matches(name, PARAMETERS, 1)
        hint = f"did you mean {near[0]}?" if near else f"choose from {', '.join(PARAMETERS)}"
        raise InputError(f"there is no parameter {name!r}: {hint}")
    parameter, text = PARAMETERS[name], str(given)
    if isinstance(parameter.default, bool):
        return parse_flag(name, text)
    if isinstance(parameter.default, str):
        if parameter.choices and text not in parameter.choices:
            raise InputError(f"{name} is {text!r}: choose from {', '.join(parameter.choices)}")
        return text
    try:
        number = type(parameter.default)(text)
    except ValueError:
        number = math.nan
    if not (math.isfinite(number) and number >= parameter.minimum):
        kind = "a whole number" if isinstance(parameter.default, int) else "a number"
        minimum = f" of at least {parameter.minimum:g}" if math.isfinite(parameter.minimum) else ""
        raise InputError(f"{name} is {text!r}: give {kind}{minimum}")
    return number


def parse_flag(name: str, text: str) -> bool:
    if text.lower() not in ("true", "false"):
        raise InputError(f"{name} is {text!r}: give true or false")
    return text.lower() == "true"
