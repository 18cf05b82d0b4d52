"""Starts the mission once every process is connected. In lockstep, it also drives the clock."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import inf
from typing import cast

from rosgraph_msgs.msg import Clock

from mdg_ros.errors import MissionError
from mdg_ros.graph.nodes import NODES, all_processes
from mdg_ros.mission.messages import FINISHED, INFO, RUNNING, MissionState
from mdg_ros.mission.roles.mission_control import MissionControl
from mdg_ros.mission.topics import LATEST, TOPICS
from mdg_ros.nodes.context import NodeContext
from mdg_ros.nodes.convert import our_message, our_type
from mdg_ros.nodes.endpoints import profile
from mdg_ros.nodes.lockstep import Heartbeat, LockstepBarrier
from mdg_ros.nodes.runner import HEARTBEATS, NodeRunner, time_topic
from mdg_ros.planning.field import longest_sortie_s
from mdg_ros.planning.timetable import Timetable
from mdg_ros.scenario import calendar
from mdg_ros.wording import abbreviate, as_utc

_REMIND_S = 15.0
_HEARTBEAT_TIMEOUT_S = 10.0
# DDS counts subscribers without naming them, so an outside listener can make a topic look fully
# connected. Waiting this long after that gives our own nodes time to connect too.
_SETTLE_S = 1.0
_SHUTDOWN_S = 30.0


class MissionControlRunner(NodeRunner):
    def __init__(self, context: NodeContext) -> None:
        super().__init__(context)
        processes = all_processes(self.scenario, context.values["vehicle"])
        default = [process.name for process in processes]
        names = context.values["processes"].split(",") if context.values["processes"] else default
        self._barrier = LockstepBarrier(names)
        self.report = self._barrier.update
        self._control = cast(MissionControl, self.add_roles()[0])
        self.add_trigger("end", self._control.end)
        self.node.create_subscription(
            our_type(Heartbeat),
            "heartbeats",
            lambda data: self._on_heartbeat(our_message(Heartbeat, data)),
            profile(HEARTBEATS, reading=True),
            raw=True,
        )
        self._time_scale = context.values["time_scale"]
        self._next_reminder_at = time.monotonic() + _REMIND_S
        self._ticked_at = self._finished_at = 0.0
        self._unconnected_at = time.monotonic()
        self._lacked: list[str] = []
        self._heartbeat_at: dict[str, float] = {}
        self._incarnations: dict[str, int] = {}
        self._silent: set[str] = set()
        self._guests: dict[str, NodeRunner] = {}
        # By contact, a vehicle is expected to be cut off for as long as a sortie lasts.
        self._away_s = {
            process.name: longest_sortie_s(self.scenario.vehicles[process.vehicle])
            / (self._time_scale or 1.0)
            for process in processes
            if NODES[process.executable].part == "vehicle"
            and self.scenario.settings.radio.by_contact
        }
        self.on_heartbeat.append(self._check_heartbeats)
        if context.lockstep:
            create = self.node.create_publisher
            self._clock = create(Clock, "/clock", profile(LATEST))
            self._alarms = {
                each: create(Clock, time_topic(each), profile(LATEST)) for each in names
            }
            self._time_sent_to: set[str] = set()
            self._tick(self.checkpoint.load("time_s") or 0.0)
            self.on_heartbeat.append(lambda: self._send_time(names))

    def host(self, guest: NodeRunner) -> None:
        """Its heartbeats and alarms, which outnumber its messages, need not go through DDS."""
        guest.report = self._on_heartbeat
        self._guests[guest.port.name] = guest
        guest.set_time(self._clock_s or 0.0)

    def listen_to_clock(self) -> None:
        """This node drives the clock, so it subscribes to none."""

    def can_start(self) -> bool:
        if self._mission:
            return super().can_start()
        has_time = self.context.lockstep or self.ros_time_s() > 0
        if time.monotonic() > self._next_reminder_at:
            self._next_reminder_at += _REMIND_S
            awaited = ", ".join(self._barrier.missing()) or self._unconnected()
            if others := [name for name, beat in self._barrier.latest.items() if beat.phase]:
                awaited = f"{', '.join(others)} to be stopped, and resumed with this scenario"
            clock = "/clock: use_sim_time is set, but simulated time has not started"
            self.node.get_logger().warning(f"Waiting for {awaited if has_time else clock}.")
        mission_topic = self.node.resolve_topic_name(TOPICS[MissionState].name)
        if self.node.count_publishers(mission_topic) > 1:
            raise MissionError("another mission runs here: give each its own ROS_DOMAIN_ID")
        if not self._barrier.is_connected():
            self._unconnected_at = time.monotonic()
        return has_time and time.monotonic() > self._unconnected_at + _SETTLE_S

    def _unconnected(self) -> str:
        lacking = [
            f"{name} on {self.endpoints.name(self.endpoints.slots[topic])}"
            for name, topic in self._barrier.unconnected()
        ]
        if lacking and lacking == self._lacked:
            self.context.folder.stuck.touch()
        self._lacked = lacking
        return "the nodes to find each other" + f": {abbreviate(lacking)}" * bool(lacking)

    def start(self, mission: MissionState | None = None) -> None:
        self._control.mission = mission = self._dated(self._mission or self._new_mission())
        self.node.get_logger().info("The mission is running.")
        super().start(mission)
        if self._mission:
            text = "The mission was resumed, or mission_control was started again."
            self._control.notify("resumed", text)

    def _new_mission(self) -> MissionState:
        """After a change of scenario it keeps its clock, which the sensors' data is stamped by."""
        if self.context.lockstep:
            return MissionState(
                0.0, RUNNING, 0.0, 1.0, self.scenario_crc, begun_s=self._clock_s or 0
            )
        now_s, scale = round(self.ros_time_s(), 3), self._time_scale or 1.0
        epoch_s = calendar.epoch_s(self.scenario, now_s) if self._is_real_time(scale) else now_s
        epoch_s, scale = self.checkpoint.load("timeline") or (epoch_s, scale)
        begun_s = max(now_s - epoch_s, 0.0) * scale
        return MissionState(0.0, RUNNING, epoch_s, scale, self.scenario_crc, begun_s=begun_s)

    def _dated(self, mission: MissionState) -> MissionState:
        scenario = self.scenario
        utc_s, offset_s = calendar.stated_date(scenario)
        if self._is_real_time(mission.time_scale):
            utc_s, offset_s = mission.epoch_s, calendar.utc_offset_s(scenario, mission.epoch_s)
            whose = "" if calendar.zone_of(scenario) else ", this machine's zone"
            self.node.get_logger().info(
                f"Mission time 0 is {as_utc(utc_s)}. The scenario's times of day are "
                f"UTC{offset_s / 3600:+g}{whose}."
            )
        calendar.follow_calendar(scenario, utc_s, offset_s)
        Timetable(scenario)  # it refuses hours that no tour fits into on this clock
        return replace(mission, utc_s=utc_s, utc_offset_s=offset_s)

    def _is_real_time(self, time_scale: float) -> bool:
        return time_scale == 1 and not (self.context.lockstep or self._is_sim_time)

    def is_done(self) -> bool:
        """This node exits last, so that no process misses the end of the mission."""
        if self.phase != FINISHED:
            return False
        self._finished_at = self._finished_at or time.monotonic()
        all_left = all(beat.phase == FINISHED for beat in self._barrier.latest.values())
        return all_left or time.monotonic() > self._finished_at + _SHUTDOWN_S

    def process_pending(self) -> None:
        super().process_pending()
        while self.context.lockstep and self.phase and not self.endpoints.inbox:
            self._send_time(self._barrier.due(self.now_s))
            next_s = self._barrier.next_time_s(self.now_s)
            if next_s is None:
                return
            if self._time_scale:
                allowed_s = (time.monotonic() - self._ticked_at) * self._time_scale
                if allowed_s < min(next_s - self.now_s, 0.05 * self._time_scale):
                    return
                next_s = min(next_s, round(self.now_s + allowed_s, 6))
            self._tick(next_s)
            super().process_pending()

    def spin_timeout_s(self) -> float:
        return min(
            super().spin_timeout_s(), 0.005 if self._time_scale and self.context.lockstep else 1.0
        )

    def _tick(self, time_s: float) -> None:
        self._ticked_at = time.monotonic()
        self.checkpoint.save("time_s", time_s)  # first, so that a restart never turns time back
        self.set_time(time_s)
        self._time_sent_to = set()
        self._time = Clock(clock=self.timeline.stamp(time_s))
        self._send_time(self._barrier.due(time_s))
        self._clock.publish(self._time)

    def _send_time(self, names: list[str]) -> None:
        for name in names:
            if name in self._time_sent_to:
                continue
            self._time_sent_to.add(name)
            if not (guest := self._guests.get(name)):
                self._alarms[name].publish(self._time)
            elif not guest.is_done():
                guest.set_time(self._clock_s or 0.0)
                guest.process_pending()

    def _on_heartbeat(self, heartbeat: Heartbeat) -> None:
        name, incarnation = heartbeat.process, heartbeat.incarnation
        self._barrier.update(heartbeat)
        self._heartbeat_at[name] = time.monotonic()
        if heartbeat.phase and self._incarnations.setdefault(name, incarnation) < incarnation:
            self._incarnations[name] = incarnation
            self._control.notify(f"{name}_restarted", f"{name} died and was started again.")

    def _check_heartbeats(self) -> None:
        if self.phase != RUNNING:
            return
        since = time.monotonic() - _HEARTBEAT_TIMEOUT_S
        silent = {
            name
            for name in self._barrier.latest
            if self._heartbeat_at.get(name, inf) < since - self._away_s.get(name, 0.0)
        }
        for name in sorted(silent ^ self._silent):
            if self.context.lockstep:  # time waits for it, so the result is unaffected
                if name in silent:
                    self.node.get_logger().info(f"Waiting for {name}.")
            elif name in silent:
                self._control.notify(f"{name}_silent", f"{name} is not heard: busy, or cut off.")
            else:
                self._control.notify(f"{name}_silent", f"{name} is heard again.", INFO)
        self._silent = silent


@contextmanager
def running(context: NodeContext) -> Iterator[NodeRunner]:
    yield MissionControlRunner(context)
