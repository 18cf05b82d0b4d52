"""The simulated world (sensors, vehicles and faults), and the mission run in one process."""

from typing import Any


def __getattr__(name: str) -> Any:
    # Imported on use, so that a node that needs one simulated part does not load them all.
    if name != "Simulation":
        raise AttributeError(name)
    from mdg_ros.simulation.runner import Simulation

    return Simulation
