from __future__ import annotations

from mdg_ros.nodes.host import Host
from mdg_ros.nodes.monitoring.publisher import Publisher
from mdg_ros.nodes.monitoring.view import View
from mdg_ros.nodes.setup import Setup


def main(setup: Setup) -> None:
    host = Host(setup)
    view = View(host.port, setup.scenario)
    publisher = Publisher(host.node, view, host.timeline)
    host.add(view)
    host.on_beat.append(publisher)
    host.run()
    publisher.finish()
