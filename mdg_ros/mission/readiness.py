"""When a vehicle may leave, and when it must be home: by the clock, and by its battery."""

from __future__ import annotations

import math

from mdg_ros.mission.messages import Battery, Odometry, Path
from mdg_ros.planning.field import longest_sortie_s
from mdg_ros.planning.timetable import Timetable
from mdg_ros.scenario.model import Scenario, period_at

RESERVE_SHARE = 0.1
"""Of a full charge, which a sortie is to bring home."""
_AS_GOOD_AS_FULL = 0.95
_ENOUGH_TO_MEASURE = 0.1  # of a full charge, used in one sortie
_SLOWDOWN = 1.15


class Readiness:
    def __init__(self, scenario: Scenario) -> None:
        self._timetable, self._vehicle = Timetable(scenario), scenario.settings.vehicle
        self._field = self._timetable.field(0)
        self._longest_s = longest_sortie_s(scenario)
        self.recharged_s = 0.0
        self.endurance_s = 0.0
        """As the battery has shown it; 0 until then."""
        self._charge: float | None = None
        self._at_start: Battery | None = None
        self._next_check_s = 0.0

    def period_before(self, path: Path) -> int:
        """The last period that had ended when this path was due to leave."""
        return period_at(path.at_s[0], self._field.period_s) - 1

    def expires_s(self, path: Path) -> float:
        """A path that has not left by then is missed. In a round, others take it over."""
        if self._timetable.in_rounds:
            return float(path.at_s[0]) + self._timetable.grace_s
        ends_s = (self.period_before(path) + 2) * self._field.period_s - self._field.recharge_s
        lasts_s = (path.at_s[-1] - path.at_s[0]) / (1 - self._field.time_margin)
        return max(ends_s, float(path.at_s[0] + lasts_s))

    def deadline_s(self, path: Path, left_s: float) -> float:
        if self._timetable.in_rounds:
            return min(left_s + self._longest_s, self._timetable.closes_s(float(path.at_s[0])))
        return min(self.expires_s(path), left_s + (self._vehicle.endurance_s or math.inf))

    def collects_before_s(self, path: Path, now_s: float) -> float:
        """A tour takes the data of the periods that have ended, and a round's sortie takes all."""
        if self._timetable.in_rounds:
            return now_s + self._field.period_s
        return (self.period_before(path) + 1) * self._field.period_s

    def hear(self, battery: Battery, is_out: bool) -> None:
        if not 0 <= battery.share <= 1:
            return
        self._charge = battery.share
        self._at_start = start = (self._at_start or battery) if is_out else None
        if start and (used := start.share - battery.share) >= _ENOUGH_TO_MEASURE:
            self.endurance_s = (1 - RESERVE_SHARE) * (battery.time_s - start.time_s) / used

    def came_home(self, now_s: float) -> None:
        self.recharged_s, self._at_start = now_s + self._field.recharge_s, None

    def why_held(self, path: Path, now_s: float) -> str:
        """Why it may not leave on this path yet. Empty if it may."""
        if now_s < self.recharged_s:
            return "it was still recharging"
        if self._charge is None or self._charge >= _AS_GOOD_AS_FULL:
            return ""
        needed_s = (path.at_s[-1] - path.at_s[0]) / (1 - self._field.time_margin)
        is_short = self._charge_s < needed_s or self._charge <= 2 * RESERVE_SHARE
        return f"its battery was at {self._charge:.0%}, too little for the route" * bool(is_short)

    def must_turn_home(self, pose: Odometry, rest_s: float) -> bool:
        """Whether the charge is short of the `rest_s` of the route, and just enough for home."""
        if self._charge is None or pose.time_s < self._next_check_s:
            return False
        from mdg_ros.planning.geometry.free_space import free_path

        pace = self._field.pace
        way = free_path(self._field, (pose.x_m, pose.y_m), self._field.depot)
        home_s = pace.level_m(way) / pace.speed_mps + pace.landing_s
        spare_s = self._charge_s - _SLOWDOWN * home_s - self._vehicle.u_turn_s
        self._next_check_s = pose.time_s + min(max(spare_s / 4, 1.0), 10.0)
        return spare_s <= 0 and self._charge_s < max(rest_s, home_s)

    @property
    def _charge_s(self) -> float:
        """How long the charge above the reserve lasts."""
        usable = ((self._charge or 0.0) - RESERVE_SHARE) / (1 - RESERVE_SHARE)
        endurance_s = self.endurance_s or self._vehicle.endurance_s
        return usable * endurance_s if endurance_s else math.copysign(math.inf, usable)
