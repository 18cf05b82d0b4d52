"""Heights and photographs, from GeoTIFFs as they come."""

import base64
import io

import numpy as np
import pytest
from builders import small_scenario
from hills import ORIGIN, hill, write_raster
from PIL import Image

from mdg_ros.errors import InputError
from mdg_ros.scenario.load import dump_scenario, parse_scenario

PLACES = np.array([(0.0, 0.0), (60, 10), (-30, 50)])


def slope(x, y):
    return 300 + 0.2 * x - 0.1 * y


def with_terrain(tmp_path, values=slope, keys=None, **how):
    path = write_raster(tmp_path / "ground.tif", values, **{"half_m": 200} | how)
    return small_scenario(origin=ORIGIN, terrain=path, **keys or {})


@pytest.mark.parametrize(
    ("factor", "how"),
    [
        (1, {}),
        (1, {"crs": "EPSG:4326", "pixel": 1e-4}),
        (1, {"crs": "EPSG:2056", "pixel": 0.25}),
        (10, {"dtype": "int16", "scales": [0.1]}),
        (1 / 0.3048, {"units": ["ft"]}),
        (3937 / 1200, {"crs": "EPSG:32632+6360"}),
        (1 / 0.3048, {"keys": {"terrain_unit": "ft"}}),
    ],
)
def test_heights_come_in_any_projection_and_in_the_unit_that_is_stated(tmp_path, factor, how):
    terrain = with_terrain(tmp_path, lambda x, y: factor * slope(x, y), **how).terrain
    assert terrain.at(PLACES) == pytest.approx(slope(*PLACES.T), abs=0.4)


def test_a_stored_scenario_has_the_same_ground_without_the_file(tmp_path):
    scenario = with_terrain(tmp_path, lambda x, y: np.where(x > 90, np.nan, slope(x, y)))
    (tmp_path / "ground.tif").unlink()
    again = parse_scenario(dump_scenario(scenario)).terrain
    for name in ("corner", "ground_m", "highest_m", "is_known"):
        assert np.array_equal(getattr(again, name), getattr(scenario.terrain, name))


def test_a_mast_is_not_averaged_away_on_a_coarser_grid(tmp_path):
    sensors = [{"id": "far", "x": 900, "y": 900}]
    mast = hill(400, 400, 60, 0.8)
    terrain = with_terrain(tmp_path, mast, {"sensors": sensors}, pixel=1.0, half_m=950).terrain
    assert terrain.step_m > 2
    assert terrain.highest_m.max() > 25 > terrain.ground_m.max()


@pytest.mark.parametrize(("mark", "how"), [(0, {"nodata": 0}), (np.nan, {}), (-9999, {})])
def test_missing_heights_and_the_files_edge_are_not_passable(tmp_path, mark, how):
    import shapely

    def holed(x, y):
        return np.where(np.hypot(x - 66, y) < 4, mark, slope(x, y))

    scenario = with_terrain(tmp_path, holed, half_m=90, **how)
    assert shapely.contains_xy(scenario.passable, [40, 66, 100], 0).tolist() == [True, False, False]
    assert "no heights at far" in scenario.warnings[0]


@pytest.mark.parametrize(
    ("values", "how", "words"),
    [
        (lambda x, y: np.where(x < 5, np.nan, x), {}, "no heights at the depot"),
        (lambda x, y: x * np.nan, {}, "no heights for the field"),
        (slope, {"units": ["furlong"]}, "'furlong', an unknown unit"),
        (slope, {"crs": "+proj=utm +zone=32 +datum=WGS84 +units=us-ft"}, "terrain_unit"),
        (lambda x, y: [x, x, x], {"dtype": "uint8", "photometric": "RGB"}, "a picture"),
        (slope, {"keys": {"vehicle": {"max_slope_deg": 5}}}, "steeper than"),
        (
            slope,
            {"keys": {"depot": [9000, 0], "sensors": [{"id": "a", "x": 9e3, "y": 9}]}},
            "nowhere near",
        ),
    ],
)
def test_what_cannot_be_trusted_is_refused(tmp_path, values, how, words):
    with pytest.raises(InputError, match=words):
        with_terrain(tmp_path, values, **how)


def test_only_a_whole_geotiff_is_opened_and_nothing_that_a_file_names(tmp_path):
    real = tmp_path / "real.tif"
    write_raster(real, slope, half_m=200)
    virtual = (
        '<VRTDataset rasterXSize="9" rasterYSize="9"><VRTRasterBand dataType="Float32" band="1">'
        f"<SimpleSource><SourceFilename>{real}</SourceFilename></SimpleSource>"
        "</VRTRasterBand></VRTDataset>"
    )
    for content in (virtual.encode(), real.read_bytes()[:9000], b""):
        (tmp_path / "odd.tif").write_bytes(content)
        with pytest.raises(InputError, match="cannot be read as a GeoTIFF"):
            small_scenario(origin=ORIGIN, terrain=str(tmp_path / "odd.tif"))
    with pytest.raises(InputError, match="the scenario is not"):
        small_scenario(terrain=str(real))


@pytest.mark.parametrize(("dtype", "full"), [("uint8", 255), ("uint16", 4000)])
def test_a_photograph_lies_where_its_file_says(tmp_path, dtype, full):
    def quarters(x, y):
        return [full * (x > 20), full * (y > 10), 0 * x]

    path = write_raster(tmp_path / "photo.tif", quarters, pixel=1.0, half_m=80, dtype=dtype)
    photo = small_scenario(origin=ORIGIN, background=path).settings.background
    pixels = np.array(Image.open(io.BytesIO(base64.b64decode(photo.webp))).convert("RGBA"))[::-1]

    def at(x, y):
        found = pixels[round((y - photo.y) / photo.step_m), round((x - photo.x) / photo.step_m)]
        return (found > 128).tolist()

    assert at(25, 5) == [True, False, False, True] and at(15, 15) == [False, True, False, True]
    assert not at(100, 0)[3]
