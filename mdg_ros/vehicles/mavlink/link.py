"""One autopilot as we hear it. Times here are link time: real seconds, whatever the time scale.

A conversation is a generator that yields whenever it has to wait, and is resumed after each
`poll`, so nothing ever blocks.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from typing import Any, TypeVar

from pymavlink import mavutil
from pymavlink.dialects.v20 import common as mav

from mdg_ros.vehicles.mavlink.connection import Transport

T = TypeVar("T")
Talk = Generator[None, None, T]
ANSWER_S, TRIES = 1.5, 5
SILENT_S = 3.0
GROUND_STATION = (255, mav.MAV_COMP_ID_ONBOARD_COMPUTER)
"""System 255 is the one whose heartbeats ArduPilot's failsafe watches."""
_FAILSAFES = (mav.MAV_STATE_CRITICAL, mav.MAV_STATE_EMERGENCY, mav.MAV_STATE_FLIGHT_TERMINATION)
_ASK_FOR_STREAMS_S = 10.0  # again and again, since an autopilot forgets when it reboots


class LinkError(Exception):
    """The autopilot refused, or did not answer."""


class Link:
    def __init__(self, transport: Transport, system: int = 1) -> None:
        self._transport = transport
        self.out = mav.MAVLink(transport, *GROUND_STATION)
        self.out.robust_parsing = True
        self.target = (system, mav.MAV_COMP_ID_AUTOPILOT1)
        self.now_s = 0.0
        self.position_every_s = 0.2
        self.inbox: list[Any] = []
        """What the last poll brought."""
        self.heartbeat: Any = None
        self.seq = 0
        """The mission's current item."""
        self.boots = 0
        """How often it has restarted while we listened."""
        self.complaint = ""
        """The autopilot's last warning since we last asked anything of it."""
        self._landed_state = mav.MAV_LANDED_STATE_UNDEFINED
        self._uptime_ms = 0
        self._heard_s = self._beat_s = self._asked_s = -math.inf

    @property
    def is_alive(self) -> bool:
        return self.now_s - self._heard_s <= SILENT_S

    @property
    def mode(self) -> int:
        return int(self.heartbeat.custom_mode)

    @property
    def mode_name(self) -> str:
        return str(mavutil.mode_string_v10(self.heartbeat))

    @property
    def is_armed(self) -> bool:
        return bool(self.heartbeat.base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED)

    @property
    def in_failsafe(self) -> bool:
        return self.heartbeat.system_status in _FAILSAFES

    @property
    def has_landed(self) -> bool:
        return not self.is_armed or self._landed_state == mav.MAV_LANDED_STATE_ON_GROUND

    def poll(self, now_s: float) -> None:
        self.now_s = now_s
        data = self._transport.read()
        self.inbox = [m for m in self.out.parse_buffer(data) or () if self._is_for_us(m)]
        for message in self.inbox:
            self._note(message)
        if now_s >= self._beat_s + 1.0:
            self._beat_s = now_s
            self.out.heartbeat_send(mav.MAV_TYPE_GCS, mav.MAV_AUTOPILOT_INVALID, 0, 0, 0)
        if self.is_alive and now_s >= self._asked_s + _ASK_FOR_STREAMS_S:
            self._asked_s = now_s
            self._ask_for_streams()

    def heard(self, *kinds: str) -> list[Any]:
        return [message for message in self.inbox if message.get_type() in kinds]

    def command(self, command: int, *params: float, attempt: int = 0) -> None:
        self.out.command_long_send(
            *self.target, command, attempt, *params, *[0] * (7 - len(params))
        )

    def wait(self, outcome: Callable[[], T], seconds: float) -> Talk[T | None]:
        """The first true `outcome` after a poll, or None if there is none in time."""
        until_s = self.now_s + seconds
        while self.now_s < until_s:
            yield
            if found := outcome():
                return found
        return None

    def _is_for_us(self, message: Any) -> bool:
        """Cameras, other vehicles and other ground stations may share the link."""
        return (
            (message.get_srcSystem(), message.get_srcComponent()) == self.target
            and getattr(message, "target_system", 0) in (0, GROUND_STATION[0])
            and getattr(message, "target_component", 0) in (0, GROUND_STATION[1])
            and getattr(message, "mission_type", 0) == mav.MAV_MISSION_TYPE_MISSION
        )

    def _note(self, message: Any) -> None:
        kind = message.get_type()
        if kind == "HEARTBEAT":
            self.heartbeat, self._heard_s = message, self.now_s
        elif kind == "GLOBAL_POSITION_INT":
            self.boots += message.time_boot_ms < self._uptime_ms - 1000 * SILENT_S
            self._uptime_ms = message.time_boot_ms
        elif kind == "MISSION_CURRENT":
            self.seq = message.seq
        elif kind == "EXTENDED_SYS_STATE":
            self._landed_state = message.landed_state
        elif kind == "STATUSTEXT" and message.severity <= mav.MAV_SEVERITY_WARNING:
            self.complaint = "".join(filter(str.isprintable, message.text)).strip()

    def _ask_for_streams(self) -> None:
        for message_id, times in (
            (mav.MAVLINK_MSG_ID_GLOBAL_POSITION_INT, 1),
            (mav.MAVLINK_MSG_ID_HEARTBEAT, 2),
            (mav.MAVLINK_MSG_ID_MISSION_CURRENT, 2),
            (mav.MAVLINK_MSG_ID_EXTENDED_SYS_STATE, 4),
        ):
            interval_us = round(times * self.position_every_s * 1e6)
            self.command(mav.MAV_CMD_SET_MESSAGE_INTERVAL, message_id, interval_us)
