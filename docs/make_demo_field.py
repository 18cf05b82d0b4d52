"""Makes up the demo's hills and sensors: config/demo.tif and config/demo.csv.

python docs/make_demo_field.py
"""

from pathlib import Path

import numpy as np
import pyproj
import rasterio

CONFIG = Path(__file__).parents[1] / "config"
DEPOT, STEP_M = {"lat_0": 46.55, "lon_0": 8.0}, 25
HILLS = [(-480, 330, 95, 260), (520, -260, 70, 230), (150, 620, 60, 240), (-650, -420, 45, 200)]
"""East, north, height and width, in metres."""
PLACES = {
    "ridge": [(-700, 180), (-560, 330), (-450, 400), (-330, 270), (-610, 60), (-250, 440)],
    "meadow": [(-520, -250), (-400, -330), (-290, -240), (-130, -360), (-30, -260)],
    "knoll": [(260, -330), (420, -220), (540, -290), (660, -150), (330, -90)],
    "marsh": [(350, 130), (420, 215), (515, 270), (610, 320), (470, 345), (560, 410), (660, 420)],
    "spring": [(40, 260), (90, 400)],
}


def main() -> None:
    rng = np.random.default_rng(0)
    x, y = np.meshgrid(np.arange(-1200, 1201, STEP_M), np.arange(950, -901, -STEP_M))
    ground_m = 600 + sum(
        top * np.exp(-((x - east) ** 2 + (y - north) ** 2) / width**2)
        for east, north, top, width in HILLS
    )
    for length_m in np.geomspace(700, 140, 14):  # folds
        heading, phase = rng.uniform(0, 2 * np.pi, 2)
        along_m = x * np.cos(heading) + y * np.sin(heading)
        ground_m += (length_m / 400) ** 1.5 * np.sin(2 * np.pi * along_m / length_m + phase)
    with rasterio.open(
        CONFIG / "demo.tif",
        "w",
        **dict(zip(("height", "width"), x.shape, strict=True)),
        count=1,
        dtype="int16",
        compress="deflate",
        crs=pyproj.CRS(proj="aeqd", datum="WGS84", **DEPOT).to_wkt(),
        transform=rasterio.Affine(STEP_M, 0, x[0, 0], 0, -STEP_M, y[0, 0]),
    ) as file:
        file.write(np.round(10 * ground_m).astype("int16"), 1)
        file.scales = [0.1]
    rows = (
        f"{name}-{number},{east},{north},{rng.uniform(0, 0.5):.2f}\n"
        for name, places in PLACES.items()
        for number, (east, north) in enumerate(places, 1)
    )
    (CONFIG / "demo.csv").write_text("id,x,y,shade\n" + "".join(rows))


if __name__ == "__main__":
    main()
