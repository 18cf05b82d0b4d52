import csv
import json
import math
from xml.etree import ElementTree

import pytest
import shapely
from pymavlink import mavwp
from pyproj import Geod

from mdg_ros.cli.main import main

ORIGIN = {"lat": -35.36, "lon": 149.16}
HOSTILE = '=cmd|"/c calc"!A1 <b>&\x01'
SHED = [[20, 10], [40, 10], [40, 20], [20, 20]]
FENCE = [[-50, -50], [150, -50], [150, 150], [-50, 150]]
POND = [[-40, 60], [-20, 60], [-20, 80]]
IDLE = {"budget_j": {}, "route": [[0, 0], [0, 0]], "stops": [], "passes": []}
IDLE |= {"rates_kbps": {}, "flows": []}
# One stop in the middle of a side, and one on a corner.
TOUR = IDLE | {
    "route": [[0, 0], [100, 0], [100, 75], [0, 75], [0, 0]],
    "stops": [
        {"at_m": 60, "duration_s": 12.2, "uploads_kbit": {HOSTILE: 3050}},
        {"at_m": 175, "duration_s": 4, "uploads_kbit": {"b": 1000}},
    ],
}
PLACES = [(60, 0, 13), (100, 0, 0), (100, 75, 4), (0, 75, 0), (0, 0, 0)]


def plan_with(**layout):
    field = {"sensors": {HOSTILE: [60, 5], "b": [100, 80]}, "speed_mps": 5, "altitude_m": 20}
    field |= {"origin": ORIGIN, "obstacles": [{"outline": SHED}]}
    field |= {"boundary": [{"outline": FENCE, "holes": [POND]}]}
    periods = [IDLE, TOUR, TOUR]
    return {"format": "mdg-plan", "method": "best", "layout": field | layout, "periods": periods}


def error_m(lat, lon, xy, origin=ORIGIN):
    """By geodesics, so apart from the projection that the product uses."""
    globe, bearing = Geod(ellps="WGS84"), math.degrees(math.atan2(xy[0], xy[1]))
    true_lon, true_lat, _ = globe.fwd(origin["lon"], origin["lat"], bearing, math.hypot(*xy[:2]))
    return globe.inv(lon, lat, true_lon, true_lat)[2]


@pytest.fixture
def export(tmp_path):
    def run(name, *flags, plan=None, status=0):
        (tmp_path / "plan.json").write_text(json.dumps(plan or plan_with()))
        with pytest.raises(SystemExit) as end:
            main(["export", str(tmp_path / "plan.json"), "--out", str(tmp_path / name), *flags])
        assert end.value.code == status
        return tmp_path / name

    return run


@pytest.fixture(scope="module")
def ground_station():
    """MAVSDK's importer, which wants a vehicle: another MAVSDK, on loopback."""
    mavsdk = pytest.importorskip("mavsdk", "4", reason="mavsdk 4 is not installed")
    from mavlink_rig import free_port
    from mavsdk.plugins.mission_raw import MissionRaw

    def sdk(kind):
        return mavsdk.Mavsdk(mavsdk.Configuration.create_with_component_type(kind))

    kinds, port = mavsdk.ComponentType, free_port()
    with sdk(kinds.GROUND_STATION) as station, sdk(kinds.AUTOPILOT) as vehicle:
        station.add_any_connection(f"udpin://127.0.0.1:{port}")
        vehicle.add_any_connection(f"udpout://127.0.0.1:{port}")
        vehicle.server_component()
        yield MissionRaw(station.first_autopilot(30))


@pytest.mark.parametrize("autopilot", ["ardupilot", "px4"])
def test_mavsdk_imports_the_mission_and_the_fence(export, ground_station, autopilot):
    path = export("tour.plan", "--autopilot", autopilot)
    imported = ground_station.import_qgroundcontrol_mission(str(path))
    items = imported.mission_items
    assert [item.command for item in items] == [22, 178, 16, 16, 16, 16, 16, 21]
    assert (items[0].z, items[1].param2) == (20, 5)
    for item, place in zip(items[2:-1], PLACES, strict=True):
        assert error_m(item.x / 1e7, item.y / 1e7, place) < 0.02
        assert (item.param1, item.z, item.frame) == (place[2], 20, 3)
    # 5001 is a corner of a polygon to stay in, and 5002 of one to stay out of.
    assert [item.command for item in imported.geofence_items] == [5001] * 4 + [5002] * 7
    for corner in imported.geofence_items[-4:]:
        assert min(error_m(corner.x / 1e7, corner.y / 1e7, xy) for xy in SHED) < 0.02


def test_mavsdk_imports_every_tour_of_a_real_farm(export, ground_station, outside_data):
    from mdg_ros.planning.planner import make_plan
    from mdg_ros.scenario.load import load_scenario

    cook = load_scenario(outside_data.parent / "scenarios/cook.yaml", ["method=mdg-eh"])
    plan, stops = json.loads(make_plan(cook).to_json()), 0
    for period, tour in enumerate(plan["periods"]):
        path = export("cook.plan", "--period", str(period), plan=plan)
        items = ground_station.import_qgroundcontrol_mission(str(path)).mission_items
        holds = [item for item in items if item.command == 16 and item.param1]
        for item, stop in zip(holds, tour["stops"], strict=True):
            xy = shapely.LineString(tour["route"]).interpolate(stop["at_m"]).coords[0]
            assert error_m(item.x / 1e7, item.y / 1e7, xy, plan["layout"]["origin"]) < 0.1
            assert 0 <= item.param1 - stop["duration_s"] < 1
            stops += 1
        for xy in tour["route"]:
            origin = plan["layout"]["origin"]
            assert min(error_m(i.x / 1e7, i.y / 1e7, xy, origin) for i in items[1:]) < 0.1
    assert stops > 0


def test_has_the_keys_of_qgroundcontrols_own_file(export, outside_data):
    theirs = json.loads((outside_data / "missions/mavsdk_qgc_sample.plan").read_text())
    ours = json.loads(export("tour.plan").read_text())
    assert ours.keys() == theirs.keys()
    assert all(ours[k].keys() == theirs[k].keys() for k in ("mission", "geoFence", "rallyPoints"))
    shapes = [{(i["frame"], *sorted(i)) for i in p["mission"]["items"]} for p in (ours, theirs)]
    assert shapes[0] == shapes[1]


def test_the_fence_keeps_to_the_depots_own_part_and_yard_and_runs_clockwise(export, capsys):
    elsewhere = {"outline": [[500, 0], [600, 0], [600, 100]]}
    walls = {"outline": FENCE, "holes": [[[-1, -9], [120, -9], [120, 90], [-1, 90]]]}
    plan = plan_with(boundary=[elsewhere, {"outline": FENCE}], obstacles=[walls])
    fence = json.loads(export("tour.plan", plan=plan).read_text())["geoFence"]["polygons"]
    assert [(ring["inclusion"], len(ring["polygon"])) for ring in fence] == [(True, 4)] * 2
    assert not any(shapely.LinearRing([p[::-1] for p in ring["polygon"]]).is_ccw for ring in fence)
    assert "within 1.0 m of the geofence" in capsys.readouterr().err


def test_pymavlink_loads_the_waypoints_with_home_first(export, capsys):
    path, loader = export("tour.waypoints", plan=plan_with(altitude_m=0)), mavwp.MAVWPLoader()
    loader.load(str(path))
    home, speed, *items = loader.wpoints
    assert (home.frame, home.x, home.y) == (0, ORIGIN["lat"], ORIGIN["lon"])
    assert (speed.command, speed.param2) == (178, 5)
    for item, place in zip(items, PLACES, strict=True):
        assert error_m(item.x, item.y, place) < 0.02 and item.param1 == place[2]
    assert "nan" not in path.read_text()
    said = capsys.readouterr()
    assert "period 1" in said.out and "no geofence" in said.err


def test_geojson_has_every_tour_with_longitude_first_and_rings_by_the_right_hand(export):
    features = json.loads(export("field.geojson").read_text())["features"]
    by_kind = {}
    for feature in features:
        shape = shapely.geometry.shape(feature["geometry"])
        by_kind.setdefault(feature["properties"]["kind"], []).append((shape, feature["properties"]))
    counts = {"depot": 1, "sensor": 2, "obstacle": 1, "boundary": 1, "route": 2, "stop": 4}
    assert {kind: len(found) for kind, found in by_kind.items()} == counts
    (sensor, about), (boundary, _) = by_kind["sensor"][0], by_kind["boundary"][0]
    assert error_m(sensor.y, sensor.x, (60, 5)) < 0.002 and about["name"] == HOSTILE
    assert boundary.exterior.is_ccw and not boundary.interiors[0].is_ccw
    assert by_kind["route"][0][1]["duration_s"] == 350 / 5 + 16.2


def test_kml_is_well_formed_and_keeps_names_as_text(export):
    root = ElementTree.parse(export("field.kml", "--period", "2")).getroot()
    assert root.tag == "{http://www.opengis.net/kml/2.2}kml"
    assert [f.findtext("{*}name") for f in root.iterfind(".//{*}Folder")] == ["Field", "Period 2"]
    marks = {mark.findtext("{*}name"): mark for mark in root.iterfind(".//{*}Placemark")}
    lon, lat = marks[HOSTILE.replace("\x01", "\ufffd")].findtext(".//{*}coordinates").split(",")
    assert error_m(float(lat), float(lon), (60, 5)) < 0.002
    assert len(marks["Boundary"].findall(".//{*}innerBoundaryIs")) == 1


def test_csv_lists_the_tour_in_order_and_holds_no_formula(export):
    with export("tour.txt", "--format", "csv", "--period", "1").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["kind"] for row in rows] == ["depot", "stop", "corner", "stop", "corner", "depot"]
    assert [float(row["arrival_s"]) for row in rows] == [0, 12, 32.2, 47.2, 71.2, 86.2]
    assert (rows[1]["sensors"], rows[1]["wait_s"]) == (f"'{HOSTILE}", "12.200")
    assert error_m(float(rows[3]["lat"]), float(rows[3]["lon"]), (100, 75)) < 0.002


def test_csv_needs_no_origin_but_says_what_is_missing(export, capsys):
    rows = export("tour.csv", plan=plan_with(origin=None)).read_text().splitlines()
    assert rows[1].startswith("1,depot,0.000,0.000,,,")
    assert "origin" in capsys.readouterr().err


BEYOND = TOUR | {"stops": [{"at_m": 400, "duration_s": 1, "uploads_kbit": {}}]}


@pytest.mark.parametrize(
    ("name", "flags", "plan", "words"),
    [
        *(
            (f"a.{suffix}", [], plan_with(origin=None), "add origin")
            for suffix in ("plan", "waypoints", "geojson", "kml")
        ),
        ("a.csv", [], plan_with() | {"layout": None}, "no layout (origin"),
        ("a.plan", [], plan_with() | {"periods": [IDLE]}, "never leaves"),
        ("a.plan", [], plan_with() | {"periods": [BEYOND]}, "periods.0.stops"),
        ("a.plan", ["--period", "0"], None, "its first is in period 1"),
        ("a.kml", ["--period", "-1"], None, "no tour in period -1"),
        ("a.plan", ["--autopilot", "px4"], plan_with(altitude_m=0), "PX4 rover"),
        ("a.plan", ["--autopilot", "dji"], None, "choose from ardupilot, px4"),
        ("a.waypoints", ["--autopilot", "px4"], None, "--format qgc"),
        ("a.gpx", [], None, "give --format"),
        ("a.plan", ["--format", "gpx"], None, "no format 'gpx'"),
        ("a.plan", [], {"sensors": []}, "not a plan"),
    ],
)
def test_bad_input_is_explained_and_nothing_is_written(export, capsys, name, flags, plan, words):
    assert not export(name, *flags, plan=plan, status=2).exists()
    assert words in capsys.readouterr().err


def test_never_writes_over_the_plan(export):
    assert json.loads(export("plan.json", "--format", "csv", status=2).read_text()) == plan_with()
