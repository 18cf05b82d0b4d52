"""Drives each path on the chosen vehicle, and polls the sensors that it really is near."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from mdg_ros.mission.clock import period_at
from mdg_ros.mission.legs import TourLegs
from mdg_ros.mission.messages import (
    ERROR,
    INFO,
    Itinerary,
    Notice,
    Odometry,
    Path,
    Poll,
    StopOutcome,
    TourReport,
    Upload,
    VehicleState,
)
from mdg_ros.mission.poll_scheduler import PollScheduler
from mdg_ros.mission.role import Handlers, Port, Role
from mdg_ros.mission.topics import PLANS
from mdg_ros.mission.vehicle import DONE, WAITING, OdomOrigin, Progress, Vehicle
from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.radio import Radio
from mdg_ros.scenario.model import Scenario
from mdg_ros.wording import tour_name

_STATE_EVERY_S = 5.0
_JUST_BEFORE_S = 1e-3
# A path may overtake its itinerary, which has the tour's id for the report.
_ITINERARY_WAIT_S = 0.5
_CALLED_HOME = "the operator called it home"
OPERATOR_KEY = "operator"
"""The checkpoint of the operator's last command. A crash keeps it, and a shutdown clears it."""


class MobileSink(Role):
    sends = (Poll, VehicleState, TourReport, Notice)

    def __init__(
        self,
        port: Port,
        scenario: Scenario,
        vehicle: Vehicle,
        odom_origin: OdomOrigin,
        autostart: bool,
    ) -> None:
        super().__init__(port)
        self._vehicle, self._odom_origin = vehicle, odom_origin
        self._settings = scenario.settings
        self._field = FieldModel.of(scenario)
        self._index = scenario.index
        self._ids, self._radio = scenario.ids, Radio.of(scenario)
        self._started, self._paused, self._homing = autostart, False, False
        self._stale, self._cancelled = False, ""
        self._itineraries: deque[Itinerary] = deque(maxlen=PLANS.depth)
        self._next: Path | None = None
        self._newest_s = -math.inf
        self._path: Path | None = None
        self._schedule = TourLegs((), 0.0)
        self._polls: PollScheduler | None = None
        self._pose: Odometry | None = None
        self._left_s = self._travel_m = 0.0
        self._first_leg = 0
        self._published = ("", -math.inf)

    def handlers(self) -> Handlers:
        return {
            Path: self._on_path,
            Itinerary: self._on_itinerary,
            Odometry: self._on_odometry,
            Upload: self._on_upload,
        }

    # The operator's commands. Each answers whether it was carried out, and a sentence.

    def start_tours(self) -> tuple[bool, str]:
        self._set_mode(started=True, paused=self._paused, homing=False)
        if self._next is not None:
            self.notify("not_started", "The operator has started the vehicle.", INFO)
        self._leave_if_due()
        return True, "Started: the vehicle will drive each tour when it is due."

    def pause(self) -> tuple[bool, str]:
        self._set_mode(started=self._started, paused=True, homing=self._homing)
        self._vehicle.halt()
        return True, "Paused."

    def resume(self) -> tuple[bool, str]:
        if not self._paused:
            return False, "The vehicle is not paused."
        self._set_mode(started=self._started, paused=False, homing=self._homing)
        self._leave_if_due()
        return True, "Resumed."

    def return_home(self) -> tuple[bool, str]:
        self._set_mode(started=False, paused=False, homing=True)
        if self._path is not None:
            self._vehicle.go_home(_CALLED_HOME)
        self._leave_if_due()
        if self._path is None:
            return True, "No tour is under way, and none will leave before the next start."
        return True, "Returning home. No further tour will leave before the next start."

    def _set_mode(self, *, started: bool, paused: bool, homing: bool) -> None:
        self._started, self._paused, self._homing = started, paused, homing
        self.save(OPERATOR_KEY, [started, paused, homing])

    def start(self) -> None:
        self.republish(TourReport)
        if said := self.load(OPERATOR_KEY):
            self._started, self._paused, self._homing = said
        if kept := self.load("tour"):
            self._newest_s, self._first_leg, self._left_s, self._travel_m = kept

    def stop(self) -> None:
        self._vehicle.halt()
        self.save(OPERATOR_KEY, None)

    def wake(self) -> None:
        self.wake_s = math.inf
        if self._path is not None:
            self._stale = True
            self._vehicle.halt()
            self.notify("stale_odometry", "No fresh odometry: the vehicle is halted.", ERROR)
        elif self._next is not None:
            self._report_missed(self._why_idle())

    def _why_idle(self) -> str:
        return self._cancelled or f"the vehicle was {'paused' if self._paused else 'not started'}"

    def _on_itinerary(self, itinerary: Itinerary) -> None:
        if all(known.tour_id != itinerary.tour_id for known in self._itineraries):
            self._itineraries.append(itinerary)

    def _on_path(self, path: Path) -> None:
        if not len(path.at_s) or path.at_s[0] <= self._newest_s:
            return  # a repeat must not start the tour again
        if self._next is not None:
            under_way = "the tour before it was still under way"
            self._report_missed(under_way if self._path else self._why_idle())
        elif self._path is None and path.at_s[0] > self._newest_s + 2 * _JUST_BEFORE_S:
            self._first_leg, self._left_s, self._travel_m = 0, 0.0, 0.0  # not the remembered tour
        self._next, self._newest_s = path, float(path.at_s[0])
        self._leave_if_due()

    def period_before(self, path: Path) -> int:
        """The last period that had ended when this path was due to leave."""
        return period_at(path.at_s[0], self._field.period_s) - 1

    def why_cancelled(self, path: Path) -> str:
        """Why this tour is not to leave, whatever the operator says. Empty if it may."""
        is_over = self.now_s >= self._ends_s(path) and not self._left_s
        return "its time had passed" if is_over else ""

    def why_stop_fails(self, path: Path, stop: int) -> str:
        """Why the radio cannot be used at this stop. Empty if it can."""
        return ""

    def _itinerary_of(self, path: Path) -> Itinerary | None:
        """A `nav_msgs/Path` has no id, so it is matched by the time at which it leaves."""
        near = (i for i in self._itineraries if i.period == self.period_before(path))
        return min(near, key=lambda i: abs(i.time_s - path.at_s[0]), default=None)

    def _tour_id(self, path: Path) -> int:
        return itinerary.tour_id if (itinerary := self._itinerary_of(path)) else -1

    def _leave_if_due(self) -> None:
        if self._path is not None or self._next is None:
            return
        self._cancelled = self.why_cancelled(self._next)
        if self._cancelled:
            self.wake_s = self.now_s + _ITINERARY_WAIT_S
        elif self._started and not self._paused:
            self._leave(self._next)
        elif self._homing and self._left_s and not self._paused:  # a restart left it in the field
            self._leave(self._next)
            self._vehicle.go_home(_CALLED_HOME)
        else:
            self.wake_s = math.inf if self._left_s else self._ends_s(self._next)
            if not self._started:
                self.notify("not_started", "A tour is due: call mobile_sink/start.")

    def _ends_s(self, path: Path) -> float:
        return max((self.period_before(path) + 2) * self._field.period_s, float(path.at_s[-1]))

    def _leave(self, path: Path) -> None:
        self._left_s = self._left_s or self.now_s
        endurance_s = self._settings.vehicle.endurance_s or math.inf
        schedule = TourLegs.of(path, min(self._ends_s(path), self._left_s + endurance_s))
        self._path, self._next, self._schedule = path, None, schedule
        self._vehicle.begin(schedule, self._first_leg)
        self._vehicle.halt()  # the first command also wakes a base that idles
        self.wake_s = max(self.now_s, path.at_s[0]) + 2 * self._vehicle.stale_after_s

    def _on_odometry(self, odometry: Odometry) -> None:
        pose, last = self._odom_origin.in_map(odometry), self._pose
        if not math.isfinite(pose.x_m + pose.y_m + pose.yaw_rad):
            return
        if self._path is None:
            # A pose at a period's very end may come before or after the new path. Leaving it out
            # makes the record the same either way.
            if pose.time_s % self._field.period_s or not pose.time_s:
                self._publish_state(pose, "idle")
            return
        too_old = pose.time_s < self.now_s - self._vehicle.stale_after_s
        if too_old or pose.time_s < self._path.at_s[0] or (last and pose.time_s <= last.time_s):
            return
        self._pose, self.wake_s = pose, self.now_s + self._vehicle.stale_after_s
        if self._stale:
            self.notify("stale_odometry", "Odometry is back.", INFO)
        if last is not None:
            self._travel_m += math.hypot(pose.x_m - last.x_m, pose.y_m - last.y_m)
            self._poll_in_range(pose, 0.0 if self._stale else pose.time_s - last.time_s)
        self._stale = False
        if self._paused:
            self._vehicle.halt()
            self._publish_state(pose, "paused")
            return

        leg = self._vehicle.progress.leg
        self._vehicle.update(pose, self._wants_to_linger())
        progress = self._vehicle.progress
        self._publish_state(pose, "idle" if progress.activity == DONE else progress.activity)
        if progress.activity == DONE:
            self._finish(pose, progress)
        elif progress.leg != leg or last is None:
            # Just short of the path's stamp, so that a restarted sink takes the path again.
            newest_s = self._path.at_s[0] - _JUST_BEFORE_S
            self.save("tour", [newest_s, progress.leg, self._left_s, self._travel_m])

    def _poll_in_range(self, pose: Odometry, seconds: float) -> None:
        assert self._path is not None
        itinerary = self._itinerary_of(self._path)
        if itinerary is None:
            return
        if self._polls is None:
            self._polls = PollScheduler(self._radio, self._field.costs.radio_kbps, itinerary)
        waiting = self._vehicle.progress.activity == WAITING
        deaf = self._stop_fails() if waiting else not itinerary.uploads_in_passing
        step_m = 1.5 * self._field.speed_mps * seconds
        self._poll(pose, self._polls.grant((pose.x_m, pose.y_m), 0 if deaf else seconds, step_m))

    def _poll(self, pose: Odometry, granted_s: dict[int, float]) -> None:
        if granted_s and self._path is not None:
            before_s = (self.period_before(self._path) + 1) * self._field.period_s
            names = tuple(self._ids[i] for i in granted_s)
            airtime_s = np.array(list(granted_s.values()))
            self.send(Poll(pose.time_s, pose.x_m, pose.y_m, before_s, names, airtime_s))

    def _on_upload(self, upload: Upload) -> None:
        if self._polls is not None and upload.sensor_id in self._index:
            self._polls.reported(self._index[upload.sensor_id], upload.waiting_kbit)

    def _wants_to_linger(self) -> bool:
        progress = self._vehicle.progress
        if self._polls is None or progress.activity != WAITING or self._stop_fails():
            return False
        return self._polls.needs_more(self._schedule.legs[progress.leg].along_m)

    def _stop_fails(self) -> bool:
        assert self._path is not None
        return bool(self.why_stop_fails(self._path, self._vehicle.progress.leg))

    def _finish(self, pose: Odometry, progress: Progress) -> None:
        assert self._path is not None
        if self._polls is not None:
            self._poll(pose, self._polls.flush())
        stops = [
            stop._replace(reached=False, reason=why)
            if (why := self.why_stop_fails(self._path, leg))
            else stop
            for leg, stop in enumerate(progress.stops, self._first_leg)
        ]
        path, self._path, self._polls, self._pose = self._path, None, None, None
        self._report(path, self._left_s, self._travel_m, stops, progress.reason)
        self._leave_if_due()

    def _report_missed(self, why: str) -> None:
        assert self._next is not None
        path, self._next, self._cancelled, progress = self._next, None, "", Progress()
        progress.missed(TourLegs.of(path, 0.0).legs, "the tour did not leave")
        self._report(path, 0.0, 0.0, progress.stops, f"it did not leave: {why}")

    def _report(
        self, path: Path, left_s: float, travel_m: float, stops: list[StopOutcome], reason: str
    ) -> None:
        period, tour_id = self.period_before(path), self._tour_id(path)
        outcome = (left_s, travel_m, not reason, reason, tuple(stops))
        self.publish_durable(TourReport(self.now_s, period, *outcome, tour_id), tour_id)
        if missed := [stop for stop in stops if not stop.reached]:
            reason = reason or missed[0].reason
        if reason:
            count = f"missed {len(missed)} of {len(stops)} stops"
            self.notify("tour_incomplete", f"{tour_name(tour_id)} {count}: {reason}.")
        if self._path is None:
            self.wake_s, self._first_leg, self._left_s, self._travel_m = math.inf, 0, 0.0, 0.0
            self.save("tour", [float(path.at_s[0]), 0, 0.0, 0.0])

    def _publish_state(self, pose: Odometry, activity: str) -> None:
        every_s = self._field.period_s / 12 if activity == "idle" else _STATE_EVERY_S
        every_s = min(every_s, self._field.period_s / 12)
        if activity != self._published[0] or pose.time_s >= self._published[1] + every_s:
            self._published = (activity, pose.time_s)
            path = self._path
            period, tour_id = (self.period_before(path), self._tour_id(path)) if path else (-1, -1)
            where = (pose.x_m, pose.y_m, pose.z_m, pose.yaw_rad)
            self.send(VehicleState(pose.time_s, period, activity, *where, self._travel_m, tour_id))
