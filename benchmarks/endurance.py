"""Weeks of a small field through ROS 2, killing a node every day and the whole graph every week.

    python benchmarks/endurance.py [DAYS [SEED]]

It fails if data is lost or doubled, or if the last day costs 20% more than day 3. Memory is the
sum of the proportional set sizes. Written is what the nodes passed to write(). Restart is the
time from `mdg run --resume` until the mission's clock moves.
"""

from __future__ import annotations

import json
import math
import os
import random
import signal
import sqlite3
import statistics
import sys
import tempfile
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

import psutil
import rclpy
import yaml
from rclpy.qos import QoSProfile
from std_srvs.srv import Trigger

from mdg_ros.graph.supervisor import free_domain
from mdg_ros.mission.sensor_link import BATCHES_PER_PERIOD
from mdg_ros.msg import Receipt

DAY_S, PERIOD_S, FIRST_DAY, MOST_GROWTH = 86_400, 3600, 3, 1.2
PLACES = [(20, 5), (45, 0), (72, 5), (15, 35), (40, 40), (60, 60)]


def scenario(rng: random.Random) -> dict:
    clear = [max(900 * math.sin(math.pi * (hour - 5.5) / 12), 0.0) for hour in range(24)]
    sun = [
        round(w_m2 * sky, 1) for sky in [rng.uniform(0.3, 1) for _ in range(5)] for w_m2 in clear
    ]
    return {
        "sensors": [{"id": f"s{i}", "x": x, "y": y} for i, (x, y) in enumerate(PLACES)],
        "depot": [0, 0],
        "mission": {"periods": None, "period_s": PERIOD_S, "travel_per_day_m": 24 * 70},
        "vehicle": {"speed_mps": 2.0},
        "radio": {"range_m": 30, "rate_kbps": 250, "tx_j_per_kbit": 2e-4, "rx_j_per_kbit": 2e-4},
        "sensor": {"sense_j_per_kbit": 2e-3, "battery_j": 400, "panel_m2": 1e-4, "efficiency": 0.1},
        "solar": {"irradiance_w_m2": sun, "past_w_m2": sun, "repeat": True, "forecast": "learned"},
    }


def query(path: Path, sql: str) -> list:
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as db:
        return db.execute(sql).fetchall()


class Mission:
    def __init__(self, folder: Path) -> None:
        self.out, self._folder, self._time_s = folder / "run", folder, 0.0
        self.memory_mb: dict[int, list[float]] = defaultdict(list)
        self.written_mb: dict[int, float] = defaultdict(float)
        self._written: dict[psutil.Process, int] = {}
        self._sampled_at = 0.0

    def launch(self, *words: object) -> float:
        """Returns the seconds until the clock moved."""
        began_at, before_s = time.monotonic(), self.time_s()
        command = [sys.executable, "-m", "mdg_ros", "run", "--out", self.out, *words]
        with (self._folder / "log").open("a") as log:
            self.launcher = psutil.Popen(list(map(str, command)), stdout=log, stderr=log)
        self._wait(lambda: self.time_s() > before_s, lambda: None)
        seconds = time.monotonic() - began_at
        self._written = {process: process.io_counters().write_chars for process in self.nodes()}
        return seconds

    def run_to(self, day: float) -> None:
        self._wait(lambda: self.time_s() >= day * DAY_S, self._sample)

    def nodes(self) -> list[psutil.Process]:
        return [child for child in self.launcher.children() if child.status() != "zombie"]

    def kill(self) -> None:
        processes = [self.launcher, *self.launcher.children(recursive=True)]
        for number in (signal.SIGSTOP, signal.SIGKILL):  # stopped first, so that none reacts
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    process.send_signal(number)
        self.launcher.wait()

    def time_s(self) -> float:
        with suppress(sqlite3.Error, IndexError):
            sql = "SELECT value FROM memory WHERE key = 'time_s'"
            self._time_s = float(query(self.out / "state/mission_control.sqlite", sql)[0][0])
        return self._time_s

    def _wait(self, condition: Callable[[], bool], meanwhile: Callable[[], None]) -> None:
        seen_s, moved_at = self._time_s, time.monotonic()
        while not condition():
            if self._time_s > seen_s:
                seen_s, moved_at = self._time_s, time.monotonic()
            if self.launcher.poll() is not None or time.monotonic() > moved_at + 600:
                sys.exit(f"It stopped on day {seen_s / DAY_S:.2f}: see {self._folder / 'log'}")
            meanwhile()
            time.sleep(0.1)

    def _sample(self) -> None:
        if time.monotonic() < self._sampled_at + 0.5:
            return
        self._sampled_at, day = time.monotonic(), int(self._time_s // DAY_S) + 1
        with suppress(psutil.Error):
            for process in (nodes := self.nodes()):
                written = process.io_counters().write_chars
                self.written_mb[day] += (written - self._written.get(process, 0)) / 1e6
                self._written[process] = written
            megabytes = sum(p.memory_full_info().pss for p in [self.launcher, *nodes]) / 1e6
            # By mission time, so that the wait for a restarted node counts only once.
            hours = self.memory_mb[day]
            hours += [megabytes] * (int(self._time_s % DAY_S // PERIOD_S) + 1 - len(hours))


def faults_in_data(out: Path, acknowledged: set, days: int) -> list[str]:
    rows = query(out / "data.sqlite", "SELECT sensor_id, boot_id, seq, sensed_at_s FROM batches")
    by_sensor = defaultdict(list)
    for name, _, seq, sensed_at_s in rows:
        by_sensor[name].append((seq, sensed_at_s))
    summary = json.loads((out / "summary.json").read_text())
    held_kbit = summary["delivered_kbit"] + summary["buffered_kbit"]
    slots = days * DAY_S // PERIOD_S * BATCHES_PER_PERIOD
    print(f"{len(rows):,} batches stored, {len(acknowledged):,} seen acknowledged; ", end="")
    print(f"fair share {summary['fair_share']:.3f}, {summary['brownouts']} brownouts.")
    checks = {
        "an acknowledged batch is not stored": acknowledged <= {row[:3] for row in rows},
        "few receipts were seen": len(acknowledged) > 0.8 * len(rows),
        "a reading is stored twice": len({(row[0], row[3]) for row in rows}) == len(rows),
        "a sensor's numbers have a gap": all(
            {seq for seq, _ in own}
            >= set(range(max(s for s, at in own if at < (days - 1) * DAY_S)))
            for own in by_sensor.values()
        ),
        "a sensor has few batches": min(len(by_sensor[f"s{i}"]) for i in range(len(PLACES)))
        > 0.9 * slots,
        "the account does not add up": abs(summary["sensed_kbit"] - held_kbit) < 0.01,
    }
    return [fault for fault, holds in checks.items() if not holds]


def main(days: int = 28, seed: int = 0) -> None:
    rng, folder = random.Random(seed), Path(tempfile.mkdtemp(prefix="mdg-endurance-"))
    (path := folder / "field.yaml").write_text(yaml.safe_dump(scenario(rng)))
    rclpy.init()
    node, acknowledged = rclpy.create_node("benchmark", namespace="mdg"), set()

    def hear(receipt: Receipt) -> None:
        acknowledged.update((key.sensor_id, key.boot_id, key.seq) for key in receipt.keys)

    node.create_subscription(Receipt, "receipts", hear, QoSProfile(depth=100_000))
    end = node.create_client(Trigger, "mission_control/end")
    (listener := threading.Thread(target=lambda: _spin(node))).start()
    mission, restart_s = Mission(folder), {}
    print(
        f"In {folder}\n| Day | Killed | Memory MB | Written MB | Restart s |\n" + "|---" * 5 + "|"
    )
    try:
        mission.launch(path, "-p", "use_composition=false")  # each node apart, as on a robot
        for day in range(1, days + 1):
            mission.run_to(day - 1 + rng.uniform(0.1, 0.9))
            victim = rng.choice(sorted(mission.nodes(), key=psutil.Process.cmdline))
            name = victim.cmdline()[0].split()[0]
            victim.kill()
            mission.run_to(day)
            if day % 7 == 0 or day in (FIRST_DAY, days):
                seconds = []
                for _ in range(3 if day in (FIRST_DAY, days) else 1):
                    mission.kill()
                    seconds.append(mission.launch("--resume"))
                restart_s[day] = statistics.median(seconds)
            figures = (
                f"{statistics.mean(mission.memory_mb[day]):.0f} | {mission.written_mb[day]:.1f}"
            )
            restart = f"{restart_s[day]:.1f}" if day in restart_s else ""
            print(f"| {day} | {name} | {figures} | {restart} |", flush=True)
        while mission.launcher.poll() is None:  # a request is lost if it is made during discovery
            end.call_async(Trigger.Request())
            time.sleep(1)
    finally:
        if mission.launcher.poll() is None:
            mission.kill()
        rclpy.shutdown()
        listener.join()
    faults = faults_in_data(mission.out, acknowledged, days)
    memory_mb = {day: statistics.mean(hours) for day, hours in mission.memory_mb.items()}
    costs = {"memory": memory_mb, "written": mission.written_mb, "restart": restart_s}
    for what, by_day in costs.items():
        print(f"{what}: {(growth := by_day[days] / by_day[FIRST_DAY]) - 1:+.1%} since day 3")
        faults += [f"{what} has grown"] * (growth > MOST_GROWTH)
    sys.exit("; ".join(faults) or None)


def _spin(node: rclpy.node.Node) -> None:
    with suppress(rclpy.executors.ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    with free_domain() as domain:
        os.environ.update(ROS_DOMAIN_ID=str(domain), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
        main(*map(int, sys.argv[1:]))
