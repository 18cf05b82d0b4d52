"""One tour for a ground station: QGroundControl's .plan and Mission Planner's .waypoints."""

from __future__ import annotations

import json
import math
from typing import Any

import shapely
from pymavlink.dialects.v20 import common as mav
from shapely.geometry.polygon import orient

from mdg_ros.analysis.export.source import Source
from mdg_ros.errors import InputError
from mdg_ros.vehicles.mavlink.autopilots import FIRMWARES, Autopilot
from mdg_ros.vehicles.mavlink.items import DEGREE, Item, Speeds, mission_of

_RELATIVE_TO_HOME = 1  # QGroundControl's altitude mode
_FENCE_MARGIN_M = 2.0
_CLOCKWISE = -1


def qgc(source: Source, firmware: str) -> str:
    autopilot, items = _mission(source, firmware)
    speed_mps, ((lat, lon),) = source.tours[0].vehicle.speed_mps, source.lat_lon(source.depot)
    document = {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "mdg_ros",
        "mission": {
            "version": 2,
            "firmwareType": FIRMWARES[firmware],
            "vehicleType": autopilot.mav_type,
            "globalPlanAltitudeMode": _RELATIVE_TO_HOME,
            "cruiseSpeed": speed_mps,
            "hoverSpeed": speed_mps,
            "plannedHomePosition": [lat, lon, 0],
            "items": [_simple_item(*pair) for pair in enumerate(items[autopilot.first_seq :], 1)],
        },
        "geoFence": {"version": 2, "circles": [], "polygons": _fence(source)},
        "rallyPoints": {"version": 2, "points": []},
    }
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def waypoints(source: Source, firmware: str) -> str:
    if firmware != "ardupilot":
        raise InputError("a .waypoints file begins with ArduPilot's home: use --format qgc for PX4")
    rows = ["QGC WPL 110"]
    for seq, item in enumerate(_mission(source, firmware)[1]):
        # Mission Planner's own files have neither NaN nor the frame that means "no position".
        is_placeless = item.frame == mav.MAV_FRAME_MISSION
        frame = mav.MAV_FRAME_GLOBAL_RELATIVE_ALT if is_placeless else item.frame
        numbers = (f"{0 if math.isnan(value) else value:.8f}" for value in _params(item))
        cells = (seq, int(seq == 0), frame, item.command, *numbers, item.autocontinue)
        rows.append("\t".join(map(str, cells)))
    if source.layout.obstacles or source.layout.boundary:
        source.warnings.append("a .waypoints file holds no geofence; --format qgc has one")
    return "\n".join(rows) + "\n"


def _mission(source: Source, firmware: str) -> tuple[Autopilot, tuple[Item, ...]]:
    frame, (tour,) = source.frame, source.tours
    vehicle = tour.vehicle
    autopilot = Autopilot(firmware, flies=vehicle.altitude_m > 0)
    autopilot.check(vehicle.altitude_m)
    if autopilot.flies and tour.route_z_m:
        source.warnings.append(
            f"the mission goes up to {max(tour.route_z_m):,.0f} m above home. The autopilot's own "
            "return flies straight, so set its altitude to clear every hill of the field"
        )
    speeds = Speeds(vehicle.speed_mps, vehicle.climb_mps or 0.0)
    return autopilot, mission_of(tour.legs, frame, autopilot, speeds, tour).items


def _params(item: Item) -> tuple[float, ...]:
    own = (item.param1, item.param2, item.param3, item.param4)
    return (*own, item.x / DEGREE, item.y / DEGREE, item.z)


def _simple_item(number: int, item: Item) -> dict[str, Any]:
    entry = {
        "type": "SimpleItem",
        "doJumpId": number,
        "command": item.command,
        "frame": item.frame,
        "autoContinue": True,
        "params": [None if math.isnan(value) else value for value in _params(item)],
    }
    if item.frame == mav.MAV_FRAME_MISSION:
        return entry
    altitude = {"Altitude": item.z, "AltitudeMode": _RELATIVE_TO_HOME, "AMSLAltAboveTerrain": None}
    return entry | altitude


def _fence(source: Source) -> list[dict[str, Any]]:
    """Include the boundary, and any hole in an obstacle that holds the depot. Exclude the rest."""
    depot, layout = shapely.Point(source.depot), source.layout
    parts = [[shapely.Polygon(r) for r in (a.outline, *a.holes)] for a in layout.boundary]
    # ArduPilot wants the vehicle inside all inclusion polygons at once, so one part must do.
    outline, *holes = min(parts, key=lambda rings: depot.distance(rings[0]), default=[None])
    fence = [(outline, True)] if outline else []
    fence += [(hole, False) for hole in holes]
    for area in layout.obstacles:
        yard = next((y for y in map(shapely.Polygon, area.holes) if y.covers(depot)), None)
        fence.append((yard, True) if yard else (shapely.Polygon(area.outline), False))

    (tour,) = source.tours
    route = shapely.LineString([tour.route[0], *tour.route])
    gap_m = min((route.distance(polygon.exterior) for polygon, _ in fence), default=math.inf)
    if gap_m < _FENCE_MARGIN_M - 0.01:
        source.warnings.append(
            f"the route comes within {gap_m:.1f} m of the geofence, so a real vehicle may breach "
            "it: raise vehicle.clearance_m and plan again"
        )
    return [
        {
            "version": 1,
            "inclusion": is_inclusion,
            "polygon": source.lat_lon(orient(polygon, _CLOCKWISE).exterior.coords[:-1]),
        }
        for polygon, is_inclusion in fence
    ]
