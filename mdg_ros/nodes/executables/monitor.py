from __future__ import annotations

from mdg_ros.nodes.host import Host
from mdg_ros.nodes.setup import Setup


def main(setup: Setup) -> None:
    host = Host(setup)

    host.run()
