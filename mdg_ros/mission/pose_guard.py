"""Decides whether a pose can be driven on: it must follow from the last, and be on open ground."""

from __future__ import annotations

import math
from functools import cached_property

import shapely

from mdg_ros.mission.codec import from_plain, to_plain
from mdg_ros.mission.messages import ERROR, INFO, Odometry
from mdg_ros.mission.role import Role
from mdg_ros.mission.vehicle import Vehicle
from mdg_ros.planning.field import FieldModel
from mdg_ros.scenario.model import Scenario

_OVERSPEED = 1.5
_JITTER_SHARE = 0.3  # of the time after which odometry is stale: stamps may be this uneven
_SMOOTH_M, _SMOOTH_RAD = 0.3, 0.2  # dead reckoning drifts, but never steps
# A base works its speeds out from its poses, so a jump may come with a speed to match.
_MOST_MPS2, _MOST_RADPS2 = 5.0, 10.0
_WORTH_SAVING = 0.1  # metres or radians: a parked vehicle must not wear out its disk
_TRACKING_M = 0.5  # a route with no margin may be left by this much


class PoseGuard:
    def __init__(self, role: Role, scenario: Scenario, vehicle: Vehicle) -> None:
        """`role` keeps the last trusted pose, so that a jump during a restart is noticed too."""
        self._field, self._limits = FieldModel.of(scenario), scenario.settings.vehicle
        self._role, self._vehicle = role, vehicle
        self.doubt = ""
        """Why the pose is not to be driven on. It stays until `accept`, unless it was a glitch."""
        self.latest: Odometry | None = None
        self._trusted: Odometry | None = None
        self._saved: Odometry | None = None
        self._glitch_until_s, self._reported = -math.inf, ""
        if kept := role.load("pose"):
            self._trusted, self.doubt = from_plain(Odometry, kept[0]), kept[1]

    def check(self, pose: Odometry, *, is_out: bool, is_dead_reckoned: bool) -> None:
        """A parked vehicle's place in `map` may be corrected, but its odometry may not be reset."""
        before, self.latest = self.latest, pose

        def jump_from(start: Odometry | None) -> str:
            return self._jump(start, pose, is_out, is_dead_reckoned) if start else ""

        if self.doubt:
            # Only a jump back shows a glitch. With time, any pose could be reached.
            is_back = jump_from(before) and not (jump_from(self._trusted) or self._trespass(pose))
            if is_back and pose.time_s <= self._glitch_until_s:
                self.doubt = ""
        elif self._vehicle.is_piloted or not (is_out or is_dead_reckoned):
            pass
        elif jump := jump_from(self._trusted):
            self.doubt, self._glitch_until_s = jump, pose.time_s + self._vehicle.stale_after_s
        elif is_out:
            self.doubt, self._glitch_until_s = self._trespass(pose), -math.inf
        if not self.doubt:
            self._trusted = pose
        self._report(pose)

    def accept(self) -> str:
        """The operator vouches for the latest pose. Returns why that is not enough."""
        if self.doubt and self.latest is None:
            return "no odometry has come"
        if self.doubt and self.latest and (trespass := self._trespass(self.latest)):
            return trespass
        self.doubt, self._trusted = "", self.latest
        if self.latest is not None:
            self._report(self.latest)
        return ""

    def _report(self, pose: Odometry) -> None:
        saved, doubt = self._saved, self.doubt
        is_due = saved is None or (
            pose.time_s >= saved.time_s + self._vehicle.stale_after_s
            and math.dist(*((p.x_m, p.y_m, p.yaw_rad) for p in (pose, saved))) > _WORTH_SAVING
        )
        if is_new_doubt := bool(doubt) and doubt != self._reported:
            self._vehicle.halt()  # before the wait for the disk
        if (is_due or doubt != self._reported) and self._role.port.checkpoint is not None:
            self._saved = pose
            self._role.save("pose", [to_plain(self._trusted or pose), doubt], synced=is_new_doubt)
        if doubt != self._reported:
            self._reported = doubt
            advice = "When it is on open ground, and where its pose says, call mobile_sink/resume."
            text = f"The vehicle is halted: {doubt}. {advice}" if doubt else "Its pose is trusted."
            self._role.notify("implausible_pose", text, ERROR if doubt else INFO)

    def _jump(self, start: Odometry, pose: Odometry, is_out: bool, is_dead_reckoned: bool) -> str:
        vehicle, limits = self._vehicle, self._limits
        seconds = max(pose.time_s - start.time_s, 0.0)
        if seconds > vehicle.stale_after_s:
            seconds = min(seconds, vehicle.coasts_s) if is_out else 0.0
        speed_mps = _fastest(
            limits.speed_mps, start.speed_mps, pose.speed_mps, _MOST_MPS2 * seconds
        )
        turn_radps = _fastest(
            limits.turn_rate_radps, start.turn_radps, pose.turn_radps, _MOST_RADPS2 * seconds
        )
        seconds = _OVERSPEED * (seconds + _JITTER_SHARE * vehicle.stale_after_s)
        error_m = _SMOOTH_M + 2 * self._field.position_error_m * (not is_dead_reckoned)
        moved_m = math.hypot(pose.x_m - start.x_m, pose.y_m - start.y_m)
        if moved_m > speed_mps * seconds + error_m:
            return f"its position jumped by {moved_m:.1f} m, to {_place(pose)}"
        turned_rad = abs(math.remainder(pose.yaw_rad - start.yaw_rad, math.tau))
        if is_dead_reckoned and turned_rad > turn_radps * seconds + _SMOOTH_RAD:
            return f"its heading jumped by {math.degrees(turned_rad):.0f}°, at {_place(pose)}"
        return ""

    def _trespass(self, pose: Odometry) -> str:
        x_m, y_m, boundary = pose.x_m, pose.y_m, self._field.boundary
        if self._usable is None or shapely.intersects_xy(self._usable, x_m, y_m):
            return ""
        if shapely.intersects_xy(self._field.obstacles, x_m, y_m).any():
            return f"it is in an obstacle, at {_place(pose)}"
        if boundary is not None and not shapely.intersects_xy(boundary, x_m, y_m):
            or_else = ", or over steep or unknown ground" * bool(self._field.pace.cruise.terrain)
            return f"it is outside the boundary{or_else}, at {_place(pose)}"
        return ""

    @cached_property
    def _usable(self) -> shapely.Geometry | None:
        """Where routes may lead, and where the vehicle parks. None is everywhere."""
        field = self._field
        if not field.obstacles and field.boundary is None:
            return None
        from mdg_ros.planning.geometry.free_space import free_space_of

        dock = shapely.Point(field.depot).buffer(field.position_error_m)
        usable = (free_space_of(field).area | dock).buffer(_TRACKING_M)
        shapely.prepare(usable)
        return usable


def _fastest(planned: float, before: float, now: float, most_gain: float) -> float:
    return max(planned, abs(before), min(abs(now), abs(before) + most_gain))


def _place(pose: Odometry) -> str:
    return f"({pose.x_m:.1f}, {pose.y_m:.1f})"
