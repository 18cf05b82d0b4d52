"""The commands that sensors are installed with, when only contacts reach them."""

from __future__ import annotations

from mdg_ros.mission.commands import command_for
from mdg_ros.mission.messages import SensorCommand
from mdg_ros.scenario.model import Scenario
from mdg_ros.simulation.runner import Simulation


def first_commands(scenario: Scenario) -> dict[str, SensorCommand]:
    """By sensor id, from the plan that the mission itself will make for its first period."""
    simulation = Simulation(scenario)
    ids, period_s = scenario.ids, scenario.settings.mission.period_s
    periods = simulation.log.periods
    simulation.bus.run(lambda: 0 in periods and periods[0].rates is not None)
    simulation.bus.stop()
    plan = periods[0].rates
    assert plan is not None
    return {name: command_for(plan, index, ids, period_s) for index, name in enumerate(ids)}
