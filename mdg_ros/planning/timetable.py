"""When tours leave, and what working hours mean for buffers, airtime and travel."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache

import numpy as np

from mdg_ros.errors import InputError
from mdg_ros.planning.field import FieldModel
from mdg_ros.scenario.model import DAY_S, Scenario

_SEARCH_DAYS = 8


class Timetable:
    """Tour t leaves when period t ends, unless it would then be out beyond `mission.hours`."""

    def __init__(self, scenario: Scenario) -> None:
        self._mission = scenario.settings.mission
        self._periods = scenario.periods
        self._start_s = scenario.sun.start_hour * 3600
        self._field = FieldModel.of(scenario)
        self._field_holding = cache(self._make_field)
        self._span = math.ceil(_SEARCH_DAYS * DAY_S / self._mission.period_s)
        self.duty = 1.0
        """The share of periods that end in a tour."""
        if self._mission.hours is not None:
            self.duty = sum(map(self.has_tour, range(self._span))) / self._span
        if self.duty == 0:
            raise InputError(
                f"mission.hours: no tour of {self._field.tour_limit_s:.0f} s that leaves at the "
                "end of a period fits into them: widen them, or set vehicle.endurance_s"
            )

    def has_tour(self, period: int) -> bool:
        if self._mission.hours is None:
            return True
        opens_s, closes_s = (hour * 3600 for hour in self._mission.hours)
        leaves_s = (self._start_s + (period + 1) * self._mission.period_s - opens_s) % DAY_S
        open_s = (closes_s - opens_s) % DAY_S or math.inf
        return leaves_s + self._field.tour_limit_s <= open_s + 1e-6

    def next_tour(self, period: int) -> int:
        """The first tour that can carry this period's data."""
        return next(t for t in range(period, period + 2**31) if self.has_tour(t))

    @property
    def last_tour(self) -> int | None:
        return None if self._periods is None else self.next_tour(self._periods - 1)

    def field(self, period: int) -> FieldModel:
        """The field, with each buffer shared among the periods that must wait in it together."""
        first = self._first_waiting(period)
        waiting = self.next_tour(period) - first + 1
        # A buffer also holds the data of the periods before, until their tour has collected it.
        return self._field_holding(max(waiting, first - self._first_waiting(first - 1)) + 1)

    def length_bound_m(self, period: int, travelled_m: float, weight: float) -> float:
        """This tour's part of the travel that is left (19); `weight` is 1 for an even part."""
        last = self.last_tour
        if self._mission.travel_per_day_m is not None:
            per_tour_m = self._mission.travel_per_day_m * self._mission.period_s / DAY_S / self.duty
            return per_tour_m * min(weight, 1.0)
        assert last is not None and self._mission.travel_budget_m is not None
        left_m = max(self._mission.travel_budget_m - travelled_m, 0.0)
        return left_m * min(weight / sum(map(self.has_tour, range(period, last + 1))), 1.0)

    def _first_waiting(self, period: int) -> int:
        """The first period whose data waits for the same tour as this one's."""
        while period > 0 and not self.has_tour(period - 1):
            period -= 1
        return period

    def _make_field(self, periods: int) -> FieldModel:
        costs = self._field.costs
        if periods == 2 or np.isinf(costs.max_upload_kbit).all():
            return self._field
        held = replace(costs, max_upload_kbit=costs.max_upload_kbit * 2 / periods)
        return replace(self._field, costs=held)
