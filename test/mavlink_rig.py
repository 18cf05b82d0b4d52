"""Our MAVLink vehicle and the autopilot stand-in, with a faulty radio between them."""

import random
from collections import Counter
from dataclasses import dataclass

from builders import small_scenario
from pymavlink.dialects.v20 import common as mav
from vehicles.contract import DEPOT, PERIOD_S, Drive, Rig

from mdg_ros.mission.memory import Memory
from mdg_ros.vehicles.catalogue import for_mission
from mdg_ros.vehicles.mavlink.link import Link
from mdg_ros.vehicles.mavlink.stand_in.autopilot import SYSTEM, StandIn
from mdg_ros.vehicles.mavlink.vehicle import MavlinkVehicle

ORIGIN = {"lat": 47.0, "lon": 8.0}
COPTER = {"altitude_m": 3.0, "speed_mps": 4.0}
ROVER = {"speed_mps": 3.0}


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


def rig_maker(firmware="ardupilot", may_arm=True):
    def make_rig(bus, scenario):
        up, down = Radio(lambda: bus.now_s), Radio(lambda: bus.now_s)
        stand_in = StandIn(bus.port("autopilot"), scenario, End(up, down), firmware)
        port = bus.port("mobile_sink")
        port.memory = Memory()
        vehicle = MavlinkVehicle(port, scenario, Link(End(down, up), SYSTEM), may_arm)
        return MavlinkRig(vehicle, [stand_in], lambda: stand_in.body.xy, 0.0, stand_in, up, down)

    return make_rig


def field(vehicle=COPTER, **changes):
    sections = {"depot": list(DEPOT), "origin": ORIGIN, "mission": {"period_s": PERIOD_S}}
    return for_mission(small_scenario(vehicle=vehicle, **sections | changes), "mavlink")


def drive_of(firmware="ardupilot", vehicle=COPTER, may_arm=True, **changes):
    return Drive(field(vehicle, **changes), rig_maker(firmware, may_arm))
