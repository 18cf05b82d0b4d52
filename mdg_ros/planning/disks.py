"""Where the vehicle hears each sensor, as disks: one for a circle, and several for a map."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mdg_ros.arrays import Bools, Floats, Ints
from mdg_ros.scenario.model import Scenario
from mdg_ros.scenario.radio_tables import CoverageMap

GRADES = ((0.95, 0.98), (0.75, 0.84), (0.4, 0.52), (0.15, 0.22))
"""The least delivery in a disk, and what plans expect there. The last is only a last resort."""
_LARGE = 7
_ANGLES_RAD = np.linspace(0, 2 * np.pi, 24, endpoint=False) + 0.01
_HEADINGS = np.stack([np.cos(_ANGLES_RAD), np.sin(_ANGLES_RAD)])
_MOST_POINTS = 1500
_INSCRIBED: WeakKeyDictionary[CoverageMap, list[tuple[float, ...]]] = WeakKeyDictionary()


class Disks(NamedTuple):
    """In order of sensor, and each sensor's best first."""

    sensor: Ints
    x_m: Floats
    y_m: Floats
    radius_m: Floats
    delivery: Floats

    @classmethod
    def circles(cls, xy: Floats, radius_m: float) -> Disks:
        count = len(xy)
        return cls(np.arange(count), xy[:, 0], xy[:, 1], np.full(count, radius_m), np.ones(count))

    @property
    def xy(self) -> Floats:
        return np.column_stack([self.x_m, self.y_m])

    def only(self, which: Bools | Ints) -> Disks:
        return Disks._make(column[which] for column in self)

    def shrunk(self, by_m: float) -> Disks:
        """A disk that this would wipe out keeps a little, as the likeliest place."""
        return self._replace(radius_m=np.maximum(self.radius_m - by_m, self.radius_m / 10))

    def with_maps(
        self,
        scenario: Scenario,
        maps: Iterable[tuple[int, CoverageMap]],
        tracks: Sequence[Floats] = (),
    ) -> Disks:
        """These sensors get disks that fill their maps, in place of the ones that they have.

        A few disks miss a map's corners, so each of the `tracks` gets one at its own best point.
        """
        rows = {
            sensor: _inscribed_once(scenario, coverage) + _on_tracks(coverage, tracks)
            for sensor, coverage in maps
        }
        new = [(sensor, *disk) for sensor, disks in rows.items() for disk in disks]
        kept = np.column_stack(self.only(~np.isin(self.sensor, list(rows))))
        table = np.vstack([kept, np.reshape(new, (-1, 5))])
        sensor, *columns = table[np.lexsort((-table[:, 4], table[:, 0]))].T.copy()
        return Disks(sensor.astype(np.int64), *columns)


def drivable(scenario: Scenario, points: Floats) -> Bools:
    import shapely

    x, y, found = points[..., 0], points[..., 1], np.ones(points.shape[:-1], bool)
    if scenario.passable is not None:
        shapely.prepare(scenario.passable)
        found &= shapely.contains_xy(scenario.passable, x, y)
    low, high = points.reshape(-1, 2).min(axis=0), points.reshape(-1, 2).max(axis=0)
    bounds = shapely.bounds(scenario.obstacles).reshape(-1, 4)
    for near in np.flatnonzero((bounds[:, :2] <= high).all(1) & (bounds[:, 2:] >= low).all(1)):
        shapely.prepare(scenario.obstacles[near])
        found &= ~shapely.intersects_xy(scenario.obstacles[near], x, y)
    return found


def _on_tracks(coverage: CoverageMap, tracks: Sequence[Floats]) -> list[tuple[float, ...]]:
    found = []
    for track in tracks:
        delivery = coverage.at(track)
        for least, expected in GRADES[:-1]:
            if delivery.max() >= least:
                found.append((*track[delivery.argmax()], coverage.step_m / 3, expected))
                break
    return found


def _inscribed_once(scenario: Scenario, coverage: CoverageMap) -> list[tuple[float, ...]]:
    if coverage not in _INSCRIBED:
        _INSCRIBED[coverage] = _inscribed(scenario, coverage)
    return _INSCRIBED[coverage]


def _inscribed(scenario: Scenario, coverage: CoverageMap) -> list[tuple[float, ...]]:
    """For each grade, a few that cover most of the points that are that good, and its tips."""
    from scipy.ndimage import distance_transform_edt
    from scipy.spatial.distance import cdist

    # A ring of zeros closes the map.
    step_m = coverage.step_m
    coverage = CoverageMap(coverage.corner - step_m, step_m, np.pad(coverage.delivery, 1))
    points = coverage.points
    is_open = drivable(scenario, points)
    found: list[tuple[float, ...]] = []
    is_edge = np.pad(np.zeros(np.subtract(is_open.shape, 2), bool), 1, constant_values=True)
    for least, expected in GRADES:
        good = (coverage.delivery >= least) & is_open
        if not good.any() or (found and least == GRADES[-1][0]):
            continue
        # A disk may cover poor places to which the vehicle cannot go.
        steps = distance_transform_edt((good | ~is_open) & ~is_edge)
        # It ends at the nearest poor point's cell, which is square.
        radii_m = np.where(steps > 1, steps - 0.65, 0.5) * step_m
        every = 1 + good.sum() // _MOST_POINTS
        centres, radii_m = points[good][::every], radii_m[good][::every]
        covers = (cdist(centres, centres) <= radii_m[:, None]).astype(np.float32)
        left = np.ones(len(centres), np.float32)
        chosen: list[int] = []
        while left.any() and len(chosen) < _LARGE:
            chosen.append(int((covers @ left + radii_m / (1 + radii_m)).argmax()))
            left *= 1 - covers[chosen[-1]]
        # A short route touches a coverage at its tips.
        tips = (centres @ _HEADINGS + radii_m[:, None]).argmax(axis=0)
        for tip in np.unique(tips).tolist():
            chosen += [tip] * bool(left[tip])
        found += [(*centres[i], radii_m[i], expected) for i in chosen]
    return found
