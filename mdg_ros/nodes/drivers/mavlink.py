"""An ArduPilot or PX4 vehicle, and the service by which the operator hands it back."""

from __future__ import annotations

from std_srvs.srv import Trigger

from mdg_ros.nodes.host import Host
from mdg_ros.vehicles.mavlink.checks import check
from mdg_ros.vehicles.mavlink.connection import Connection
from mdg_ros.vehicles.mavlink.link import Link
from mdg_ros.vehicles.mavlink.stand_in import autopilot as stand_in
from mdg_ros.vehicles.mavlink.vehicle import MavlinkVehicle


def make(host: Host) -> MavlinkVehicle:
    setup = host.setup
    check(host.scenario)
    if setup.kind.is_real:
        link = Link(Connection(setup.values["mavlink_url"]), setup.values["mavlink_system"])
    else:  # it starts without the operator, so it must never reach a real vehicle
        link = Link(Connection(f"udpin:{stand_in.address(setup.folder.path)}"), stand_in.SYSTEM)
    vehicle = MavlinkVehicle(
        host.port, host.scenario, link, setup.values["arm"], lambda: host.timeline.time_scale
    )

    def hand_back(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success, response.message = vehicle.hand_back()
        return response

    host.node.create_service(Trigger, "~/hand_back", hand_back)
    return vehicle
