"""What weeks of recording a real base cost: bytes written, memory, and the time to start and stop.

python benchmarks/bag.py [DAYS]

A simulated mission of four sensors and hourly tours gives the mission's messages. To them are added
a base's noisy odometry, TF and commands at 50 Hz. While the vehicle is parked these are offered
once a second instead, since only one a minute is kept. Each day is a new process, which is killed
at its end. It needs ROS 2 for the messages, and Linux for the counts of bytes.
"""

from __future__ import annotations

import json
import os
import pickle
import random
import struct
import subprocess
import sys
import tempfile
import time
from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Any

import psutil

from mdg_ros.analysis.bags.channel import SCENARIO_TYPE, Channel, offered_qos
from mdg_ros.analysis.bags.definitions import definition
from mdg_ros.analysis.bags.recording import SYNC_S, Recording
from mdg_ros.analysis.bags.thinning import Thinner
from mdg_ros.analysis.journal import Journal
from mdg_ros.analysis.log import LOGGED
from mdg_ros.analysis.outputs import write_outputs
from mdg_ros.mission import messages as m
from mdg_ros.mission.role import Handlers, Role
from mdg_ros.mission.run_folder import RunFolder
from mdg_ros.mission.topics import CONTROL, LATEST, TOPICS
from mdg_ros.nodes.convert import Converter, Timeline
from mdg_ros.scenario.load import dump_scenario, load_scenario, scenario_from_dict
from mdg_ros.simulation import Simulation

DAY_S, EPOCH_S = 86_400, 1_800_000_000
FIELD = {
    "method": "mdg-eh",
    "sensors": [{"id": f"s{i}", "x": 40 * (i % 2 + 1), "y": 60 * (i // 2)} for i in range(4)],
    "depot": [0, 0],
    "mission": {"periods": None, "period_s": 3600, "travel_per_day_m": 24 * 200},
    "vehicle": {"speed_mps": 0.5},
    "radio": {"range_m": 30, "rate_kbps": 250, "tx_j_per_kbit": 2.4e-4, "rx_j_per_kbit": 2.4e-4},
    "sensor": {"sense_j_per_kbit": 0.002, "battery_j": 108, "panel_m2": 1e-5, "efficiency": 0.1},
}
RECORDED = (*LOGGED, m.Path, m.Poll, m.Upload, m.Receipt, m.Relay, m.RelayReceipt)


def main(days: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder, heard = RunFolder(Path(name)), list[Any]()
        sun = {"irradiance_w_m2": [400] * 24 * (days + 1)}
        simulation = Simulation(scenario_from_dict(FIELD | {"solar": sun}))
        folder.create(simulation.scenario)
        folder.state.mkdir()

        class Ear(Role):
            def handlers(self) -> Handlers:
                return dict.fromkeys(RECORDED, heard.append)

        simulation.bus.add(Ear(simulation.bus.port("ear")))
        print("day  moving h  kept MB  written MB  in pages MB  memory MB  start s  stop s")
        for day in range(days):
            simulation.run_until((day + 1) * DAY_S - 1)
            command = [sys.executable, __file__, "--day", str(day), name]
            done = subprocess.run(command, input=pickle.dumps(heard), stdout=subprocess.PIPE)
            heard.clear()
            stop_s = time.process_time()
            journal = Journal(folder.state / "log.db", simulation.scenario, "")
            write_outputs(journal.log(), folder)
            journal.close()
            figures = [*json.loads(done.stdout), time.process_time() - stop_s]
            row = "{:3} {:9.1f} {:8.1f} {:11.1f} {:12.1f} {:10.0f} {:8.3f} {:7.2f}"
            print(row.format(day + 1, *figures), flush=True)


def record_day(day: int, folder: RunFolder, messages: deque[Any]) -> None:
    scenario, process = load_scenario(folder.scenario), psutil.Process()
    converter, noise = Converter(Timeline(EPOCH_S), False), random.Random(day)
    channels = {
        kind: Channel(f"/mdg/{t.name}", t.ros_type, definition(t.ros_type), offered_qos(t.qos))
        for kind, t in TOPICS.items()
    }
    tf = Channel("/tf", "tf2_msgs/msg/TFMessage", "", offered_qos(CONTROL))
    kept_bytes, before, start_s = _kept_bytes(folder), process.io_counters(), time.process_time()
    recording = Recording(folder, 10e9, lambda *notice: print(notice, file=sys.stderr))
    journal = Journal(folder.state / "log.db", scenario, "")
    start_s = time.process_time() - start_s

    bag, thinner, moving_s = recording.writer, Thinner(3600), 0
    text = dump_scenario(scenario).encode() + b"\0"
    channel = Channel("/mdg/scenario", SCENARIO_TYPE, "string data", offered_qos(LATEST))
    bag.write(channel, (EPOCH_S + day * DAY_S) * 10**9, _cdr("I", len(text)) + text)
    state = m.VehicleState(0.0, -1, "idle", 0.0, 0.0, 0.0, 0.0, 0.0, -1)
    odometry = converter.encode(m.Odometry(0.0, 0.0, 0.0, 0.0, 0.0, frame="odom"))
    for second in range(day * DAY_S, (day + 1) * DAY_S):
        is_urgent = False
        while messages and messages[0].time_s <= second:
            if isinstance(message := messages.popleft(), m.VehicleState):
                state = message
                continue
            if isinstance(message, LOGGED):
                journal.add(message)
                is_urgent = True
            data = converter.encode(message)
            bag.write(channels[type(message)], (EPOCH_S + second) * 10**9, data)
        is_moving = state.activity != "idle"
        moving_s += is_moving
        for tick in range(50 if is_moving else 1):
            time_s, stamp = second + tick / 50, (EPOCH_S + second, tick * 20_000_000)
            time_ns, pose = stamp[0] * 10**9 + stamp[1], [noise.random() for _ in range(7)]
            if tick % 25 == 0:
                journal.add(state := replace(state, time_s=time_s))
                if thinner.keeps_state(state, time_s):
                    data = converter.encode(state)
                    bag.write(channels[m.VehicleState], time_ns, data)
            frames = (5, b"odom", 10, b"base_link")
            streams = {
                channels[m.Odometry]: _cdr("iII8sI12s4x7d", *stamp, *frames, *pose)
                + odometry[100:],
                tf: _cdr("IiII8sI12s7d", 1, *stamp, *frames, *pose),
                channels[m.Velocity]: _cdr(
                    "6d", pose[0] * is_moving, 0, 0, 0, 0, pose[1] * is_moving
                ),
            }
            for channel, data in streams.items():
                if thinner.keeps(channel, data, time_s, None if channel is tf else ""):
                    bag.write(channel, time_ns, data)
        if is_urgent or second % SYNC_S == 0:
            recording.tend(second, is_urgent)
            journal.commit()

    after = process.io_counters()
    written = (after.write_chars - before.write_chars, after.write_bytes - before.write_bytes)
    sizes = (_kept_bytes(folder) - kept_bytes, *written, process.memory_info().rss)
    print(json.dumps([moving_s / 3600, *(size / 1e6 for size in sizes), start_s]), flush=True)
    os._exit(0)


def _cdr(layout: str, *values: Any) -> bytes:
    return b"\0\1\0\0" + struct.pack(f"<{layout}", *values)


def _kept_bytes(folder: RunFolder) -> int:
    return sum(file.stat().st_size for file in (*folder.bag.glob("*"), *folder.state.glob("*.db")))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--day"]:
        record_day(
            int(sys.argv[2]), RunFolder(Path(sys.argv[3])), deque(pickle.load(sys.stdin.buffer))
        )
    main(int(sys.argv[1]) if sys.argv[1:] else 28)
