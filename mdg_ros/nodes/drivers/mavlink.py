"""An ArduPilot or PX4 vehicle, and the service by which the operator hands it back."""

from __future__ import annotations

from std_srvs.srv import Trigger

from mdg_ros.nodes.runner import NodeRunner
from mdg_ros.simulation.autopilot import stand_in
from mdg_ros.vehicles.mavlink.checks import check
from mdg_ros.vehicles.mavlink.connection import Connection
from mdg_ros.vehicles.mavlink.link import Link
from mdg_ros.vehicles.mavlink.vehicle import MavlinkVehicle


def make(runner: NodeRunner) -> MavlinkVehicle:
    context = runner.context
    check(runner.scenario)
    if context.kind.is_real:
        link = Link(Connection(context.values["mavlink_url"]), context.values["mavlink_system"])
    else:  # it starts without the operator, so it must never reach a real vehicle
        link = Link(Connection(f"udpin:{stand_in.address(context.folder.path)}"), stand_in.SYSTEM)
    vehicle = MavlinkVehicle(
        runner.port,
        runner.scenario,
        link,
        context.values["arm"],
        runner.time_scale,
    )

    def hand_back(_: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success, response.message = vehicle.hand_back()
        return response

    runner.node.create_service(Trigger, "~/hand_back", hand_back)
    return vehicle
