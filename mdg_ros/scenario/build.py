"""Builds a `Scenario` from self-contained settings, with the checks that need the whole field."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.errors import InputError
from mdg_ros.scenario.limits import (
    MAX_CORNERS,
    MAX_DISTANCE_M,
    MAX_LINKS,
    MAX_PERIODS,
    MAX_SENSOR_PERIODS,
)
from mdg_ros.scenario.model import BRIGHTEST_W_M2, Scenario, Sun, about_vehicle, ros_name
from mdg_ros.scenario.radio_tables import RadioTables
from mdg_ros.scenario.readers import LoadNotes
from mdg_ros.scenario.readers.text import quote
from mdg_ros.scenario.settings import Settings
from mdg_ros.scenario.terrain import Terrain, safe_ground
from mdg_ros.scenario.validation import battery_problems
from mdg_ros.scenario.values import Area, Heights, HoledArea
from mdg_ros.wording import abbreviate

if TYPE_CHECKING:
    from shapely import MultiPolygon, Polygon

_SLIVER_M = 0.2


def build_scenario(settings: Settings, notes: LoadNotes) -> Scenario:
    for key in ("initial_j", "neutral_j"):
        settings = settings.with_sensor_default(key, lambda sensor: sensor.battery_j / 2)
    rows, obstacles = settings.rows, settings.obstacles or []
    assert not isinstance(obstacles, str)
    scenario = Scenario(
        settings=settings,
        ids=tuple(row.id for row in rows),
        xy=np.array([(row.x, row.y) for row in rows]),
        shade=np.array([row.shade for row in rows]),
        depot=np.array(settings.depot),
        sun=Sun(settings.solar, settings.mission.period_s),
        origin=settings.origin,
        obstacles=tuple(_polygon(area, f"obstacles[{i}]") for i, area in enumerate(obstacles)),
        boundary=_boundary(settings),
        terrain=Terrain.of(settings.terrain) if isinstance(settings.terrain, Heights) else None,
    )
    _check_sensors(scenario)
    _check_sun(scenario, notes)
    _check_radio_tables(scenario, notes)
    if scenario.obstacles or scenario.boundary:
        _check_corners(scenario)
        _check_parts(scenario, notes)
    _check_fleet(scenario, notes)
    _check_terrain(scenario, notes)
    return scenario


def surroundings(settings: Settings) -> Floats:
    """The least and the greatest x and y of the field, with room to go round a hill."""
    depots = [settings.depot, *(member.depot for member in settings.fleet or () if member.depot)]
    places = np.array([*depots, *((row.x, row.y) for row in settings.rows)], float)
    room_m = max(2 * settings.radio.range_m, 0.3 * np.ptp(places, axis=0).max())
    low, high = places.min(axis=0) - room_m, places.max(axis=0) + room_m
    if (boundary := _boundary(settings)) is not None:  # the way to a sensor may be anywhere in it
        low, high = np.minimum(low, boundary.bounds[:2]), np.maximum(high, boundary.bounds[2:])
    return np.array([low, high])


def _polygon(area: Area, key: str) -> Polygon:
    import shapely

    rings = (area.outline, area.holes) if isinstance(area, HoledArea) else (area,)
    polygon = shapely.Polygon(*rings)
    if not polygon.is_valid:
        raise InputError(
            f"{key} is not a simple area ({shapely.is_valid_reason(polygon)}). "
            "List its corners in order around it."
        )
    return polygon


def _boundary(settings: Settings) -> Polygon | MultiPolygon | None:
    given = settings.boundary
    if not given or isinstance(given, str):
        return None
    if isinstance(given, HoledArea) or isinstance(given[0], tuple):
        return _polygon(given, "boundary")  # type: ignore[arg-type]
    import shapely

    parts = [_polygon(area, f"boundary[{i}]") for i, area in enumerate(given)]  # type: ignore[arg-type]
    # Neighbouring parcels are seldom drawn quite edge to edge.
    whole = shapely.union_all(parts)
    grown = whole.buffer(_SLIVER_M / 2, join_style="mitre")
    closed = grown.buffer(-_SLIVER_M / 2, join_style="mitre")
    has_slivers = shapely.get_num_geometries(closed) != shapely.get_num_geometries(whole)
    return closed if has_slivers else whole


def _check_sensors(scenario: Scenario) -> None:
    name, count = Counter(scenario.ids).most_common(1)[0]
    if count > 1:
        raise InputError(f"sensors: duplicate id {quote(name)}. Give each sensor its own.")
    for row in scenario.settings.rows:
        for problem in battery_problems(scenario.settings.sensor.of(row), ""):
            raise InputError(f"sensor {quote(row.id)}: {problem} Each sensor may have its own.")
    sensors = len(scenario.ids)
    if (scenario.periods or 1) > min(MAX_PERIODS, MAX_SENSOR_PERIODS // sensors):
        raise InputError(
            f"{sensors:,} sensors for {scenario.periods:,} periods pass the limit of "
            f"{MAX_PERIODS:,} periods, or of {MAX_SENSOR_PERIODS:,} for their product. "
            "Lower mission.periods."
        )
    if sensors * (sensors - 1) // 2 > MAX_LINKS:
        from scipy.spatial import cKDTree

        tree = cKDTree(scenario.xy)
        links = (tree.count_neighbors(tree, scenario.settings.radio.range_m) - sensors) // 2
        if links > MAX_LINKS:
            raise InputError(
                f"{links:,} pairs of sensors hear each other, and the limit is {MAX_LINKS:,} "
                "links. Lower radio.range_m."
            )
    for number, fault in enumerate(scenario.settings.faults):
        if unknown := set(fault.sensors) - set(scenario.ids):
            raise InputError(f"faults[{number}].sensors: there is no sensor {min(unknown)!r}")


def _check_sun(scenario: Scenario, notes: LoadNotes) -> None:
    known, wanted = scenario.sun.future_periods, scenario.settings.mission.periods or 1
    if known is not None and known < wanted:
        raise InputError(
            f"solar.irradiance_w_m2 covers {known} periods, and the mission has {wanted}. "
            "Add values, lower mission.periods, or set solar.repeat: true."
        )
    if scenario.settings.solar.start or scenario.settings.solar.timezone:
        from mdg_ros.scenario.calendar import check_calendar

        check_calendar(scenario)
    brightest_w_m2 = max(scenario.settings.solar.irradiance_w_m2 or [0])
    if brightest_w_m2 > BRIGHTEST_W_M2:
        notes.warnings.append(
            f"{brightest_w_m2:g} W/m² is more than the sun gives. Check the unit of irradiance."
        )


def _check_radio_tables(scenario: Scenario, notes: LoadNotes) -> None:
    tables = {"radio": scenario.survey}
    if world := scenario.settings.world:
        tables["world"] = RadioTables.of(world.links, world.coverage, scenario.index, "world")
    for section, table in tables.items():
        good = [pair for pair, delivery in table.links.items() if delivery >= 0.5]
        one_way = [(tail, head) for tail, head in good if (head, tail) not in table.links]
        if 2 * len(one_way) > len(good):
            tail, head = (quote(scenario.ids[end]) for end in one_way[0])
            notes.warnings.append(
                f"{section}.links has {tail} to {head} but not the way back, and most links are "
                "like that. They carry nothing, since packets are acknowledged. List both ways."
            )


def _check_terrain(scenario: Scenario, notes: LoadNotes) -> None:
    terrain = scenario.terrain
    for name, own in scenario.vehicles.items():
        vehicle = own.settings.vehicle
        if terrain is None:
            if vehicle.max_slope_deg and not vehicle.altitude_m:
                notes.warnings.append("vehicle.max_slope_deg does nothing without terrain.")
            continue
        import shapely

        with about_vehicle(name):
            if not shapely.intersects_xy(safe_ground(terrain, None), *own.depot):
                raise InputError(
                    "terrain has no heights at the depot, or none right beside it. Move the "
                    "depot, or give a file that covers it."
                )
            if not shapely.intersects_xy(own.passable, *own.depot):
                raise InputError(
                    "the depot is on or beside ground that is steeper than vehicle.max_slope_deg "
                    f"({vehicle.max_slope_deg:g}°). Move it, or raise the limit."
                )
    if terrain and (off := [scenario.ids[i] for i in np.flatnonzero(~terrain.knows(scenario.xy))]):
        notes.warnings.append(
            f"terrain has no heights at {abbreviate(off)}. No route leads there, and the nearest "
            "known height is taken for the radio."
        )


def _check_parts(scenario: Scenario, notes: LoadNotes) -> None:
    import shapely

    parts = shapely.get_parts(scenario.boundary)
    if len(parts) < 2:
        return
    depots = shapely.multipoints([own.depot for own in scenario.vehicles.values()])
    is_home = shapely.intersects(parts, depots)
    others = parts[~is_home & shapely.intersects(parts, shapely.multipoints(scenario.xy))]
    if len(others) and is_home.any():
        gap_m = shapely.distance(shapely.union_all(parts[is_home]), others).min()
        notes.warnings.append(
            f"boundary: a gap of {gap_m:.2g} m parts some sensors' ground from the depot's, and no "
            "vehicle crosses it. If one may, draw the parts so that they overlap."
        )


def _check_corners(scenario: Scenario) -> None:
    import shapely

    corners = shapely.get_num_coordinates([*scenario.obstacles, scenario.boundary]).sum()
    if corners > MAX_CORNERS:
        raise InputError(
            f"obstacles and boundary have {corners:,} corners, and the limit is {MAX_CORNERS:,}. "
            "Simplify them."
        )


def _check_fleet(scenario: Scenario, notes: LoadNotes) -> None:
    settings = scenario.settings
    names: dict[str, str] = {}
    for member in settings.fleet or ():
        if (other := names.get(key := ros_name(member.name).lower())) is not None:
            same = "" if other == member.name else f" and {quote(member.name)}, alike in a topic"
            raise InputError(
                f"fleet: two vehicles are named {quote(other)}{same}. Give each its own name."
            )
        names[key] = member.name
    for number, fault in enumerate(settings.faults):
        if fault.vehicle is not None and fault.vehicle not in names.values():
            raise InputError(f"faults[{number}].vehicle: the fleet has no {quote(fault.vehicle)}")
    for name, own in scenario.vehicles.items():
        with about_vehicle(name):
            _check_vehicle(own)
    if settings.asks_for_rounds and not settings.in_rounds:
        notes.warnings.append(
            f"{settings.method} is the paper's method: one vehicle drives one tour after each "
            "period. Only the method best keeps to mission.max_age_s or shares out a fleet's work."
        )


def _check_vehicle(scenario: Scenario) -> None:
    settings, vehicle = scenario.settings, scenario.settings.vehicle
    if vehicle.altitude_m >= settings.radio.range_m:
        stacked = " Drones of a fleet fly vehicle.separation_m apart." * bool(settings.fleet)
        raise InputError(
            f"vehicle.altitude_m ({vehicle.altitude_m:g} m) is beyond the reach of radio.range_m "
            f"({settings.radio.range_m:g} m). Fly lower, or raise the range.{stacked}"
        )
    if not settings.in_rounds and (vehicle.recharge_s or 0.0) >= settings.mission.period_s:
        raise InputError(
            f"vehicle.recharge_s ({vehicle.recharge_s:g} s) leaves no time for a tour in each "
            "period. Raise mission.period_s, or set mission.max_age_s with the method best."
        )
    distance_m = np.hypot(*(scenario.xy - scenario.depot).T)
    if distance_m.max() > MAX_DISTANCE_M:
        raise InputError(
            f"sensor {quote(scenario.ids[distance_m.argmax()])} is "
            f"{distance_m.max() / 1000:,.0f} km from the depot, and the limit is "
            f"{MAX_DISTANCE_M / 1000:.0f} km. Check both positions; "
            "for x and y on a national grid, set sensor_columns.crs."
        )
    if not scenario.obstacles and not scenario.boundary:
        return
    import shapely

    depot = shapely.Point(scenario.depot)
    for index, obstacle in enumerate(scenario.obstacles):
        if obstacle.contains(depot):
            raise InputError(f"the depot is inside obstacles[{index}]. Move it to open ground.")
        if obstacle.distance(depot) < vehicle.clearance_m:
            raise InputError(
                f"the depot is {obstacle.distance(depot):.3g} m from obstacles[{index}], within "
                f"vehicle.clearance_m ({vehicle.clearance_m:g} m). Move it, or lower the clearance."
            )
    if scenario.boundary and not scenario.boundary.covers(depot):
        raise InputError(
            f"the depot is {scenario.boundary.distance(depot):,.1f} m outside the boundary. "
            "Move it inside."
        )
