"""A base station and a vehicle on two hosts: network namespaces joined by one cable."""

import json
import os
import shutil
import subprocess
from contextlib import ExitStack

import pytest
from builders import write_scenario
from graphs import MDG, started, stored_batches, wait_until
from missions import assert_balanced

from mdg_ros.mission.checkpoint import Checkpoint

pytestmark = [pytest.mark.ros, pytest.mark.slow]


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True, capture_output=True)


@pytest.fixture
def hosts():
    if not shutil.which("ip") or os.geteuid() != 0:
        pytest.skip("making network namespaces needs root and iproute2")
    base, vehicle = names = [f"mdg{os.getpid()}{end}" for end in "bv"]
    with ExitStack() as stack:
        for name in names:
            try:
                ip("netns", "add", name)
            except subprocess.CalledProcessError as error:
                pytest.skip(f"cannot make a network namespace: {error.stderr.decode()}")
            stack.callback(ip, "netns", "delete", name)
        ip("-n", base, "link", "add", "cable", "type", "veth", "peer", "cable", "netns", vehicle)
        for number, name in enumerate(names, 1):
            ip("-n", name, "address", "add", f"192.0.2.{number}/24", "dev", "cable")
            ip("-n", name, "link", "set", "lo", "up")
            ip("-n", name, "link", "set", "cable", "up")
            ip("-n", name, "route", "add", "224.0.0.0/4", "dev", "cable")
        yield base, vehicle


@pytest.mark.timeout(400)
def test_a_vehicle_that_loses_the_base_station_finishes_its_tour(hosts, tmp_path):
    base, vehicle = hosts
    scenario = write_scenario(
        tmp_path,
        mission={"periods": 4, "period_s": 20, "travel_budget_m": 4 * 25},
        vehicle={"speed_mps": 3.0},
    )
    environment = os.environ | {
        "ROS_DOMAIN_ID": "7",
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET",  # the namespaces reach nothing but each other
        "FASTDDS_BUILTIN_TRANSPORTS": "UDPv4",  # shared memory would get round the cable
    }

    def part(host, name, *parameters):
        command = ["ip", "netns", "exec", host, *MDG, "run", scenario, "--out", tmp_path / name]
        for parameter in (f"part={name}", "proxy_processes=2", *parameters):
            command += ["-p", parameter]
        return started(command, environment, tmp_path / f"{name}.log")

    def on_board(node, key):
        checkpoint = Checkpoint(tmp_path / "vehicle" / "state" / f"{node}.sqlite")
        try:
            return checkpoint.load(f"{node}/{key}")
        finally:
            checkpoint.close()

    with (
        part(base, "base", "proxies_here=0") as station,
        part(base, "proxies", "proxies_here=1") as more_proxies,
        part(vehicle, "vehicle") as rover,
    ):
        wait_until(lambda: stored_batches(tmp_path / "vehicle"), "the first tour is under way")
        ip("-n", base, "link", "set", "cable", "down")
        assert on_board("mobile_sink", "tour_reports/0") is None
        report = wait_until(lambda: on_board("mobile_sink", "tour_reports/0"), "it reports")
        x_m, y_m, *_ = on_board("simulated_base", "pose")
        collected = stored_batches(tmp_path / "vehicle")
        ip("-n", base, "link", "set", "cable", "up")
        ip("-n", base, "route", "add", "224.0.0.0/4", "dev", "cable")
        assert [process.wait(200) for process in (station, more_proxies, rover)] == [0, 0, 0]

    assert report["completed"] and report["travel_m"] > 15
    assert (x_m, y_m) == pytest.approx((0, 0), abs=0.5)
    assert collected < 100  # `mid`, with what `far` gave it, was out of range when the link went
    summary = json.loads((tmp_path / "base" / "summary.json").read_text())
    assert_balanced(summary)
    assert summary["lost_kbit"] == 0
    assert summary["delivered_kbit"] >= 0.95 * summary["sensed_kbit"]
