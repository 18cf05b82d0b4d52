"""A scenario as one self-contained SDF world: ground, depot, sensors, obstacles and vehicle."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import shapely
import yaml
from jinja2 import Environment, PackageLoader, StrictUndefined

from mdg_ros.errors import InputError
from mdg_ros.files import config_folder
from mdg_ros.mission.messages import Odometry
from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.geometry.cruise import Cruise
from mdg_ros.planning.geometry.free_space import free_space_of
from mdg_ros.scenario.model import Scenario, ros_name

VEHICLE_RADIUS_M = 0.36
"""Either model fits in this circle."""
PHYSICS_STEP_S = 0.01
"""Not shorter, because Harmonic sends every node a /clock message for each step."""
_WALL_M, _HEADROOM_M, _BORDER_M = 0.1, 2.0, 50.0
_MIN_CLEARANCE_M = VEHICLE_RADIUS_M + 0.24  # plus the path follower's cross-track error


def world_sdf(
    scenario: Scenario,
    *,
    classic: bool = False,
    start: Odometry | None = None,
    real_time_factor: float = 1.0,
) -> str:
    """Each vehicle is the quadcopter if it has an altitude, and otherwise the rover."""
    models, depots = [], [own.depot.tolist() for own in scenario.vehicles.values()]
    for (name, own), (x_m, y_m) in zip(scenario.vehicles.items(), depots, strict=True):
        model = "quadcopter" if own.settings.vehicle.altitude_m else "rover"
        suffix = f"_{ros_name(name)}" if name and not classic else ""
        topics, pose = f"/mdg/{ros_name(name)}".rstrip("/"), Odometry(0.0, x_m, y_m, 0.0, 0.0)
        models.append((model, model + suffix, topics, start or pose, own.settings.vehicle))
    corners = shapely.get_coordinates(list(scenario.obstacles))
    everything = np.vstack([scenario.xy, depots, corners])
    low, high = everything.min(axis=0), everything.max(axis=0)
    cruises = [Cruise.of(own) for own in scenario.vehicles.values()]
    floor_m, top_m = 0.0, max(cruise.altitude_m for cruise in cruises)
    if (terrain := scenario.terrain) and top_m:
        # Drones start from pads, and fly their valleys above a floor that is lower still.
        floor_m = round(min(terrain.ground_m.min() - c.depot_ground_m for c in cruises), 1)
        top_m += float(np.ptp(terrain.highest_m)) - floor_m
    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("world.sdf.j2").render(
        classic=classic,
        models=models,
        step_s=PHYSICS_STEP_S,
        real_time_factor=real_time_factor,
        middle=(low + high) / 2,
        size=high - low + 2 * (_BORDER_M + scenario.settings.radio.range_m),
        depots=depots,
        sensors=scenario.xy.tolist(),
        walls=[wall for obstacle in scenario.obstacles for wall in _walls(obstacle)],
        wall_m=_WALL_M,
        # Routes go round obstacles, never over them.
        wall_height_m=top_m + _HEADROOM_M,
        floor_m=floor_m,
        headroom_m=_HEADROOM_M,
    )


def bridge_yaml(scenario: Scenario) -> str:
    """config/gazebo/bridge.yaml, with each vehicle's topics under its name."""
    entries = yaml.safe_load((config_folder() / "gazebo" / "bridge.yaml").read_text())
    found = [entry for entry in entries if entry["ros_topic_name"].startswith("/")]
    for entry in (entry for entry in entries if entry not in found[:1]):
        for name in scenario.vehicles:
            topic = f"{ros_name(name)}/{entry['ros_topic_name']}".lstrip("/")
            found.append(entry | {"ros_topic_name": topic, "gz_topic_name": f"/mdg/{topic}"})
    return yaml.safe_dump(found)


def check_one_world(scenario: Scenario, is_here: bool) -> None:
    """In Harmonic a fleet shares one world, so its vehicles cannot stand in one place."""
    check_clearance(scenario, is_here)
    heights_m = [other.altitude_m for other in scenario.settings.fleet or ()]
    if scenario.terrain and any(heights_m) and not scenario.settings.vehicle.altitude_m:
        raise InputError("fleet: in Gazebo, a rover cannot join drones that follow a terrain")
    for other in scenario.settings.fleet or ():
        apart_m = np.linalg.norm(np.array(other.depot) - scenario.depot)
        if other.name != scenario.vehicle_name and apart_m < 2 * _MIN_CLEARANCE_M:
            raise InputError(
                f"fleet: in Gazebo, {other.name} needs a depot of its own, at least "
                f"{2 * _MIN_CLEARANCE_M:g} m from the others"
            )


def check_clearance(scenario: Scenario, is_here: bool) -> None:
    if not scenario.obstacles:
        return
    room_m = shapely.distance(free_space_of(FieldModel.of(scenario)).area, scenario.obstacles).min()
    if room_m < _MIN_CLEARANCE_M - 1e-3:
        raise InputError(
            f"vehicle.clearance_m: routes may pass {room_m:.2f} m from an obstacle, and the "
            f"vehicle in Gazebo would touch it: set it to at least {_MIN_CLEARANCE_M:g}"
        )


def _walls(obstacle: shapely.Polygon) -> Iterator[tuple[float, float, float, float]]:
    """x, y, yaw and length of a box inside each edge. Not all physics engines collide meshes."""
    for ring in shapely.get_rings(shapely.geometry.polygon.orient(obstacle)):
        points = shapely.get_coordinates(ring).tolist()
        for (x0, y0), (x1, y1) in zip(points, points[1:], strict=False):
            if length_m := math.hypot(x1 - x0, y1 - y0):
                yaw_rad = math.atan2(y1 - y0, x1 - x0)
                x_m = (x0 + x1 - _WALL_M * math.sin(yaw_rad)) / 2
                y_m = (y0 + y1 + _WALL_M * math.cos(yaw_rad)) / 2
                yield x_m, y_m, yaw_rad, length_m
