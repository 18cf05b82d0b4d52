"""Our end of the mission protocol against MAVSDK's, over UDP on loopback."""

import select
import time
from contextlib import closing

import pytest
from mavlink_rig import End, Radio, finish, free_port, id_of, long_mission
from pymavlink.dialects.v20 import common as mav

from mdg_ros.vehicles.mavlink.autopilots import Autopilot
from mdg_ros.vehicles.mavlink.items import Item, difference
from mdg_ros.vehicles.mavlink.link import Connection, Link
from mdg_ros.vehicles.mavlink.protocol import upload_and_verify

mavsdk = pytest.importorskip("mavsdk", "4", reason="mavsdk 4 is not installed")
PX4 = Autopilot("px4", flies=True)


def faulty(fates):
    """What becomes of the nth packet of each kind."""
    seen = {}

    def fate(packet):
        seen[id_of(packet)] = seen.get(id_of(packet), -1) + 1
        return fates.pop((id_of(packet), seen[id_of(packet)]), [0.0])

    return fate


@pytest.mark.parametrize("is_faulty", [False, True])
def test_mavsdk_takes_our_upload_and_gives_it_back(is_faulty):
    from mavsdk.plugins.mission_raw_server import MissionRawServer

    item, request = mav.MAVLINK_MSG_ID_MISSION_ITEM_INT, mav.MAVLINK_MSG_ID_MISSION_REQUEST_INT
    ups = {(item, 3): [], (item, 9): [0.0, 0.0], (item, 15): [0.05], (request, 4): []}
    ups |= {(request, 12): [0.0, 0.0]}
    downs = {(request, 20): [], (request, 25): [0.0, 0.0], (item, 7): [], (item, 30): [0.0, 0.0]}
    up, down, received = Radio(time.monotonic), Radio(time.monotonic), []
    if is_faulty:
        up.fate, down.fate = faulty(ups), faulty(downs)
    address, items = f"127.0.0.1:{free_port()}", long_mission(PX4, 60)
    configuration = mavsdk.Configuration.create_with_component_type(mavsdk.ComponentType.AUTOPILOT)
    with closing(Connection(f"udpin:{address}")) as socket, mavsdk.Mavsdk(configuration) as sdk:
        link, splitter = Link(End(down, up)), mav.MAVLink(None)

        def poll():
            select.select([socket._port.fd], [], [], 0.002)
            for message in splitter.parse_buffer(socket.read()) or ():
                down.write(bytes(message.get_msgbuf()))
            link.poll(time.monotonic())
            if data := up.read():
                socket.write(data)

        server = MissionRawServer(sdk.server_component())
        server.subscribe_incoming_mission(lambda _, plan, *__: received.append(plan.mission_items))
        sdk.add_any_connection(f"udpout://{address}")
        poll()
        assert finish(link.wait(lambda: link.is_alive and sdk.system_count(), 30), poll)
        finish(upload_and_verify(link, items, PX4), poll)
        assert finish(link.wait(lambda: received, 30), poll)

    assert difference(items, [Item.of(theirs) for theirs in received[-1]], PX4) == ""
    assert not is_faulty or (ups, downs) == ({}, {})
