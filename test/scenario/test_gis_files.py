"""Geographic files as GDAL writes them, and tables that state their unit or grid somewhere."""

import http.server
import io
import json
import sqlite3
import threading
import zipfile
from contextlib import closing

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely
from PIL import Image
from scenario_files import COOK, make, written

from mdg_ros.errors import InputError
from mdg_ros.scenario.geo import LocalFrame
from mdg_ros.scenario.values import LatLon

FRAME, XY = LocalFrame(LatLon(**COOK)), np.array([(40.0, 25), (-60, 80), (120, -45)])
BARN, YARD = shapely.box(10, 10, 20, 30), shapely.box(-200, -200, 200, 200)
IDS = {
    "cp932": ["北の畑", "センサー2", "温室"],
    "cp1251": ["Датчик 1", "поле", "СЕВЕР"],
    "gbk": ["北田", "传感器2", "温室"],
    "big5": ["北田", "感測器2", "溫室"],
    "cp1252": ["Mühle", "Été", "Åsa"],
}


def on(crs, xy):
    lat, lon = FRAME.to_lat_lon(*np.asarray(xy).T)
    return np.c_[pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)]


def save(path, shapes, names, crs=4326, **more):
    placed = shapely.transform(shapes, lambda xy: on(crs, xy))
    how = {"geometry_type": placed[0].geom_type, "crs": f"EPSG:{crs}", "fields": ["name"]}
    pyogrio.raw.write(path, shapely.to_wkb(placed), [np.array(names, object)], **how | more)
    return str(path)


def zipped(**files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def table(header, rows, title=""):
    return title + "\n".join(
        [header, *(f"s{i}," + ",".join(map(str, r)) for i, r in enumerate(rows))]
    )


@pytest.mark.parametrize(
    ("name", "crs"),
    [("a.shp", 26911), ("a.gpkg", 2286), ("a.kml", 4326), ("a.kmz", 4326), ("a.gpx", 4326)],
)
def test_points_and_areas_in_each_format(tmp_path, name, crs):
    driver = {"driver": "LIBKML"} if ".km" in name else {}
    points = save(tmp_path / name, shapely.points(XY), ["007", "b", "c"], crs, **driver)
    outline = BARN.exterior if name == "a.gpx" else BARN
    area = save(
        tmp_path / f"b{name}",
        [shapely.LineString(outline) if name == "a.gpx" else outline],
        ["barn"],
        crs,
        **driver,
    )
    scenario = make(depot=COOK, sensors=points, obstacles=area)
    assert scenario.ids == ("007", "b", "c") and scenario.warnings == ()
    assert np.abs(scenario.xy - XY).max() < 0.01
    assert scenario.obstacles[0].hausdorff_distance(BARN) < 0.01


def test_every_layer_of_a_geopackage_counts_in_its_own_projection(tmp_path):
    path = save(tmp_path / "a.gpkg", shapely.points(XY[:2]), ["a", "b"], 26911, layer="old")
    save(path, shapely.points(XY[2:]), ["c"], layer="new")
    save(path, [BARN], ["barn"], layer="buildings")
    scenario = make(depot=COOK, sensors=path, obstacles=path)
    assert dict(zip(scenario.ids, scenario.xy.round().tolist(), strict=True))["c"] == [120, -45]
    assert len(scenario.ids) == 3 and len(scenario.obstacles) == 1 and len(scenario.warnings) == 2


@pytest.mark.parametrize("encoding", IDS)
def test_ids_come_through_whole(tmp_path, encoding):
    text = "id,x,y\n" + "".join(f"{name},{i},1\n" for i, name in enumerate(IDS[encoding]))
    scenario = make(sensors=written(tmp_path, text.encode(encoding)))
    assert list(scenario.ids) == IDS[encoding] and "read as" in scenario.warnings[0]
    path = save(tmp_path / "a.shp", shapely.points(XY), IDS[encoding], encoding=encoding)
    (tmp_path / "a.cpg").unlink()
    assert list(make(depot=COOK, sensors=path).ids) == IDS[encoding]


def test_an_encoding_can_be_named(tmp_path):
    path = written(tmp_path, "id,x,y\n센서,1,2\n".encode("cp949"))
    assert make(sensors=path, sensor_columns={"encoding": "cp949"}).ids == ("센서",)


FEET, LON_LAT, UTM = XY / 0.3048, on(4326, XY), on(32611, XY)
STATED = {
    "name": table("id,x_ft,y_ft", FEET),
    "one name": table("id,East,North [feet]", FEET),
    "unit row": table("id,x,y\n,yd,yd", FEET / 3),
    "title": table("id,x,y", FEET, "Job: orchard\nUnits: International Feet\n"),
    "sentence": table("id,x,y", FEET, "# All coordinates are in feet\n"),
    "column": table("id,x,y,units", [(*row, "ft") for row in FEET]),
    "not the antenna's": table("id,x,y,antenna height units", [(*row, "ft") for row in XY]),
    "zone": table("id,easting,northing,zone", [(*row, "11T") for row in UTM]),
    "epsg": table("id,x,y", on(2286, XY), "CRS: EPSG:2286\n"),
    "west in the name": table("id,lon (W),lat (N)", np.abs(LON_LAT)),
    "side first": table("id,lon ref,lon,lat", [("West", -lon, lat) for lon, lat in LON_LAT]),
    "colons": table(
        "id,lon,lat", [[f"{int(d)}:{abs(d) % 1 * 60:.6f}" for d in row] for row in LON_LAT]
    ),
    "joined": table("id,x,y", XY[:1])
    + "\n\nname,y (ft),x (ft)\n"
    + "\n".join(f"s{i},{FEET[i, 1]},{FEET[i, 0]}" for i in (1, 2)),
    "ewkt": table("id,geom", [[f"SRID=32611;POINT Z ({x} {y} 3)"] for x, y in UTM]),
    "plain wkt": table("id,wkt", [[f"POINT({x} {y})"] for x, y in XY]),
}


@pytest.mark.parametrize("name", STATED)
def test_a_unit_grid_or_hemisphere_that_is_stated_anywhere_is_obeyed(tmp_path, name):
    scenario = make(depot=COOK, sensors=written(tmp_path, STATED[name]))
    assert scenario.ids == ("s0", "s1", "s2") and np.abs(scenario.xy - XY).max() < 0.02


@pytest.mark.parametrize(
    ("content", "keys", "words"),
    [
        (
            table("id,x (chains),y (chains)", XY),
            {"x": "x (chains)", "y": "y (chains)"},
            "unknown unit",
        ),
        (table("id,x,y", XY, "Linear units: chains\n"), None, "unknown unit"),
        (table("id,x,y,units", [(1, 2, "m"), (3, 4, "ft")]), None, "not the unit of every row"),
        (table("id,x,y,lon,lat", np.c_[FEET, LON_LAT]), None, "are in feet"),
        ("id,x,y\na,1,2\nid,x,y,note\na,3,4,again\n", None, "duplicate id"),
    ],
    ids=range(5),
)
def test_what_is_not_known_is_no_default(tmp_path, content, keys, words):
    with pytest.raises(InputError, match=words):
        make(sensors=written(tmp_path, content), sensor_columns=keys)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("id,x,y\na,1,2\n# b,3,4\n", "line 3: not read"),
        ("a,1,2\nid,x,y\nb,3,4\n", "line 1: not read"),
        (table("id,x,y", XY + 5e4), "nearest sensor is 70"),
        (table("id,x,y", [*XY, (50_000, 0)]), "s3 lie up to"),
        (
            zipped(**{"a.gpx": '<gpx><wpt lat="46.78" lon="-117.08"/></gpx>', "b.dxf": ""}),
            "b.dxf: not read",
        ),
    ],
    ids=range(5),
)
def test_nothing_is_dropped_or_far_off_without_a_word(tmp_path, content, words):
    assert words in " ".join(make(depot=COOK, sensors=written(tmp_path, content)).warnings)


def test_wkt_areas_in_a_file_and_in_a_table(tmp_path):
    placed = shapely.transform(BARN, lambda xy: on(4326, xy)).wkt
    for content in (f"{placed}\n{placed}\n", f'name;WKT\na;{placed}\nb;"{placed}"\n'):
        obstacles = make(depot=COOK, obstacles=written(tmp_path, content)).obstacles
        assert [round(area.area) for area in obstacles] == [200, 200]


def test_a_geofence_is_a_boundary_with_holes_or_obstacles(tmp_path):
    def ring(area):
        return on(4326, area.exterior.coords[:-1])[:, ::-1].tolist()

    pond = {"center": on(4326, [(-50, -50)])[0, ::-1].tolist(), "radius": 10}
    fence = {
        "polygons": [{"inclusion": area is YARD, "polygon": ring(area)} for area in (YARD, BARN)],
        "circles": [{"inclusion": False, "circle": pond}],
    }
    path = written(tmp_path, json.dumps({"fileType": "Plan", "geoFence": fence}))
    scenario = make(depot=COOK, boundary=path, obstacles=path)
    assert scenario.boundary.area == pytest.approx(400**2 - 200 - 314, abs=3)
    assert scenario.obstacles[1].contains(shapely.Point(-50, -50).buffer(9.99))


def test_a_nav2_map_is_open_only_where_it_is_known_to_be_free(tmp_path):
    pixels = np.full((20, 30), 254, np.uint8)
    pixels[0, :5], pixels[-1, -1] = 0, 205
    Image.fromarray(pixels).save(tmp_path / "m.pgm")
    text = (
        "image: /elsewhere/m.pgm\nresolution: 2\norigin: [10, -10, 1.5707963]\nfree_thresh: 0.25\n"
    )
    path = written(tmp_path, text)
    found = sorted(np.round(area.bounds).tolist() for area in make(obstacles=path).obstacles)
    assert found == [[-30, -10, -28, 0], [8, 48, 10, 50]]
    assert make(boundary=path).boundary.area == pytest.approx(4 * (600 - 6))


def test_parts_of_a_boundary_that_do_not_meet_are_named(tmp_path):
    parts = [shapely.box(-5, -5, 15, 5), shapely.box(16, -5, 40, 5)]
    assert "a gap of 1 m" in make(boundary=[list(p.exterior.coords) for p in parts]).warnings[0]


@pytest.fixture
def server():
    """Its address, and the requests that it has had."""
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def parse_request(self):
            asked.append(self.raw_requestline)
            return False

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{running.server_port}/x", asked
        running.shutdown()


def test_nothing_that_a_file_names_is_opened(tmp_path, server):
    url, asked = server
    other = save(tmp_path / "other.kml", shapely.points(XY), ["other"] * 3, driver="LIBKML")
    layer = f"<OGRVRTLayer name='other'><SrcDataSource>{other}</SrcDataSource></OGRVRTLayer>"
    virtual = f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>"
    links = "".join(
        f"<NetworkLink><Link><href>{to}</href></Link></NetworkLink>" for to in (url, other)
    )
    point = "<Point><coordinates>-117.083,46.7816</coordinates></Point>"
    mark = f"<Placemark><name>own</name><styleUrl>{url}#s</styleUrl>{point}</Placemark>"
    for content in (
        text := f"<kml><!--{virtual}-->{virtual}{links}{mark}</kml>",
        zipped(**{"doc.kml": text}),
    ):
        scenario = make(depot=COOK, sensors=written(tmp_path, content))
        assert scenario.ids == ("own",) and sum("not followed" in w for w in scenario.warnings) == 2

    package = save(tmp_path / "a.gpkg", shapely.points(XY), ["a", "b", "c"])
    with closing(sqlite3.connect(package)) as db, db:
        db.execute("PRAGMA writable_schema = 1")
        sql = f"CREATE VIRTUAL TABLE v USING VirtualOGR('{url}')"
        db.execute("INSERT INTO sqlite_master VALUES ('table', 'v', 'v', 0, ?)", [sql])
    shape = {"type": "Point", "coordinates": [1, 2]}
    linked = {"type": "link", "properties": {"href": url, "type": "proj4"}}
    gridded = {"type": "name", "properties": {"name": f"+proj=longlat +nadgrids={url}"}}
    texts = [virtual, *(json.dumps(shape | {"crs": crs}) for crs in (linked, gridded))]
    paths = [written(tmp_path, text, f"{n}.geojson") for n, text in enumerate(texts)]
    for path in (*paths, package, url, f"/vsicurl/{url}"):
        with pytest.raises(InputError):
            make(depot=COOK, sensors=path)
    assert asked == []
