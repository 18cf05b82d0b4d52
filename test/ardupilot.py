"""A user's own ArduPilot simulator, in step with the local bus, and a pilot for it.

MDG_ARDUPILOT names an ArduPilot checkout in which Copter and Rover have been built for SITL.
"""

import os
import signal
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
from pymavlink.dialects.v20 import common as mav

from mdg_ros.mission.role import Role
from mdg_ros.scenario.geo import LocalFrame
from mdg_ros.simulation.autopilot.stand_in import SYSTEM
from mdg_ros.vehicles.mavlink.autopilots import Autopilot

_STEP_S, _SPEEDUP, _READY_S = 0.05, 20, 50.0
_STREAMS_US = {"SYSTEM_TIME": 25_000, "SIM_STATE": 50_000, "HEARTBEAT": 100_000}
_PARAMETERS = {"LOG_BACKEND_TYPE": 0, "RC_OVERRIDE_TIME": -1}
_PARAMETERS |= {"SIM_BATT_CAP_AH": 0, "BATT_CAPACITY": 100_000}


def checkout():
    if not os.environ.get("MDG_ARDUPILOT"):
        pytest.skip("MDG_ARDUPILOT does not name an ArduPilot checkout with a SITL build")
    return Path(os.environ["MDG_ARDUPILOT"])


class _Serial:
    """Our end of one of the simulator's serial ports."""

    def __init__(self):
        self.socket, self._peer = socket.socket(type=socket.SOCK_DGRAM), None
        self.socket.bind(("127.0.0.1", 0))
        self.device = f"udpclient:127.0.0.1:{self.socket.getsockname()[1]}"

    def read(self, timeout_s=0.0):
        self.socket.settimeout(timeout_s)
        try:
            data, self._peer = self.socket.recvfrom(65536)
        except BlockingIOError:
            return b""
        return data

    def write(self, data):
        if data and self._peer:
            self.socket.sendto(data, self._peer)


class ArduPilot(Role):
    """It has the stand-in's controls. Its process runs only until it is level with the bus."""

    def __init__(self, port, scenario, transport, parameters=None):
        super().__init__(port)
        self.autopilot = Autopilot("ardupilot", scenario.settings.vehicle.altitude_m > 0)
        self._transport, self._frame = transport, LocalFrame(scenario.origin)
        self._folder = tempfile.TemporaryDirectory()
        self._radio, self._pilot = _Serial(), _Serial()
        self._out = mav.MAVLink(self._pilot, 255, mav.MAV_COMP_ID_MISSIONPLANNER)
        self._out.robust_parsing = True
        own = Path(self._folder.name, "test.parm")
        own.write_text("".join(f"{k} {v}\n" for k, v in (_PARAMETERS | (parameters or {})).items()))
        program, model = ("arducopter", "quad") if self.autopilot.flies else ("ardurover", "rover")
        defaults = f"Tools/autotest/default_params/{program.removeprefix('ardu')}.parm"
        home = ",".join(map(str, (*self._frame.to_lat_lon(*scenario.depot), 500, 90)))
        options = {"model": model, "home": home, "speedup": _SPEEDUP, "sysid": SYSTEM}
        options |= {"defaults": f"{checkout() / defaults},{own}", "rc-in-port": 0}
        options |= {f"serial{n}": "none:" for n in (2, 5, 6, 7, 8)}
        options |= {"serial0": self._radio.device, "serial1": self._pilot.device}
        self._command = [checkout() / "build/sitl/bin" / program]
        self._command += [f"--{name}={value}" for name, value in options.items()]
        self._process = None
        self.boot(_READY_S)

    def boot(self, warm_up_s=0.0):
        self._end_process()
        self._latest, self._uptime_s = getattr(self, "_latest", {}), 0.0
        with Path(self._folder.name, "log").open("a") as log:
            self._process = subprocess.Popen(
                self._command, cwd=self._folder.name, stdout=log, stderr=log
            )
        self._is_streaming = False
        self._run_to(max(warm_up_s, 0.1))
        while self._radio.read():
            pass
        self._booted_s = self.now_s - self._uptime_s

    def start(self):
        self.wake_s, self._booted_s = self.now_s, self.now_s - self._uptime_s

    def wake(self):
        self.wake_s = round(self.now_s + _STEP_S, 6)
        self._radio.write(self._transport.read())
        self._run_to(self.now_s - self._booted_s)
        while data := self._radio.read():
            self._transport.write(data)

    def stop(self):
        self._end_process()
        self._radio.socket.close()
        self._pilot.socket.close()
        self._folder.cleanup()

    @property
    def xy(self):
        state = self._latest["SIM_STATE"]
        return self._frame.to_xy(state.lat_int / 1e7, state.lon_int / 1e7)

    @property
    def z_m(self):
        return self._latest["SIM_STATE"].alt - 500

    @property
    def mode(self):
        return self._latest["HEARTBEAT"].custom_mode

    @property
    def is_armed(self):
        return bool(self._latest["HEARTBEAT"].base_mode & mav.MAV_MODE_FLAG_SAFETY_ARMED)

    def switch(self, mode):
        self._order(mav.MAV_CMD_DO_SET_MODE, mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, mode)

    def set_armed(self, armed):
        self._order(mav.MAV_CMD_COMPONENT_ARM_DISARM, armed)

    def raise_throttle(self):
        self._out.rc_channels_override_send(SYSTEM, 1, 0, 0, 1500, 0, 0, 0, 0, 0)

    def start_idle_failsafe(self):
        if self.autopilot.flies:
            self.set(BATT_LOW_TIMER=1, BATT_LOW_VOLT=30)
        else:
            self.set(FS_THR_ENABLE=2, SIM_RC_FAIL=1)

    def stall_landing(self, is_stalled):
        self.set(LAND_SPEED=1 if is_stalled else 50)

    def set(self, **parameters):
        for name, value in parameters.items():
            self._out.param_set_send(SYSTEM, 1, name.encode(), value, mav.MAV_PARAM_TYPE_REAL32)

    def _order(self, command, *params):
        self._out.command_long_send(SYSTEM, 1, command, 0, *params, *[0] * (7 - len(params)))

    def _run_to(self, uptime_s):
        if self._uptime_s >= uptime_s:
            return
        self._process.send_signal(signal.SIGCONT)
        while self._uptime_s < uptime_s:
            for message in self._out.parse_buffer(self._pilot.read(timeout_s=30.0)) or ():
                if message.get_srcSystem() == SYSTEM:
                    self._hear(message)
        self._process.send_signal(signal.SIGSTOP)

    def _hear(self, message):
        self._latest[kind := message.get_type()] = message
        if kind == "SYSTEM_TIME":
            self._uptime_s, self._is_streaming = message.time_boot_ms / 1000, True
        elif kind == "HEARTBEAT" and not self._is_streaming:
            for name, every_us in _STREAMS_US.items():
                message_id = getattr(mav, f"MAVLINK_MSG_ID_{name}")
                self._order(mav.MAV_CMD_SET_MESSAGE_INTERVAL, message_id, every_us)

    def _end_process(self):
        if self._process is not None:
            self._process.kill()
            self._process.wait()
            while self._pilot.read():
                pass
