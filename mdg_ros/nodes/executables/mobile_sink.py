from __future__ import annotations

from collections.abc import Callable
from functools import partial
from importlib import import_module

from std_srvs.srv import Trigger

from mdg_ros.mission.placement import Placement
from mdg_ros.mission.roles.mobile_sink import MobileSink
from mdg_ros.nodes.host import Host
from mdg_ros.nodes.setup import Setup


def main(setup: Setup) -> None:
    host, scenario = Host(setup), setup.scenario
    vehicle = import_module(f"mdg_ros.nodes.drivers.{setup.kind.driver}").make(host)
    x_m, y_m = scenario.depot.tolist()
    placement = Placement(x_m, y_m, setup.values["odom_yaw_rad"])
    autostart = setup.values["autostart"] or not setup.kind.is_real
    sink = MobileSink(host.port, scenario, vehicle, placement, autostart)
    host.add(sink, vehicle)
    commands = {
        "start": sink.allow,
        "pause": sink.pause,
        "resume": sink.resume,
        "return_home": sink.return_home,
    }
    for name, command in commands.items():
        host.node.create_service(Trigger, f"~/{name}", partial(_serve, host, command))
    host.run()


def _serve(
    host: Host,
    command: Callable[[], tuple[bool, str]],
    _: Trigger.Request,
    response: Trigger.Response,
) -> Trigger.Response:
    if host.phase:
        host.read_clock()
        response.success, response.message = command()
    else:
        response.message = "The mission has not begun: not every node is up yet."
    return response
