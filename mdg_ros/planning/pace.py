"""How long a vehicle takes over a route, with its stops, corners, take-off and landing."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from mdg_ros.arrays import Bools, Floats, Ints
from mdg_ros.planning.geometry.cruise import Cruise
from mdg_ros.planning.geometry.route import Route
from mdg_ros.scenario.model import Scenario

_SAME_PLACE_M = 1e-4
_FULL_STOP_RAD = 0.2  # for a base that we steer, a bend this sharp costs as much braking as a stop
_STEERED_SETTLING_S = 4.0
# Measured on ArduPilot 4.7 with its defaults: docs/design/pace.md.
_COPTER_MPS2, _COPTER_MPS3, _ROVER_MPS2, _ROVER_MPS3 = 2.5, 1.0, 1.0, 0.5
_CLIMBS_MPS, _TOUCHDOWN_MPS, _TOUCHDOWN_M = (2.5, 1.5), 0.5, 10.0
_ARMING_S, _SPOOL_UP_S, _DISARMING_S, _ITEM_S = 2.5, 6.0, 4.5, 0.15
_SETTLING_S, _ROUNDED_HOLD_S, _CORNER_S3_PER_M2 = 0.5, 0.5, 0.016
_SLOWDOWNS = (0.3, 3.0)


def ordered_climb_mps(scenario: Scenario) -> float:
    """The rate of climb and descent that an autopilot is given. With 0 it keeps its own."""
    vehicle = scenario.settings.vehicle
    is_ordered = vehicle.altitude_m and (vehicle.climb_mps or scenario.terrain)
    return vehicle.max_climb_mps if is_ordered else 0.0


@dataclass(frozen=True)
class Pace:
    speed_mps: float
    acceleration_mps2: float = math.inf
    turn_rate_radps: float = math.inf
    jerk_mps3: float = math.inf
    """Finite for an autopilot, which makes each leg an S-curve and blends it into the next."""
    launch_s: float = 0.0
    landing_s: float = 0.0
    slowdown: float = 1.0
    """What driven tours have shown. Above 1 it scales all the time, and below only the delays."""
    cruise: Cruise = field(default_factory=Cruise)

    @classmethod
    def of(cls, scenario: Scenario) -> Pace:
        vehicle = scenario.settings.vehicle
        speed_mps, altitude_m = vehicle.speed_mps, vehicle.altitude_m
        cruise = Cruise.of(scenario)
        top_m = float(cruise.z_m(scenario.depot))
        if scenario.driver == "mavlink" and altitude_m:
            up_mps, down_mps = (ordered_climb_mps(scenario) or each for each in _CLIMBS_MPS)
            gentle_m = min(top_m, _TOUCHDOWN_M)
            descent_s = (top_m - gentle_m) / down_mps + gentle_m / _TOUCHDOWN_MPS
            ends_s = (_ARMING_S + _SPOOL_UP_S + top_m / up_mps, descent_s + _DISARMING_S)
            acceleration_mps2 = vehicle.acceleration_mps2 or _COPTER_MPS2
            return cls(speed_mps, acceleration_mps2, math.inf, _COPTER_MPS3, *ends_s, cruise=cruise)
        if scenario.driver == "mavlink":
            acceleration_mps2 = vehicle.acceleration_mps2 or _ROVER_MPS2
            return cls(
                speed_mps, acceleration_mps2, math.inf, _ROVER_MPS3, _ARMING_S, 1.0, cruise=cruise
            )
        if not scenario.is_mission and vehicle.acceleration_mps2 is None:
            return cls(speed_mps, cruise=cruise)
        climb_s = top_m / cruise.climb_mps + _STEERED_SETTLING_S
        climb_s *= bool(altitude_m and scenario.driver)  # the built-in base is always aloft
        limits = (vehicle.max_acceleration_mps2, vehicle.turn_rate_radps, math.inf)
        return cls(speed_mps, *limits, climb_s, climb_s, cruise=cruise)

    @property
    def is_ideal(self) -> bool:
        return self.acceleration_mps2 == math.inf

    @property
    def cruise_mps(self) -> float:
        return self.speed_mps / max(self.slowdown, 1.0)

    @property
    def ends_s(self) -> float:
        """Lost in any sortie, in leaving the depot and in coming back to it."""
        return self.slowdown * (self.launch_s + self.landing_s) + self.bend_s(math.pi)

    def bend_s(self, angle_rad: float) -> float:
        """At full speed. An autopilot is charged a stop for it, as a sensor's visit may be one."""
        if self.jerk_mps3 < math.inf:
            return self.slowdown * (float(self._ramp_s(self.speed_mps)) + _SETTLING_S)
        return self.slowdown * float(self._steered_bend_s(np.array(angle_rad)))

    def top_mps(self, leg_m: ArrayLike) -> Floats:
        """The highest speed on a leg. An autopilot keeps to one from which it could stop there."""
        leg_m, most_mps2, jerk_mps3 = np.asarray(leg_m), self.acceleration_mps2, self.jerk_mps3
        if jerk_mps3 == math.inf:
            return np.full(leg_m.shape, self.speed_mps)
        ease_s = most_mps2 / jerk_mps3
        by_jerk_mps = np.cbrt(leg_m**2 * jerk_mps3 / 4)
        by_both_mps = most_mps2 / 2 * (np.sqrt(ease_s**2 + 4 * leg_m / most_mps2) - ease_s)
        top_mps = np.where(by_jerk_mps < most_mps2 * ease_s, by_jerk_mps, by_both_mps)
        return np.clip(top_mps, 1e-9, self.speed_mps)

    def delays(self, route: Route, stops_m: Iterable[float] = ()) -> tuple[Floats, Floats]:
        """Places along the route, and the time lost at each against `speed_mps`. Waits are extra.

        What a leg loses counts at its start.
        """
        stops = np.array(list(stops_m), float)
        if not self.cruise.is_level:
            route = Route(self.cruise.waypoints(route.with_points_at(stops).points))
        legs = np.diff(route.points @ (1, 1j))
        corners_m, legs = route.arc_m[:-1][legs != 0], legs[legs != 0]
        at_m = np.unique(np.r_[0.0, corners_m, stops, route.length_m])
        at_m = at_m[np.r_[True, np.diff(at_m) > _SAME_PLACE_M]]

        def index(along_m: Floats) -> Ints:
            return np.searchsorted(at_m, along_m + 1e-9) - 1

        angle_rad, is_stop = np.zeros(len(at_m)), np.zeros(len(at_m), bool)
        np.add.at(angle_rad, index(corners_m[1:]), np.abs(np.angle(legs[1:] / legs[:-1])))
        is_stop[index(stops)] = True
        legs_m = np.append(np.diff(at_m), 0.0)
        if self.jerk_mps3 < math.inf:
            delay_s = self._blended_s(legs_m, angle_rad, is_stop)
        else:
            angle_rad[0] = math.pi * bool(len(legs))  # it may stand facing any way at the depot
            stop_s = is_stop * self.speed_mps / self.acceleration_mps2
            delay_s = np.maximum(self._steered_bend_s(angle_rad), stop_s)
        if not self.cruise.is_level:
            delay_s[:-1] += self.cruise.climbing_s(route.at(at_m), self.top_mps(legs_m[:-1]))
        if len(legs) or len(stops):
            delay_s[0] += self.launch_s
            delay_s[-1] += self.landing_s
        slower_s = legs_m / self.cruise_mps - legs_m / self.speed_mps
        return at_m, self.slowdown * delay_s + slower_s

    def moving_s(self, route: Route, stops_m: Iterable[float] = ()) -> float:
        """From when it is due to leave until it is back, less its waits."""
        if self.is_ideal:
            return self.level_m(route.points) / self.speed_mps
        return route.length_m / self.speed_mps + float(self.delays(route, stops_m)[1].sum())

    def level_m(self, line: Floats) -> float:
        """The length of a level line that takes as long as this one, with its climbing."""
        climbing_s = self.cruise.climbing_s(self.cruise.waypoints(line), self.speed_mps)
        return Route(line).length_m + self.speed_mps * float(climbing_s.sum())

    def slowdown_shown(self, length_m: float, expected_s: float, taken_s: float) -> float:
        """The `slowdown` with which a `moving_s` of `expected_s` would have been `taken_s`."""
        driving_s = length_m / self.speed_mps
        delay_s = max(expected_s - length_m / self.cruise_mps, 1e-9) / self.slowdown
        shown = (
            max(taken_s / (driving_s + delay_s), 1.0)
            + min((taken_s - driving_s) / delay_s, 1.0)
            - 1
        )
        return min(max(shown, _SLOWDOWNS[0]), _SLOWDOWNS[1])

    def _steered_bend_s(self, angle_rad: Floats) -> Floats:
        braking_s = self.speed_mps / self.acceleration_mps2
        return (
            braking_s * np.minimum(angle_rad / _FULL_STOP_RAD, 1.0)
            + angle_rad / self.turn_rate_radps
        )

    def _ramp_s(self, speed_mps: ArrayLike) -> Floats:
        """From rest to this speed. A stop loses as much: half in braking, and half in leaving."""
        speed_mps, ease_s = np.asarray(speed_mps), self.acceleration_mps2 / self.jerk_mps3
        at_most_s = speed_mps / self.acceleration_mps2
        return np.where(
            at_most_s < ease_s, 2 * np.sqrt(speed_mps / self.jerk_mps3), at_most_s + ease_s
        )

    def _blended_s(self, legs_m: Floats, angle_rad: Floats, is_stop: Bools) -> Floats:
        after_mps = self.top_mps(legs_m)
        before_mps = np.roll(after_mps, 1)
        stop_s = (self._ramp_s(before_mps) + self._ramp_s(after_mps)) / 2 + _SETTLING_S
        corner_s = _CORNER_S3_PER_M2 * np.minimum(before_mps, after_mps) ** 2 * angle_rad
        delay_s = np.where(is_stop, stop_s + _ROUNDED_HOLD_S, np.minimum(corner_s, stop_s))
        delay_s[[0, -1]] = np.maximum(delay_s, stop_s - _SETTLING_S / 2)[[0, -1]]
        delay_s += legs_m / after_mps - legs_m / self.speed_mps
        delay_s[0] += _ITEM_S * len(legs_m)  # each is uploaded and read back
        return delay_s
