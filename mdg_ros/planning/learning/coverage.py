"""Where the vehicle is believed to hear each sensor.

The scenario's circle or survey stands for as long as the attempts agree with it. A sensor that
contradicts it gets a learned map, and once many have, all do: the field is then known to be uneven.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mdg_ros.arrays import Bools, Floats, Ints
from mdg_ros.planning.disks import GRADES, drivable
from mdg_ros.planning.learning.attempts import Cells, is_surprising
from mdg_ros.planning.radio import ROUNDING_M, Radio, stated_range_m
from mdg_ros.scenario.model import DAY_S, Scenario
from mdg_ros.scenario.radio_tables import LEAST_DELIVERY, CoverageMap

if TYPE_CHECKING:
    from mdg_ros.planning.learning.shadowing import Sample, Shadowing

_UNEVEN_SHARE = 0.2
_CIRCLE_SLOPE = 8.0  # log-odds for each factor of e in distance, before any is fitted
_SURVEY_ODDS = 6.0  # the log-odds of a surveyed delivery of 1
_FITTED_SENSORS = 10
_REFIT_GROWTH = 1.25
_MAP_RANGES = 2.0
_FEW_MORE, _MISFIT = 1.1, 0.4


@dataclass(frozen=True, eq=False)
class _Fit:
    cells: Cells
    shadowing: Shadowing
    odds: CoverageMap
    deviation: Floats
    planned: dict[tuple[float, bool], CoverageMap]
    """A map that is asked for again is the same object, so its disks can be kept."""


class CoverageBelief:
    def __init__(self, scenario: Scenario, cells_per_range: int, most_cells: int) -> None:
        self._scenario, self._most_cells = scenario, most_cells
        self._range_m = Radio.circle(scenario).sink_range_m
        self._kept = 1 - scenario.settings.radio.loss
        self.cell_m = float(f"{self._range_m / cells_per_range:.2g}")
        self.cells, self.at_s = Cells.none(), 0.0
        self._shadowing: tuple[Shadowing, float, float] | None = None
        self._fits: dict[int, _Fit] = {}

    def hear(
        self, time_s: float, sensors: Ints, xy: Floats, tries: Floats, acks: Floats, vehicle: str
    ) -> None:
        seen = self._scenario.vehicles.get(vehicle, self._scenario)
        is_sound = (tries > 0) & (sensors >= 0) & (sensors < len(self._scenario.ids))
        new = Cells(sensors, xy[:, 0], xy[:, 1], tries, np.clip(acks, 0, tries), tries * self._kept)
        new = new.only(is_sound & np.isfinite(xy).all(axis=1))
        stated = new.stated * self._stated(new.sensor, new.xy, seen)
        if seen.terrain:  # its disks are only what is sure, so luck beyond them is no surprise
            is_near = np.hypot(*(new.xy - seen.xy[new.sensor]).T) <= seen.settings.radio.range_m
            is_near &= ~np.isin(new.sensor, list(seen.survey.coverage))
            stated = np.where(is_near & (stated == 0), new.acks, stated)
        new = new._replace(stated=stated)
        self.cells = self.cells.with_more(new, self.cell_m, max(time_s - self.at_s, 0.0))
        self.at_s = max(self.at_s, time_s)

    def forget_failures(self, sensor: int) -> None:
        cells = self.cells
        self.cells = cells.only((cells.sensor != sensor) | (cells.acks > 0.5 * cells.stated))

    def unsettled(self, alive: Bools) -> Ints:
        """The sensors for which the scenario's coverage no longer stands."""
        cells = self.cells
        surprising = np.unique(cells.sensor[is_surprising(*cells[3:])])
        # A sensor that is never heard may be dead, which says nothing of the field.
        heard = np.unique(cells.sensor[(cells.acks > 0) & alive[cells.sensor]])
        is_all = is_uneven(int(np.isin(heard, surprising).sum()), len(heard))
        return np.arange(len(alive)) if is_all else surprising

    def stated(self, sensor: int) -> CoverageMap:
        grid = self._grid(sensor)
        points = grid.points.reshape(-1, 2)
        delivery = self._stated(np.full(len(points), sensor), points, self._scenario)
        return CoverageMap(grid.corner, grid.step_m, delivery.reshape(grid.delivery.shape))

    def expected(self, sensor: int) -> CoverageMap:
        """The mean over all that is not known."""
        from scipy.special import expit

        fit = self._fit(sensor)
        delivery = expit(fit.odds.delivery / np.sqrt(1 + math.pi / 8 * fit.deviation**2))
        return CoverageMap(fit.odds.corner, fit.odds.step_m, delivery)

    def with_margin(self, sensor: int, deviations: float) -> CoverageMap:
        """What to plan on. However poor it is, the likeliest place is left to try."""
        from scipy.special import expit

        fit, periods = self._fit(sensor), self._scenario.periods or math.inf
        is_over = self.at_s >= periods * self._scenario.settings.mission.period_s
        if (key := (deviations, is_over)) in fit.planned:
            return fit.planned[key]
        odds = fit.odds.delivery - deviations * fit.deviation
        delivery, is_open = expit(odds), drivable(self._scenario, fit.odds.points)
        # A place that is hopeless even with luck is not worth a trip, until relaying is over.
        is_open &= is_over | (fit.odds.delivery + 2 * fit.deviation > 0)
        if is_open.any() and delivery[is_open].max() < GRADES[-1][0]:
            delivery.flat[np.where(is_open, fit.odds.delivery, -np.inf).argmax()] = GRADES[-1][0]
        fit.planned[key] = CoverageMap(fit.odds.corner, fit.odds.step_m, delivery)
        return fit.planned[key]

    def _stated(self, sensors: Ints, xy: Floats, seen: Scenario) -> Floats:
        """`seen` is the scenario as the vehicle sees it."""
        gap_m = np.hypot(*(xy - self._scenario.xy[sensors]).T)
        delivery = 1.0 * (gap_m <= stated_range_m(seen)[sensors] + ROUNDING_M)
        for sensor in self._scenario.survey.coverage.keys() & set(sensors.tolist()):
            own = sensors == sensor
            delivery[own] = self._scenario.survey.coverage[sensor].at(xy[own])
        return delivery * (delivery >= LEAST_DELIVERY)

    def _curve(self, sensor: int, xy: Floats) -> Floats:
        """The log-odds to start from: a fall with distance, or else the survey."""
        settings = self._scenario.settings
        height_m = max(settings.vehicle.altitude_m, settings.radio.range_m / 10)
        distance_m = np.hypot(np.hypot(*(xy - self._scenario.xy[sensor]).T), height_m)
        curve = _CIRCLE_SLOPE * np.log(settings.radio.range_m / distance_m)
        if (survey := self._scenario.survey.coverage.get(sensor)) is None:
            return curve
        share = survey.at(xy)
        odds = np.log((share + 1e-9) / (1 - share + 1e-9))
        # Where the survey says 0 or 1, the distance says by how much.
        return np.clip(odds, np.minimum(curve, -_SURVEY_ODDS), np.maximum(curve, _SURVEY_ODDS))

    def _sample(self, sensor: int) -> Sample:
        from mdg_ros.planning.learning.shadowing import Sample

        cells, cell_m = self.cells.of(sensor), self.cell_m
        while len(cells.sensor) > self._most_cells:
            cell_m *= 1.2
            cells = self.cells.of(sensor).merged(cell_m)
        acks = np.minimum(cells.acks / self._kept, cells.tries)
        return Sample(cells.xy, self._curve(sensor, cells.xy), cells.tries, acks)

    def _field(self) -> Shadowing:
        """Fitted again when much has been added, or a day has passed."""
        from mdg_ros.planning.learning.shadowing import Shadowing

        count = len(self.cells.sensor)
        if self._shadowing is None or not (
            count <= _REFIT_GROWTH * self._shadowing[1] and self.at_s < self._shadowing[2] + DAY_S
        ):
            heard = np.unique(self.cells.sensor[self.cells.acks > 0])
            spread = heard[:: -(-len(heard) // _FITTED_SENSORS) or 1].tolist()
            fitted = Shadowing.fitted([self._sample(i) for i in spread], self._range_m)
            self._shadowing = (fitted, count, self.at_s)
        return self._shadowing[0]

    def _grid(self, sensor: int) -> CoverageMap:
        """An empty map on the grid that all sensors share, wide enough for all that is known."""
        cells, centre = self.cells.of(sensor), self._scenario.xy[sensor]
        known = [cells.xy[cells.acks > 0]]
        if (survey := self._scenario.survey.coverage.get(sensor)) is not None:
            known.append(survey.points[survey.delivery >= LEAST_DELIVERY])
        places, room_m = np.vstack([centre, *known]), self._range_m / 3
        low = np.minimum(places.min(axis=0) - room_m, centre - _MAP_RANGES * self._range_m)
        high = np.maximum(places.max(axis=0) + room_m, centre + _MAP_RANGES * self._range_m)
        step_m = self.cell_m * math.ceil((high - low).max() / self.cell_m / 400)
        first, last = np.floor(low / step_m), np.ceil(high / step_m)
        return CoverageMap(first * step_m, step_m, np.zeros((last - first + 1).astype(int)[::-1]))

    def _fit(self, sensor: int) -> _Fit:
        from mdg_ros.planning.learning.shadowing import Posterior

        cells, field, fit = self.cells.of(sensor), self._field(), self._fits.get(sensor)
        if fit is None or fit.shadowing is not field or not _still_fits(fit, cells, self._kept):
            grid = self._grid(sensor)
            points = grid.points.reshape(-1, 2)
            found = Posterior(field, self._sample(sensor)).at(points, self._curve(sensor, points))
            odds, deviation = (values.reshape(grid.delivery.shape) for values in found)
            fit = _Fit(cells, field, CoverageMap(grid.corner, grid.step_m, odds), deviation, {})
            self._fits[sensor] = fit
        return fit


def is_uneven(surprising: int, heard: int) -> bool:
    """Whether the whole field has contradicted the scenario. One alone may have a bad antenna."""
    return surprising > max(_UNEVEN_SHARE * heard, 1)


def _still_fits(fit: _Fit, cells: Cells, kept: float) -> bool:
    """Whether few places were added since, and none has fared much better or worse."""
    old = fit.cells
    if not len(old.tries) <= len(cells.tries) <= _FEW_MORE * len(old.tries):
        return False

    def misfits(each: Cells) -> int:
        expected = (1 + np.tanh(fit.odds.at(each.xy) / 2)) / 2
        return int((np.abs(each.acks / each.tries / kept - expected) > _MISFIT).sum())

    return misfits(cells) <= misfits(old) and cells.tries.sum() <= 1.5 * old.tries.sum()
