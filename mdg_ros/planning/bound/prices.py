"""The mission with only its energy and travel as limits, and the prices of those."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra

from mdg_ros.arrays import Bools, Floats, Ints
from mdg_ros.planning.disks import Disks
from mdg_ros.planning.energy.budget import steadiest_budgets
from mdg_ros.planning.energy.forecast import make_forecast
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.radio import Radio
from mdg_ros.planning.score import LEAST_SHARE
from mdg_ros.planning.timetable import Timetable
from mdg_ros.planning.tours.close_enough.geometry import Points
from mdg_ros.scenario.model import Scenario

_FLOOR = math.log(LEAST_SHARE)


class Prices(NamedTuple):
    energy: Floats
    """Of each sensor's steadiest budget."""
    per_m: float


class Visit(NamedTuple):
    """All that matters of a tour."""

    heard: Bools
    length_m: float

    def profit(self, value: Floats, price_per_m: float) -> float:
        best = value[:, self.heard].max(axis=1, initial=_FLOOR)
        return float(best.sum()) - price_per_m * self.length_m


@dataclass(frozen=True)
class Relaxation:
    """Rates are shares of the ceiling, and energies are shares of the steadiest budget.

    That budget maximises the sum of log(spending), so no spending that a battery allows is on
    average a share of over 1. Where a factor varies from period to period, its least is taken.
    """

    radio: Radio
    """One disk for each sensor, which holds every place where it is heard."""
    depot: Floats
    tail: Ints
    head: Ints
    own: Floats
    volume: Floats
    relay: Floats
    """Sensor i's ceiling takes `own[i]` of its budget, and `volume[i] * relay[k]` of a relay's."""
    travel_m: float
    """For each tour, on average."""
    longest_m: float

    @classmethod
    def of(cls, scenario: Scenario) -> Relaxation | None:
        """None if nobody has energy, or some sensor has it in only some periods."""
        timetable, sensor = Timetable(scenario), scenario.hardware
        field = timetable.field(0)
        harvest_j = make_forecast(scenario).predict(0, scenario.periods or 1)
        budget_j = steadiest_budgets(
            harvest_j, sensor.initial_j, capacity_j=sensor.battery_j, end_j=sensor.neutral_j
        )
        kept = np.flatnonzero(field.power_w(budget_j).any(axis=0))
        power_w, ceiling_kbps = (f(budget_j)[:, kept] for f in (field.power_w, field.direct_kbps))
        if not (kept.size and power_w.all()):
            return None
        sun = np.exp(np.log(power_w).mean(axis=1, keepdims=True))
        disks, radii_m = field.radio.disks, np.zeros(len(field.xy))
        reach_m = np.hypot(*(disks.xy - field.xy[disks.sensor]).T) + disks.radius_m
        np.maximum.at(radii_m, disks.sensor, reach_m)
        circles = Disks.circles(field.xy, 0.0)._replace(radius_m=radii_m)
        links = field.radio.adjacency(np.ones(len(field.xy), bool))[kept][:, kept].tocoo()
        return cls(
            radio=replace(field.radio, known_disks=circles).among(kept),
            depot=field.depot,
            tail=links.row,
            head=links.col,
            own=field.costs.own_j_per_kbit[kept] * (ceiling_kbps / power_w).min(axis=0),
            volume=(ceiling_kbps / sun).min(axis=0),
            relay=field.costs.relay_j_per_kbit * (sun / power_w).min(axis=0),
            travel_m=min(timetable.length_bound_m(0, 0.0, 1.0), field.longest_route_m),
            longest_m=min(timetable.travel_left_m(0.0), field.longest_route_m),
        )

    @property
    def centres(self) -> Points:
        """From the depot."""
        return (self.radio.xy - self.depot).view(np.complex128)[:, 0]

    @property
    def radii_m(self) -> Floats:
        return self.radio.disks.radius_m

    def visit(self, route: Route) -> Visit:
        return Visit(self.radio.heard_along(route.points), route.length_m)

    def worth(self, prices: Prices) -> float:
        return float(prices.energy.sum()) + prices.per_m * self.travel_m

    def values(self, prices: Prices) -> Floats:
        """Row i, column j: sensor i's best profit if its data is uploaded by sensor j."""
        hops = ((prices.energy * self.relay)[self.head], (self.tail, self.head))
        relaying = dijkstra(csr_matrix(hops, (len(self.own),) * 2))
        cost = (prices.energy * self.own)[:, None] + self.volume[:, None] * relaying
        return np.maximum(-np.log(cost) - 1, _FLOOR)

    def prices(self, visits: list[Visit]) -> Prices:
        """Those that would give the lowest bound if there were no other tours."""
        import cvxpy as cp

        heard, lengths_m = map(np.array, zip(*visits, strict=True))
        scale, unit_m = self.volume.mean(), self.travel_m + self.radii_m.mean()
        energy, travel = cp.Variable((len(self.own), 1)), cp.Variable(nonneg=True)
        relaying = cp.Variable(heard.T.shape, nonneg=True)
        hop = cp.multiply(scale * self.relay[:, None], energy)
        cost = cp.multiply(self.own[:, None], energy)
        cost += cp.multiply(self.volume[:, None] / scale, relaying)
        profits = cp.sum(cp.maximum(-cp.log(cost) - 1, _FLOOR), axis=0)
        profits += travel * (self.travel_m - lengths_m) / unit_m
        limits = [relaying <= ~heard.T / LEAST_SHARE, energy >= 1e-3, travel <= 10 * len(self.own)]
        if len(self.tail):
            limits.append(relaying[self.tail] <= relaying[self.head] + hop[self.head])
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # rough prices give a true bound too
                cp.Problem(cp.Minimize(cp.max(profits) + cp.sum(energy)), limits).solve(
                    cp.CLARABEL, tol_gap_abs=1e-3, tol_feas=1e-5, canon_backend="SCIPY"
                )
        except cp.SolverError:
            pass
        if energy.value is None or travel.value is None:
            return Prices(np.ones(len(self.own)), 0.0)
        per_m = max(np.asarray(travel.value).item(), 0.0) / unit_m
        return Prices(np.maximum(np.ravel(energy.value), 1e-3), per_m)
