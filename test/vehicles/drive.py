"""One vehicle and the real mobile sink on the local bus, with ways to upset them."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mdg_ros.mission.checkpoint import Checkpoint
from mdg_ros.mission.clock import SteadyClock
from mdg_ros.mission.messages import (
    Notice,
    Odometry,
    Path,
    TourReport,
)
from mdg_ros.mission.role import Port, Role
from mdg_ros.mission.roles.mobile_sink import MobileSink
from mdg_ros.mission.vehicle import OdomOrigin, Vehicle
from mdg_ros.simulation.bus import LocalBus

PERIOD_S, SAMPLE_S = 300.0, 0.2
DEPOT = (20.0, -10.0)
# x, y and the wait there. It crosses itself at (28, -10), and passes the depot half way round.
TOUR = [(*DEPOT, 0), (28, -4, 6), (28, -16, 0), (34, -10, 0), (12, -10, 10), (12, -16, 4)]
TOUR += [(*DEPOT, 0)]


@dataclass
class Rig:
    make_vehicle: Callable[[Port], Vehicle]
    """Called for the sink's node, each time that it is started."""
    hardware: Sequence[Role]
    """What stands in for the machine. It moves by the bus's time."""
    where: Callable[[], tuple[float, float]]
    """The true position in `map`."""
    odom_yaw_rad: float = 0.0
    on_kill: Callable[[], None] = lambda: None
    vehicle: Vehicle = None


def path_of(tour, leaves_s=PERIOD_S, speed_mps=1.0, z_m=0.0):
    rows, at_s, last = [], leaves_s, tour[0][:2]
    for x_m, y_m, wait_s in tour:
        at_s += math.dist(last, (x_m, y_m)) / speed_mps
        rows += [(x_m, y_m, at_s)] + [(x_m, y_m, at_s + wait_s)] * bool(wait_s)
        at_s, last = at_s + wait_s, (x_m, y_m)
    return Path(leaves_s, *np.array(rows, float).T, z_m)


class _Disk(Checkpoint):
    """It knows what a power cut would leave."""

    def __init__(self):
        super().__init__()
        self.synced = {}

    def sync(self):
        self.synced = self.items()


class _Port:
    """As in a node: its time follows the system's clock, and stamps travel by that clock."""

    name, vehicle = "mobile_sink", ""

    def __init__(self, drive):
        self._drive, self._clock, self.checkpoint = drive, SteadyClock(), _Disk()

    @property
    def now_s(self):
        bus_s = self._drive.bus.now_s
        return self._clock.read(bus_s + self._drive.clock_error_s, bus_s)

    @property
    def lead_s(self):
        """Over the bus."""
        return self.now_s - self._drive.bus.now_s

    def send(self, message):
        if isinstance(message, Odometry):
            message = replace(message, time_s=message.time_s - self.lead_s)
        self._drive.bus.send(self.name, message)


class _Node(Role):
    """The sink and its vehicle, woken by their own clock."""

    def __init__(self, drive):
        super().__init__(drive.sink.port)
        self._drive, self._roles, self._is_stopped = drive, [drive.sink, drive.rig.vehicle], False
        self._handlers = drive.sink.handlers()

    @property
    def wake_s(self):
        return min((role.wake_s for role in self._awake), default=math.inf) - self.port.lead_s

    @property
    def _awake(self):
        return [role for role in self._roles if role.is_stopping or not self._is_stopped]

    def handlers(self):
        return dict.fromkeys(self._handlers, self._hear)

    def start(self):
        for role in self._roles:
            role.start()

    def wake(self):
        for role in self._awake:
            if role.wake_s <= self.now_s + 1e-3:
                role.wake()

    def stop(self):
        for role in self._roles:
            role.stop()
        self._is_stopped = True

    def _hear(self, message):
        if isinstance(message, Odometry):
            message = self._drive.distort(
                replace(message, time_s=message.time_s + self.port.lead_s)
            )
        if message and not self._is_stopped:
            self._handlers[type(message)](message)


def shifted(east_m):
    return lambda pose: replace(pose, x_m=pose.x_m + east_m)


class Drive(Role):
    """One vehicle and its sink, a little before the first tour is due, and a record of them."""

    def __init__(self, scenario, make_rig):
        self.bus, self.scenario = LocalBus(Checkpoint()), scenario
        super().__init__(self.bus.port("test"))
        self.period_s = scenario.settings.mission.period_s
        self.bus.now_s = self.wake_s = self.period_s - 5
        self.rig = rig = make_rig(self.bus, scenario)
        self.track, self.reports, self.notices = [], [], []
        self.distort = lambda pose: pose
        """Each pose passes through it on its way to the sink, and may be dropped."""
        self.clock_error_s = 0.0
        """Of the vehicle's system clock."""
        self._port = _Port(self)
        self.bus.add(*rig.hardware, self)
        self._add_sink(autostart=False)
        self.run_for(5)

    def handlers(self):
        return {TourReport: self._on_report, Notice: self.notices.append}

    @property
    def operator(self):
        return self.sink.operator

    def kill(self):
        with suppress(ValueError):  # it was dead already
            self.bus.remove(self.node)
        self.rig.on_kill()

    def crash(self):
        """As a node ends on an exception: it stops its roles, and hears nothing more."""
        self.node.stop()
        self.run_until(lambda: not self.rig.vehicle.is_stopping)
        self.kill()

    def shut_down(self):
        self.crash()
        self.sink.orders.lapse()

    def cut_power(self):
        """To the sink's computer. As on a resume, its `start` is forgotten."""
        self.kill()
        self._port.checkpoint.replace(self._port.checkpoint.synced)
        self.sink.orders.lapse()

    def restart(self, autostart=True, forget=False):
        self.kill()
        self._port.checkpoint = _Disk() if forget else self._port.checkpoint
        self._add_sink(autostart)
        self.run_for(0)

    def _add_sink(self, autostart):
        vehicle = self.rig.vehicle = self.rig.make_vehicle(self._port)
        origin = OdomOrigin(*self.scenario.depot, self.rig.odom_yaw_rad)
        self.sink = MobileSink(vehicle.port, self.scenario, vehicle, origin, autostart)
        self.node = _Node(self)
        self.bus.add(self.node)

    def _on_report(self, report):
        """A restarted sink publishes its old reports again."""
        known = [(old.time_s, old.left_s, old.reason) for old in self.reports]
        if (report.time_s, report.left_s, report.reason) not in known:
            self.reports.append(report)

    def said(self, kind):
        return [notice for notice in self.notices if notice.kind == kind]

    def wake(self):
        self.track.append(tuple(self.rig.where()))
        self.wake_s = round(self.now_s + SAMPLE_S, 6)

    def offer(self, tour=TOUR, leaves_s=None):
        vehicle = self.scenario.settings.vehicle
        self.path = path_of(tour, leaves_s or self.period_s, vehicle.speed_mps, vehicle.altitude_m)
        self.send(self.path)

    def set_off(self, tour=TOUR):
        self.offer(tour)
        self.operator.start()

    def run_until(self, condition):
        limit_s = self.now_s + 2 * self.period_s
        self.bus.run(lambda: condition() or self.now_s > limit_s)
        assert condition(), [notice.text for notice in self.notices]

    def run_for(self, seconds):
        """Returns how far the vehicle got from where it was."""
        first, start, until_s = len(self.track), tuple(self.rig.where()), self.now_s + seconds
        self.run_until(lambda: self.now_s >= until_s)
        return max((math.dist(start, place) for place in self.track[first:]), default=0.0)

    def run_to(self, place):
        self.run_until(lambda: self.distance_m(place) < 1.5)

    def finish(self):
        self.run_until(lambda: self.reports)
        return self.reports[0]

    def distance_m(self, place):
        return math.dist(self.rig.where(), place)

    def gaps_m(self, place):
        return np.linalg.norm(np.array(self.track) - place, axis=1)
