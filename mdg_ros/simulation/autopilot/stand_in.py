"""The stand-in's modes, commands and telemetry."""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

from pymavlink.dialects.v20 import common as mav

from mdg_ros.mission.role import Port, Role
from mdg_ros.planning.geometry.cruise import Cruise
from mdg_ros.scenario.geo import LocalFrame
from mdg_ros.scenario.model import Scenario
from mdg_ros.simulation.autopilot.mission_store import MissionStore
from mdg_ros.simulation.autopilot.navigator import Navigator, PointMass
from mdg_ros.vehicles.mavlink.autopilots import FIRMWARES, Autopilot
from mdg_ros.vehicles.mavlink.items import DEGREE, Item
from mdg_ros.vehicles.mavlink.link import Transport

SYSTEM = 213
"""An unusual system id, so that a run meant for the stand-in ignores any real vehicle."""
_STEP_S, _FASTEST_POLL_S = 0.1, 0.01
_IDLE_DISARM_S, _LANDED_DISARM_S = 10.0, 4.0
_POSITION_ESTIMATE_S = 41.0
_HOME_AMSL_MM = 100_000
_PX4_MANUAL = 1 << 16


def address(run_folder: Path, vehicle: str = "") -> str:
    """A loopback address derived from the run folder, to avoid other runs and port 14550."""
    return (
        f"127.0.0.1:{20_000 + zlib.crc32(bytes(run_folder.resolve()) + vehicle.encode()) % 10_000}"
    )


class StandIn(Role):
    def __init__(
        self,
        port: Port,
        scenario: Scenario,
        transport: Transport,
        firmware: str = "ardupilot",
        time_scale: Callable[[], float] = lambda: 1.0,
    ) -> None:
        """A multicopter if the scenario has an altitude, and otherwise a rover."""
        super().__init__(port)
        assert scenario.origin is not None
        self._transport, self._time_scale = transport, time_scale
        self._frame = LocalFrame(scenario.origin)
        self.autopilot = Autopilot(firmware, scenario.settings.vehicle.altitude_m > 0)
        self._modes, self.mav_type = self.autopilot.modes, self.autopilot.mav_type
        self.out = mav.MAVLink(transport, SYSTEM, mav.MAV_COMP_ID_AUTOPILOT1)
        self.out.robust_parsing = True
        x_m, y_m = scenario.depot.tolist()
        self.body = PointMass((x_m, y_m), *((2.5, 1.0) if self.autopilot.flies else (1.0, 0.5)))
        if not (cruise := Cruise.of(scenario)).is_level:
            self.body.ground_m = lru_cache(2)(lambda place: float(cruise.ground_m(place)))
        self._home = self.body.xy
        lat, lon = self._degrees()
        home = Item(mav.MAV_FRAME_GLOBAL, mav.MAV_CMD_NAV_WAYPOINT, x=lat, y=lon, z=100.0)
        self.store = MissionStore(self.out, self.autopilot, home)
        self.navigator = Navigator(self.autopilot, self._frame, self.body)
        self.in_failsafe = self._is_landing_stalled = False
        self.arming_problem = self.mission_problem = ""
        """If set, arming or starting a mission is refused with this text."""
        self.restarts_missions = False
        """Entering mission mode restarts the mission, as with ArduPilot's MIS_RESTART."""
        self.boot(_POSITION_ESTIMATE_S)

    @property
    def xy(self) -> tuple[float, float]:
        return self.body.xy

    @property
    def z_m(self) -> float:
        return self.body.z_m

    def raise_throttle(self) -> None:
        self._has_throttle = True

    def start_idle_failsafe(self) -> None:
        """One that is set to take no action, as a copter's low battery is by default."""
        self.in_failsafe = True

    def stall_landing(self, is_stalled: bool) -> None:
        """In wind, ArduCopter can take long to notice that it is down."""
        self._is_landing_stalled = is_stalled

    def boot(self, warm_up_s: float = 0.0) -> None:
        self._armable_s = self.now_s + _POSITION_ESTIMATE_S - warm_up_s
        self.mode = _PX4_MANUAL if self.autopilot.is_px4 else 0
        self.is_armed = self._has_throttle = False
        self._idle_s, self._booted_s = 0.0, self.now_s
        self._every_s = {mav.MAVLINK_MSG_ID_HEARTBEAT: 1.0}  # other streams must be requested
        self._due_s: dict[int, float] = {}

    def start(self) -> None:
        self.wake_s = self._moved_s = self._booted_s = self._armable_s = self.now_s

    def wake(self) -> None:
        scale = self._time_scale()
        self.wake_s, link_s = self.now_s + max(_STEP_S, _FASTEST_POLL_S * scale), self.now_s / scale
        while self._moved_s + _STEP_S <= self.now_s + 1e-6:
            self._moved_s += _STEP_S
            self._move()
        for message in self.out.parse_buffer(self._transport.read()) or ():
            if getattr(message, "target_system", None) == SYSTEM:
                self._handle(message, link_s)
        self.store.tick(link_s)
        for message_id, every_s in self._every_s.items():
            if link_s + 1e-6 >= self._due_s.get(message_id, 0.0):
                self._due_s[message_id] = link_s + every_s
                self._report(message_id, round((self.now_s - self._booted_s) / scale * 1000))

    def switch(self, mode: int) -> bool:
        """Change mode, whether for a pilot's switch, a failsafe or a ground station."""
        if mode == self._modes.mission and mode != self.mode:
            if self.now_s < self._armable_s:
                return self._refuse("Flight mode change failed")
            if problem := self.mission_problem or self.store.why_infeasible():
                return self._refuse(problem)
            self.navigator.go_to(0 if self.restarts_missions else self.navigator.seq)
        if mode != self.mode:
            self.navigator.speed_mps = self.navigator.default_mps
            self.navigator.is_fresh_return = True
            self.body.reset_rates()
        self.mode = mode
        return True

    def set_armed(self, armed: bool) -> bool:
        is_ardupilot_copter = self.autopilot.is_arducopter
        if armed and self.now_s < self._armable_s and self.autopilot.flies:
            return self._refuse("Arm: Need Position Estimate")
        if armed and self.arming_problem:
            return self._refuse(self.arming_problem)
        if armed and is_ardupilot_copter and self.mode in self._unarmable_modes:
            return self._refuse("Arm: mode not armable")
        if not armed and self.body.height_m > 0:
            return self._refuse("Disarm: not landed")
        if self.is_armed and not armed and is_ardupilot_copter:
            self.navigator.go_to(0)
        self.is_armed, self._idle_s = armed, 0.0
        self._has_throttle = not is_ardupilot_copter
        return True

    @property
    def _unarmable_modes(self) -> tuple[int, ...]:
        return (self._modes.mission, self._modes.rtl, self._modes.land, self._modes.hold)

    @property
    def _has_landed(self) -> bool:
        return self.body.height_m == 0 and not (self._is_landing_stalled and self.is_armed)

    def _move(self) -> None:
        navigator, has_landed = self.navigator, False
        if self.body.has_crashed:
            self.is_armed, self.arming_problem = False, "Crash: it flew into the ground"
            return
        if self.is_armed and self.mode == self._modes.mission and self._has_throttle:
            if (seq := navigator.run(self.store.items, _STEP_S)) is not None:
                self.out.mission_item_reached_send(seq)
                self._due_s[mav.MAVLINK_MSG_ID_MISSION_CURRENT] = 0.0
            if navigator.is_complete and self.autopilot.is_px4 and self._has_landed:
                self.mode = self._modes.hold
        elif self.is_armed and self.mode == self._modes.rtl:
            has_landed = navigator.return_to(self._home, _STEP_S)
        elif not self.autopilot.flies:
            self.body.coast(_STEP_S)
        else:
            self.body.brake(_STEP_S)
            if self.mode == self._modes.land:
                has_landed = self.body.land(_STEP_S)
        if self.is_armed and self.autopilot.flies and self._has_landed:
            self._idle_s += _STEP_S
            has_landed |= navigator.is_complete
            if self._idle_s > (_LANDED_DISARM_S if has_landed else _IDLE_DISARM_S):
                self.set_armed(False)
        else:
            self._idle_s = 0.0

    def _handle(self, message: Any, link_s: float) -> None:
        if message.get_type() == "COMMAND_LONG":
            result = mav.MAV_RESULT_ACCEPTED if self._execute(message) else mav.MAV_RESULT_FAILED
            self.out.command_ack_send(message.command, result)
        elif message.get_type() == "MISSION_SET_CURRENT":
            # It is an old PX4, which knows only this message, or an ArduPilot that has dropped it.
            if self.autopilot.is_px4:
                self._set_current(message.seq)
        else:
            self.store.handle(message, link_s)

    def _set_current(self, seq: int) -> bool:
        if is_known := seq < len(self.store.items):
            self.navigator.go_to(seq)
            self._due_s[mav.MAVLINK_MSG_ID_MISSION_CURRENT] = 0.0
        return is_known

    def _execute(self, message: Any) -> bool:
        if message.command == mav.MAV_CMD_SET_MESSAGE_INTERVAL:
            self._every_s[int(message.param1)] = message.param2 / 1e6
        elif message.command == mav.MAV_CMD_DO_CHANGE_SPEED:
            self.navigator.set_speed(message.param1, message.param2)
        elif message.command == mav.MAV_CMD_DO_SET_MISSION_CURRENT:
            return not self.autopilot.is_px4 and self._set_current(int(message.param1))
        elif message.command == mav.MAV_CMD_COMPONENT_ARM_DISARM:
            return self.is_armed == bool(message.param1) or self.set_armed(bool(message.param1))
        elif message.command == mav.MAV_CMD_DO_SET_MODE:
            main, sub = int(message.param2), int(message.param3)
            return self.switch(main << 16 | sub << 24 if self.autopilot.is_px4 else main)
        elif message.command == mav.MAV_CMD_MISSION_START and self.switch(self._modes.mission):
            self._has_throttle = True
            self.is_armed |= self.autopilot.is_px4
        else:
            return False
        return True

    def _refuse(self, why: str) -> bool:
        self.out.statustext_send(mav.MAV_SEVERITY_CRITICAL, why.encode()[:50])
        return False

    def _report(self, message_id: int, uptime_ms: int) -> None:
        body, out = self.body, self.out
        if message_id == mav.MAVLINK_MSG_ID_HEARTBEAT:
            flags = mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED
            flags |= mav.MAV_MODE_FLAG_SAFETY_ARMED * self.is_armed
            state = mav.MAV_STATE_ACTIVE if self.is_armed else mav.MAV_STATE_STANDBY
            state = mav.MAV_STATE_CRITICAL if self.in_failsafe else state
            firmware = FIRMWARES[self.autopilot.firmware]
            out.heartbeat_send(self.mav_type, firmware, flags, self.mode, state)
        elif message_id == mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT:
            up_mm, speed_cmps = round(body.z_m * 1000), body.speed_mps * 100
            north, east = (round(speed_cmps * f(body.yaw_rad)) for f in (math.sin, math.cos))
            heading = round((90 - math.degrees(body.yaw_rad)) * 100) % 36_000
            amsl_mm = _HOME_AMSL_MM + up_mm  # a rover may give it as its relative height too
            place = (*self._degrees(), amsl_mm, up_mm if self.autopilot.flies else amsl_mm)
            out.global_position_int_send(uptime_ms % 2**32, *place, north, east, 0, heading)
        elif message_id == mav.MAVLINK_MSG_ID_MISSION_CURRENT:
            out.mission_current_send(self.navigator.seq)
        elif message_id == mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE and self.autopilot.flies:
            is_down = self._has_landed
            landed = mav.MAV_LANDED_STATE_ON_GROUND if is_down else mav.MAV_LANDED_STATE_IN_AIR
            out.extended_sys_state_send(mav.MAV_VTOL_STATE_UNDEFINED, landed)

    def _degrees(self) -> tuple[int, int]:
        lat, lon = self._frame.to_lat_lon(*self.body.xy)
        return round(lat * DEGREE), round(lon * DEGREE)
