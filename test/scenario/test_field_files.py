import io
import json
import zipfile

import numpy as np
import openpyxl
import pytest
from pyproj import Geod
from scenario_files import COOK, make, written

from mdg_ros.errors import InputError
from mdg_ros.scenario.geo import LocalFrame
from mdg_ros.scenario.load import dump_scenario, parse_scenario
from mdg_ros.scenario.readers import text
from mdg_ros.scenario.values import LatLon

CLEAN = "id,x,y,shade\n007,1204.5,-8.25,0.25\nMühle 2,3,4,0\n"
FRAME = LocalFrame(LatLon(**COOK))


def lon_lat(*points):
    return [list(FRAME.to_lat_lon(x, y))[::-1] for x, y in points]


def square(x, y, side):
    return lon_lat((x, y), (x + side, y), (x + side, y + side), (x, y + side), (x, y))


def geojson(*geometries, **extra):
    features = [
        {
            "type": "Feature",
            "properties": {"Name": f"00{n}"},
            "geometry": {"type": kind, "coordinates": at},
        }
        for n, (kind, at) in enumerate(geometries)
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **extra})


def kml(*placemarks):
    body = "".join(f"<Placemark>{mark}</Placemark>" for mark in placemarks)
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Folder>{body}</Folder></kml>'


def kml_coordinates(points):
    return "<coordinates>" + " ".join(f"{lon}, {lat},0" for lon, lat in points) + "</coordinates>"


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        sheet["A4"].number_format = "000"
    book.save(file)
    return file.getvalue()


SHEET = [["Field 3"], [], ["ID", "X", "Y", "Shade"], [7, 1204.5, -8.25, 0.25], ["Mühle 2", 3, 4, 0]]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").replace(",", "\t").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("ü", "u\u0308").replace("\n", "\r"),
        "sep=;\nID;X;Y;Shade\n007;1.204,5;−8,25;0,25\nMühle 2;3;4;0\n",
        'id,x,y,shade\n007,"1,204.5",-8.25,25%\nMühle 2,3,4,\n',
        "Sensors, x and y\n\n Name , X (m) , Y [m] , shade %,,\n,,,\n 007 , 1204.5 , -8.25 , 25\n"
        "# moved in May\nMühle 2,3,4,0\n\nSurveyed with a total station\n",
        '# node  x_location (m) y_location shade\n007  1204.5 -8.25 .25\n"Mühle 2"\t3 4 0\n',
        "mac,x,y,shade\n,km,cm,\n007,1.2045,-825,0.25\nMühle 2,0.003,400,0\n",
        workbook(Notes=[["Made in May"]], Field=SHEET),
    ],
    ids=range(12),
)
def test_tables_as_people_have_them(tmp_path, content):
    scenario = make(sensors=written(tmp_path, content))
    assert scenario.ids == ("007", "Mühle 2")
    np.testing.assert_allclose(scenario.xy, [[1204.5, -8.25], [3, 4]])
    assert scenario.shade.tolist() == [0.25, 0]


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (CLEAN.encode("cp1252"), "read as Windows-1252"),
        ("x,y\n1,2\n", "numbered from 1"),
        ("id,x,y,shade\na,1,2,n/a\n", "shade is missing"),
    ],
)
def test_guesses_are_announced(tmp_path, content, warning):
    assert warning in make(sensors=written(tmp_path, content)).warnings[0]


@pytest.mark.parametrize(
    ("content", "message", "cure"),
    [
        ("id,E,N\na,1,2\n", "found no x and y", {"x": "E", "y": "N"}),
        ("id,x,y,east\na,1,2,3\n", "could each be the x", {"x": "x"}),
        ('id,x,y\na,"1,000",2\n', "line 2.*decimals or thousands", {"decimal": ","}),
        (
            workbook(A=[["x", "y"], [1, 2]], B=[["x", "y"], [3, 4]]),
            "sheets 'A', 'B' all fit",
            {"sheet": "A"},
        ),
    ],
    ids=range(4),
)
def test_what_is_ambiguous_is_settled_by_a_key(tmp_path, content, message, cure):
    path = written(tmp_path, content)
    with pytest.raises(InputError, match=message):
        make(sensors=path)
    assert make(sensors=path, sensor_columns=cure).xy.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("header", "message", "cure"),
    [
        ("id,lat,lon", "look swapped", {"lat": "lon", "lon": "lat"}),
        ("id,x,y", "look like degrees", {"lon": "x", "lat": "y"}),
    ],
)
def test_degrees_in_the_wrong_columns(tmp_path, header, message, cure):
    path = written(tmp_path, "{}\na,{},{}\n".format(header, *lon_lat((100, 200))[0]))
    with pytest.raises(InputError, match=f"{message}.*sensor_columns"):
        make(sensors=path, depot=COOK)
    np.testing.assert_allclose(make(sensors=path, depot=COOK, sensor_columns=cure).xy, [[100, 200]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("id,x,y\n", "no sensors"),
        ("1 21.5 23\n2 24.5 20\n", "header row"),
        ("id,x,y\na,1,2\n\na,3,4\n", "line 4.*duplicate of the id in line 2"),
        ("id,x,y\na,1,inf\n", "line 2, column 'y'"),
        ("id,x,y\nthe one by the gate,,\nb,1,2\n", "line 2, column 'x'"),
        ("sensor id x y\n1 2 3\n", "3 cells under 4"),
        ("id,x,y\na,1,5,2,5\n", "5 cells under 3"),
        ("id,x,y\na,1,2\nTotal,1,2\n", "looks like a sum"),
        ("id,x,y,shade\na,1,2,30\n", "is no shade"),
        ("id,lat,lon\na,46.78,117.08\n", "west and south are negative"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not a text file"),
        (b"PK\x03\x04 torn", "not an xlsx, KMZ or zip"),
        ('{"type": "Point"}', "not GeoJSON"),
        ('{"a":' * 100_000, "JSON"),
        ('<!DOCTYPE kml [<!ENTITY a "b">]><kml>&a;</kml>', "not valid KML"),
        (geojson(("Polygon", [square(0, 0, 9)])), "holds no points"),
    ],
    ids=range(17),
)
def test_a_bad_sensor_file_names_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"input.txt.*{message}"):
        make(sensors=written(tmp_path, content), depot=COOK)


def test_a_file_over_the_limit_is_not_read(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(text.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        make(sensors=str(tmp_path / "huge"))


def test_degrees_need_a_place_on_the_globe(tmp_path):
    with pytest.raises(InputError, match=r"depot as \{lat: 46.780000, lon: -117.080000\}"):
        make(sensors=written(tmp_path, "id,lat,lng\na,46.78,-117.08\n"))


def test_degrees_minutes_and_a_national_grid_agree(tmp_path):
    # On UTM zone 11's central meridian, 117° W, the easting is 500 km; 45° N is 4,982,950.4 m.
    path = written(tmp_path, "id;east;north;Latitude;Longitude\na;500000;4982950,4;45°0'0\"N;117 W")
    depot = {"lat": 45, "lon": -117}
    for columns in (None, {"crs": "EPSG:32611"}):
        assert np.abs(make(sensors=path, depot=depot, sensor_columns=columns).xy).max() < 0.01


def test_geojson_may_declare_a_projection(tmp_path):
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32611"}}
    path = written(tmp_path, geojson(("Point", [500_000, 4_982_950.4]), crs=crs))
    assert np.abs(make(sensors=path, depot={"lat": 45, "lon": -117}).xy).max() < 0.01


def test_points_from_geojson_kml_and_kmz(tmp_path):
    points = lon_lat((100, 0), (0, -50))
    marks = (
        f"<name>00{n}</name><Point>{kml_coordinates([p])}</Point>" for n, p in enumerate(points)
    )
    as_kml, zipped = kml(*marks), io.BytesIO()
    with zipfile.ZipFile(zipped, "w") as archive:
        archive.writestr("doc.kml", as_kml)
    for content in (geojson(*(("Point", p) for p in points)), as_kml, zipped.getvalue()):
        scenario = make(sensors=written(tmp_path, content), depot=COOK)
        assert scenario.ids == ("000", "001")
        np.testing.assert_allclose(scenario.xy, [[100, 0], [0, -50]], atol=1e-6)


def test_areas_keep_their_holes_and_parts(tmp_path):
    outer, inner = (kml_coordinates(ring) for ring in (square(10, 10, 10), square(12, 12, 2)))
    barn = kml(
        f"<Polygon><outerBoundaryIs><LinearRing>{outer}</LinearRing></outerBoundaryIs>"
        f"<innerBoundaryIs><LinearRing>{inner}</LinearRing></innerBoundaryIs></Polygon>"
    )
    fields = geojson(("MultiPolygon", [[square(-50, -50, 100)], [square(60, 0, 10)]]))
    scenario = make(
        depot=COOK, obstacles=written(tmp_path, barn, "a"), boundary=written(tmp_path, fields, "b")
    )
    assert scenario.obstacles[0].area == pytest.approx(96)
    assert scenario.boundary.area == pytest.approx(10_100)
    assert parse_scenario(dump_scenario(scenario)).settings == scenario.settings


def test_an_open_line_is_not_dropped_from_the_obstacles(tmp_path):
    fence = geojson(("LineString", lon_lat((5, 5), (5, 50), (50, 50))))
    with pytest.raises(InputError, match="feature 1: a line"):
        make(depot=COOK, obstacles=written(tmp_path, fence))


def test_the_map_is_true_to_a_centimetre_over_kilometres():
    lat, lon = FRAME.to_lat_lon(np.array([3000.0, 3000.0]), np.array([0.0, 4000.0]))
    assert lon[0] > COOK["lon"] and lat[1] > lat[0]
    distance_m = Geod(ellps="WGS84").inv(lon[0], lat[0], lon[1], lat[1])[2]
    assert distance_m == pytest.approx(4000, abs=0.01)


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("cook_farm_loggers.csv", 42),
        ("cook_east_grid_points.geojson", 369),
        ("intel_lab_mote_locs.txt", 54),
        ("iotlab_grenoble.csv", 250),
    ],
)
def test_real_fields(outside_data, name, count):
    fields = outside_data / "fields"
    boundary = str(fields / "cook_east_boundary.geojson")
    scenario = make(sensors=str(fields / name), depot=COOK, boundary=boundary)
    assert (len(scenario.ids), scenario.warnings) == (count, ())
    assert np.abs(scenario.xy).max() < 1000
