"""The operator's commands. Each answers whether it is being carried out, and a sentence."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from mdg_ros.mission.vehicle import AT_DEPOT_M

if TYPE_CHECKING:
    from mdg_ros.mission.roles.mobile_sink import MobileSink

Answer = tuple[bool, str]
_STILL_MPS = 0.3
_ADRIFT = "it is moving, but not on a tour"


class Operator:
    """An order that is answered false still stands, and takes effect when it can."""

    def __init__(self, sink: MobileSink) -> None:
        self._sink = sink

    def start(self) -> Answer:
        sink = self._sink
        if not sink.is_out:
            sink.guard.accept()
        sink.orders.start()
        sink.obey()
        if sink.orders.is_paused or (sink.guard.doubt and not sink.is_out):
            return False, "Started, but it stays where it is, since it is paused: call resume."
        if (sink.is_out or sink.vehicle.is_piloted) and (why := self._why_stuck()):
            return False, f"Started, but it will not move yet: {why}."
        return True, "Started: the vehicle will drive each tour when it is due."

    def pause(self) -> Answer:
        sink = self._sink
        why = sink.vehicle.pause() or (not sink.is_out and self._is_moving and _ADRIFT)
        sink.orders.set_paused(True)  # second, since it waits for the disk
        if why:
            return False, f"It is NOT being stopped: {why}. No further tour will leave."
        if sink.is_out and sink.vehicle.hovers:
            return (
                True,
                "Paused. It hovers, and comes home when its time or battery runs out.",
            )
        return True, "Paused."

    def resume(self) -> Answer:
        sink = self._sink
        if not (sink.orders.is_paused or sink.guard.doubt):
            return False, "The vehicle is not paused."
        if sink.guard.doubt and (why := sink.guard.accept()):
            return False, f"Not resumed: {why}. Move it by hand, and call resume again."
        sink.orders.set_paused(False)
        sink.obey()
        if not sink.is_out:
            return True, "Resumed."
        if why := self._why_stuck() or ("" if sink.orders.may_move else "call start"):
            return False, f"Resumed, but it will not move yet: {why}."
        return True, "Resumed."

    def return_home(self) -> Answer:
        sink, then = self._sink, "No further tour will leave before the next start."
        sink.orders.recall()
        if sink.is_out:
            sink.go_home("the operator called it home")
            if why := self._why_stuck():
                return False, f"It is NOT coming home yet: {why}. {then}"
            return True, f"Returning home. {then}"
        if self._is_moving or sink.vehicle.hovers:
            return False, f"It is NOT coming home: {_ADRIFT}. {then}"
        pose = sink.guard.latest
        if pose and (away_m := math.dist((pose.x_m, pose.y_m), sink.depot)) > AT_DEPOT_M:
            why = f"it is {away_m:,.0f} m from the depot with no tour under way, so fetch it"
            return False, f"It is NOT coming home: {why}. {then}"
        return True, f"No tour is under way. {then}"

    @property
    def _is_moving(self) -> bool:
        sink, pose = self._sink, self._sink.guard.latest
        is_fresh = pose is not None and pose.time_s >= sink.now_s - sink.vehicle.stale_after_s
        return bool(pose and is_fresh and abs(pose.speed_mps) > _STILL_MPS)

    def _why_stuck(self) -> str:
        sink = self._sink
        doubt = sink.guard.doubt and f"{sink.guard.doubt}, so check it and call resume"
        return sink.vehicle.why_unresponsive() or doubt or sink.why_blind
