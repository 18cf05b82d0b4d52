"""What the page shows of the ground: its relief, a photograph, and each sortie's heights."""

from __future__ import annotations

import base64
import io
import math
from collections import defaultdict
from typing import Any

import numpy as np

from mdg_ros.analysis.log import MissionLog
from mdg_ros.analysis.report.data import short
from mdg_ros.arrays import Floats
from mdg_ros.planning.geometry.cruise import Cruise
from mdg_ros.planning.geometry.route import Route
from mdg_ros.scenario.model import Scenario
from mdg_ros.scenario.terrain import Terrain
from mdg_ros.scenario.values import Photo

MOST_HEIGHTS = 150_000
_POINTS = 300  # of a sortie
_LOW, _HIGH = np.array([(196, 200, 176), (214, 178, 132)])  # green is for the radio
_STEEP, _MISSING = (200, 60, 50, 150), (110, 110, 110, 130)


def backgrounds(scenario: Scenario) -> dict[str, Any]:
    """Each picture, with the middle of its bottom left pixel."""
    found: dict[str, Any] = {"relief": None, "photo": None}
    if terrain := scenario.terrain:
        rovers = [own.settings.vehicle for own in scenario.vehicles.values()]
        limits = [v.max_slope_deg for v in rovers if v.max_slope_deg and not v.altitude_m]
        found["relief"] = {
            "corner": short(terrain.corner, 3),
            "step_m": terrain.step_m,
            "webp": _relief(terrain, min(limits, default=90.0)),
            "has_steep": bool(limits),
        }
    if isinstance(photo := scenario.settings.background, Photo):
        found["photo"] = {"corner": [photo.x, photo.y], "step_m": photo.step_m, "webp": photo.webp}
    return found


def _relief(terrain: Terrain, steepest_deg: float) -> str:
    """Tinted by height and lit from the north-west."""
    from PIL import Image

    ground_m = terrain.ground_m
    north, east = np.gradient(ground_m, terrain.step_m)
    # Gentle ground is exaggerated, so that a farm's folds show as a mountain's do.
    light = (east - north) / max(float(np.percentile(np.hypot(east, north), 95)), 0.02)
    share = ((ground_m - ground_m.min()) / max(float(np.ptp(ground_m)), 1.0))[..., None]
    rgb = (_LOW + share * (_HIGH - _LOW)) * (0.85 + 0.5 * np.tanh(light))[..., None]
    rgba = np.dstack([rgb.clip(0, 255), np.full(ground_m.shape, 125)]).astype(np.uint8)
    rgba[terrain.slope_deg > steepest_deg], rgba[~terrain.is_known] = _STEEP, _MISSING
    image = io.BytesIO()
    Image.fromarray(rgba[::-1]).save(image, "WEBP", quality=85)
    return base64.b64encode(image.getvalue()).decode()


def profiles(log: MissionLog) -> dict[int, dict[str, Any]]:
    """By tour, the ground and the vehicle along the way that it went, on the terrain's scale."""
    if log.scenario.terrain is None:
        return {}
    found: dict[int, dict[str, Any]] = {}
    for name, own in log.scenario.vehicles.items():
        cruise, poses = Cruise.of(own), defaultdict(list)
        for state in log.tracks[name]:
            if state.tour_id >= 0 and math.isfinite(state.x_m + state.y_m + state.z_m):
                poses[state.tour_id].append((state.x_m, state.y_m, state.z_m, state.time_s))
        stride = math.ceil(len(log.tours) * _POINTS / MOST_HEIGHTS) or 1
        found |= {n: _profile(cruise, np.array(p)) for n, p in list(poses.items())[::stride]}
    return found


def _profile(cruise: Cruise, poses: Floats) -> dict[str, Any]:
    route = Route(poses[:, :2])
    along_m = np.linspace(0, route.length_m, _POINTS)
    ground_m = cruise.ground_m(route.at(along_m)) + cruise.depot_ground_m
    z_m = np.interp(along_m, route.arc_m, poses[:, 2]) + cruise.depot_ground_m
    return {
        "length_m": round(route.length_m, 1),
        "time_s": short(np.interp(along_m, route.arc_m, poses[:, 3]), 0),
        "ground_m": short(ground_m, 1),
        "z_m": short(z_m, 1) if cruise.altitude_m else None,
    }
