"""Whole tours in Gazebo Classic through the ROS graph, judged on Gazebo's true poses.

    python benchmarks/gazebo.py [paper] [obstacle]

Exits with 1 if a target is missed.
"""

from __future__ import annotations

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import shapely

from mdg_ros.analysis.summary import headline
from mdg_ros.arrays import Floats
from mdg_ros.files import config_folder
from mdg_ros.graph.supervisor import free_domain
from mdg_ros.planning.geometry.route import Route
from mdg_ros.scenario.load import load_scenario
from mdg_ros.simulation.gazebo.sdf import VEHICLE_RADIUS_M
from mdg_ros.simulation.gazebo.server import why_missing

ONE_TOUR = ["mission.periods=1"]
CASES = {
    # An hour at noon, and a twelfth of the day's travel.
    "paper": ("paper.yaml", ["mission.travel_budget_m=500", "solar.irradiance_w_m2=[559.5]"]),
    # No clearance: only the margin for position error keeps the rover off the barn.
    "obstacle": (
        "rover.yaml",
        ["method=mdg-eh", "mission.travel_budget_m=140", "vehicle.clearance_m=0"],
    ),
}
STOP_M, WAIT_S, DELIVERED = 0.5, 2.0, 0.95
STILL_MPS = STILL_RADPS = 0.05
IDLE_S = 1.0  # between tours, odometry comes seldom


def drive(example: str, overrides: list[str], out: Path) -> Floats:
    """Run the mission. Returns rows of time, x, y, speed and turn rate, as Gazebo told them."""
    import rclpy
    from nav_msgs.msg import Odometry

    rows = []

    def keep(message: Odometry) -> None:
        stamp, place, twist = message.header.stamp, message.pose.pose.position, message.twist.twist
        time_s = stamp.sec + stamp.nanosec / 1e9
        rows.append((time_s, place.x, place.y, twist.linear.x, twist.angular.z))

    command = [sys.executable, "-m", "mdg_ros", "run", str(config_folder() / example)]
    command += ["--vehicle", "gazebo-classic", "--out", str(out)]
    command += [f"--set={override}" for override in ONE_TOUR + overrides]
    with free_domain() as domain:
        os.environ.update(ROS_DOMAIN_ID=str(domain), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
        rclpy.init()
        node = rclpy.create_node("judge")
        node.create_subscription(Odometry, "/mdg/odom", keep, 1000)
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as mission:
            while mission.poll() is None:
                rclpy.spin_once(node, timeout_sec=0.2)
        node.destroy_node()
        rclpy.shutdown()
    if mission.returncode:
        sys.exit("The mission failed.")
    return np.array(rows)


def judge(track: Floats, out: Path) -> bool:
    scenario = load_scenario(out / "scenario.yaml")
    plan = json.loads((out / "plan.json").read_text())["periods"][0]
    route, period_s = Route(plan["route"]), scenario.settings.mission.period_s
    track = track[track[:, 0] >= period_s]
    seconds = np.diff(track[:, 0], prepend=period_s)
    still = (abs(track[:, 3]) < STILL_MPS) & (abs(track[:, 4]) < STILL_RADPS)
    still &= seconds < IDLE_S
    driven_m, stops = Route(track[:, 1:3]).arc_m, plan["stops"]
    off_m = abs(driven_m[:, None] - [stop["at_m"] for stop in stops])
    errors_m, waits_s = [], []
    for index, stop in enumerate(stops):
        there = still & (off_m.argmin(axis=1) == index) & (off_m[:, index] < 4 * STOP_M)
        gaps_m = np.linalg.norm(track[there, 1:3] - route.at(stop["at_m"]), axis=1)
        errors_m.append(gaps_m.max() if there.any() else math.inf)
        waits_s.append(abs(seconds[there].sum() - stop["duration_s"]))
    summary = json.loads((out / "summary.json").read_text())
    share = summary["delivered_kbit"] / (sum(plan["rates_kbps"].values()) * period_s)
    line = shapely.LineString(track[:, 1:3])
    room_m = min(
        (line.distance(o) - VEHICLE_RADIUS_M for o in scenario.obstacles), default=math.inf
    )
    lead = summary["fair_share"], summary["silent"], len(scenario.ids), summary["oldest_s"]
    print(f"  {headline(*lead)}")
    print(f"  driven {line.length:.1f} m of {route.length_m:.1f} m, with {len(errors_m)} stops")
    print(f"  furthest from a stop {max(errors_m):.2f} m (at most {STOP_M})")
    print(f"  wait furthest from plan {max(waits_s):.2f} s (at most {WAIT_S})")
    print(f"  delivered {share:.1%} of the planned data (at least {DELIVERED:.0%})")
    if scenario.obstacles:
        print(f"  least room between rover and obstacle {room_m:.2f} m (above 0)")
    return max(errors_m) <= STOP_M and max(waits_s) <= WAIT_S and share >= DELIVERED and room_m > 0


def main(names: list[str]) -> int:
    if why := why_missing():
        print(f"Skipped: {why}")
        return 0
    met = []
    for name in names or CASES:
        with tempfile.TemporaryDirectory() as folder:
            began = time.monotonic()
            track = drive(*CASES[name], Path(folder))
            print(f"{name}: {time.monotonic() - began:.0f} s")
            met.append(judge(track, Path(folder)))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
