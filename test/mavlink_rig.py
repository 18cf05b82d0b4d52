"""Our MAVLink vehicle and the autopilot stand-in, with a faulty radio between them."""

import math
import random
import socket
from collections import Counter
from dataclasses import dataclass

from ardupilot import ArduPilot
from builders import small_scenario
from pymavlink.dialects.v20 import common as mav
from vehicles.drive import DEPOT, PERIOD_S, Drive, Rig, path_of

from mdg_ros.graph.vehicles import with_mission_margins
from mdg_ros.mission.legs import TourLegs
from mdg_ros.planning.geometry.cruise import Cruise
from mdg_ros.scenario.geo import LocalFrame
from mdg_ros.scenario.values import LatLon
from mdg_ros.simulation.autopilot.stand_in import SYSTEM, StandIn
from mdg_ros.vehicles.mavlink.items import Speeds, mission_of
from mdg_ros.vehicles.mavlink.link import Link
from mdg_ros.vehicles.mavlink.vehicle import MavlinkVehicle

ORIGIN = {"lat": 47.0, "lon": 8.0}
COPTER = {"altitude_m": 3.0, "speed_mps": 4.0}
ROVER = {"speed_mps": 3.0}
FIRST, SECOND = (40, -10), (40, 10)
SHORT_TOUR = [(*DEPOT, 0), (*FIRST, 4), (*SECOND, 3), (*DEPOT, 0)]


def decode(packet):
    return mav.MAVLink(None).decode(bytearray(packet))


class Radio:
    """One direction. `fate(packet)` gives the delay of each copy that arrives."""

    def __init__(self, clock):
        self._clock, self._in_flight = clock, []
        self.fate = lambda packet: [0.0]
        self.log = []

    def write(self, packet):
        self.log.append(packet)
        self._in_flight += [(self._clock() + delay_s, packet) for delay_s in self.fate(packet)]

    def read(self):
        now_s, packets = self._clock(), self._in_flight
        self._in_flight = [entry for entry in packets if entry[0] > now_s]
        return b"".join(packet for at_s, packet in sorted(packets, key=_when) if at_s <= now_s)

    def cut(self):
        self.fate = lambda packet: []

    def mend(self):
        self.fate = lambda packet: [0.0]

    def messages(self, kind, since=0):
        message_id = getattr(mav, f"MAVLINK_MSG_ID_{kind}")
        return [decode(packet) for packet in self.log[since:] if id_of(packet) == message_id]

    def orders(self, since=0):
        """All that could change what the vehicle does."""
        commands = [m.command for m in self.messages("COMMAND_LONG", since)]
        kinds = ("MISSION_COUNT", "MISSION_SET_CURRENT")
        others = [kind for kind in kinds for _ in self.messages(kind, since)]
        return [c for c in commands if c != mav.MAV_CMD_SET_MESSAGE_INTERVAL] + others


def _when(entry):
    return entry[0]


def id_of(packet):
    return int.from_bytes(packet[7:10], "little")


def noisy(seed, late_s=0.6):
    """Of ten packets two are lost, one comes twice and one comes late. Counts in `.fates`."""
    chance = random.Random(seed)

    def fate(packet):
        fates = {"lost": [], "twice": [0.0, 0.0], "late": [late_s], "whole": [0.0]}
        name = chance.choices(list(fates), [2, 1, 1, 6])[0]
        fate.fates[name] += 1
        return fates[name]

    fate.fates = Counter()
    return fate


class End:
    def __init__(self, incoming, outgoing):
        self.read, self.write = incoming.read, outgoing.write


@dataclass
class MavlinkRig(Rig):
    stand_in: StandIn = None
    up: Radio = None
    down: Radio = None


def autopilot_of(firmware, port, scenario, transport):
    """The stand-in as `ardupilot` or `px4`, or with `sitl` ArduPilot's own simulator."""
    if firmware == "sitl":
        return ArduPilot(port, scenario, transport)
    return StandIn(port, scenario, transport, firmware)


def rig_maker(firmware="ardupilot", may_arm=True):
    def make_rig(bus, scenario):
        up, down = Radio(lambda: bus.now_s), Radio(lambda: bus.now_s)
        stand_in = autopilot_of(firmware, bus.port("autopilot"), scenario, End(up, down))

        def make(port):
            down.read()  # a socket that nobody holds keeps nothing
            return MavlinkVehicle(port, scenario, Link(End(down, up), SYSTEM), may_arm)

        return MavlinkRig(
            make, [stand_in], lambda: stand_in.xy, stand_in=stand_in, up=up, down=down
        )

    return make_rig


def field(vehicle=COPTER, **changes):
    sections = {"depot": list(DEPOT), "origin": ORIGIN, "mission": {"period_s": PERIOD_S}}
    return with_mission_margins(small_scenario(vehicle=vehicle, **sections | changes), "mavlink")


class Flights(Drive):
    """Tour after tour."""

    def __init__(self, scenario, firmware, may_arm):
        super().__init__(scenario, rig_maker(firmware, may_arm))
        self.stand_in, self.up, self.down = self.rig.stand_in, self.rig.up, self.rig.down
        self._tours = 0

    def next_tour(self, tour=SHORT_TOUR):
        """At once: a path is told from the one before by its stamp."""
        self._tours += 1
        self.offer(tour, self.now_s)
        self.operator.start()

    def made(self):
        """Which stops of the newest tour were made, once it is over."""
        self.run_until(lambda: len(self.reports) >= self._tours)
        return [stop.reached for stop in self.reports[-1].stops]


def drive_of(firmware="ardupilot", vehicle=COPTER, may_arm=True, **changes):
    return Flights(field(vehicle, **changes), firmware, may_arm)


def long_mission(autopilot, count, north_m=0.0):
    """A zigzag of about `count` items."""
    tour = [(10.0 * i, north_m + 7.0 * (i % 2), i % 3) for i in range(count - 2)]
    legs = TourLegs.of(path_of(tour), math.inf).legs
    return mission_of(
        legs, LocalFrame(LatLon(**ORIGIN)), autopilot, Speeds(4.0), Cruise(12.345)
    ).items


def finish(talk, poll):
    while True:
        try:
            next(talk)
        except StopIteration as end:
            return end.value
        poll()


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
