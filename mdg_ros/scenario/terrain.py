"""The ground's heights, on a square grid in the field's metres."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mdg_ros.arrays import Bools, Floats
from mdg_ros.errors import InputError
from mdg_ros.scenario.limits import LEAST_STEP_M, MAX_TERRAIN_CELLS
from mdg_ros.scenario.values import Heights

if TYPE_CHECKING:
    from shapely import MultiPolygon, Polygon

FLAT_GROUND = (
    "flat ground is assumed: the drone keeps one height above its depot, whatever the hills. "
    "To follow them, give the scenario a terrain."
)
ANTENNA_M = 1.0
"""How high a sensor's or a rover's antenna is taken to be."""
UNDER, OVER = 0.05, 0.25
"""Between two waypoints a drone may be this far off its height, as shares of its altitude."""
LOWEST_M, HIGHEST_M = -500.0, 9000.0
_ALONG = np.arange(1, 24) / 24  # where a line of sight is checked
_WAVELENGTH_M = 0.33  # of 900 MHz. Shorter waves lose more, which a mission then learns


@dataclass(frozen=True, eq=False)
class Terrain:
    """Rows run east from `corner`, and follow one another northwards."""

    corner: Floats
    step_m: float
    ground_m: Floats
    """Where a height is missing, that of the nearest place that has one."""
    highest_m: Floats
    """The highest ground within each point's cell."""
    is_known: Bools

    @classmethod
    def of(cls, heights: Heights) -> Terrain:
        from scipy.ndimage import distance_transform_edt

        try:
            ground_m = np.array([row.split() for row in heights.rows or [""]], float)
            rise_m = np.array([row.split() for row in heights.rise_rows or ()], float)
            highest_m = ground_m + (np.abs(rise_m) if rise_m.size else 0.0)
        except ValueError:
            raise InputError("terrain.rows should each have the same count of numbers.") from None
        if min(ground_m.shape) < 2 or ground_m.size > MAX_TERRAIN_CELLS:
            raise InputError(f"terrain.rows should hold 2 x 2 to {MAX_TERRAIN_CELLS:,} heights.")
        if heights.step_m < LEAST_STEP_M:
            raise InputError(f"terrain.step_m should be at least {LEAST_STEP_M:g} m.")
        is_known = (ground_m > LOWEST_M) & (highest_m < HIGHEST_M)
        if not is_known.any():
            raise InputError("terrain has no heights for the field. Check that it covers it.")
        nearest = tuple(distance_transform_edt(~is_known, None, False, True))
        corner = np.array([heights.x, heights.y])
        return cls(corner, heights.step_m, ground_m[nearest], highest_m[nearest], is_known)

    @property
    def far_corner(self) -> Floats:
        return self.corner + self.step_m * (np.array(self.ground_m.shape[::-1]) - 1)

    def at(self, places: ArrayLike, surface_m: Floats | None = None) -> Floats:
        """The ground's height, or that of another surface on this grid. It is bilinear."""
        from scipy.ndimage import map_coordinates

        grid = self.ground_m if surface_m is None else surface_m
        cells = (np.asarray(places) - self.corner) / self.step_m
        found = map_coordinates(grid, cells.reshape(-1, 2).T[::-1], float, order=1, mode="nearest")
        return found.reshape(cells.shape[:-1])

    def knows(self, places: Floats) -> Bools:
        is_inside = ((places >= self.corner) & (places <= self.far_corner)).all(axis=-1)
        known_share = self.at(places, self.is_known)  # type: ignore[arg-type]
        return is_inside & (known_share > 1 - 1e-9)

    def on_ground(self, places: Floats, height_m: float = ANTENNA_M) -> Floats:
        """The places with a third coordinate, this far above the ground."""
        return np.concatenate([places, self.at(places)[..., None] + height_m], axis=-1)

    def shadow_db(self, starts: Floats, ends: Floats) -> Floats:
        """What a signal loses between points in space: 0 in plain sight.

        The worst of the ground between counts as a knife edge (ITU-R P.526, equation 31).
        """
        ways = (ends - starts)[..., None, :]
        points = starts[..., None, :] + _ALONG[:, None] * ways
        lengths_m = np.linalg.norm(ways, axis=-1) + 1e-9
        fresnel_m = np.sqrt(_WAVELENGTH_M * lengths_m * _ALONG * (1 - _ALONG) / 2)
        worst = ((self.at(points[..., :2]) - points[..., 2]) / fresnel_m).max(axis=-1, initial=0.0)
        return (worst > 0) * (6.9 + 20 * np.log10(np.hypot(worst - 0.1, 1) + worst - 0.1))

    @cached_property
    def slope_deg(self) -> Floats:
        return np.degrees(np.arctan(np.hypot(*np.gradient(self.ground_m, self.step_m))))


@lru_cache(8)
def cover_m(terrain: Terrain, within_m: float) -> Floats:
    """A smooth surface that is nowhere under the highest ground within this distance."""
    from scipy.ndimage import maximum_filter, uniform_filter

    # One more point allows for interpolation, and one for the smoothing.
    reach = math.ceil(max(within_m / terrain.step_m - 0.5, 0.0)) + 2
    return uniform_filter(maximum_filter(terrain.highest_m, 2 * reach + 1, mode="nearest"), 3)


@lru_cache(8)
def safe_ground(terrain: Terrain, max_slope_deg: float | None) -> Polygon | MultiPolygon:
    """Where the heights are known, and the ground is no steeper than this."""
    import shapely

    is_safe = terrain.is_known & (terrain.slope_deg <= (max_slope_deg or 90.0))
    squares = is_safe[1:, 1:] & is_safe[1:, :-1] & is_safe[:-1, 1:] & is_safe[:-1, :-1]
    # Its steps are smoothed away, inwards.
    area = area_of_cells(squares).buffer(-0.8, join_style="bevel").simplify(0.75)
    return shapely.transform(area, lambda cells: terrain.corner + terrain.step_m * cells)


def area_of_cells(cells: Bools) -> Polygon | MultiPolygon:
    """With x in columns and y in rows, from the first cell's outer corner."""
    import shapely

    row, edge = np.nonzero(np.diff(np.pad(cells, ((0, 0), (1, 1)))))
    runs = shapely.box(edge[::2], row[::2], edge[1::2], row[::2] + 1)
    return shapely.union_all(runs).simplify(0)
