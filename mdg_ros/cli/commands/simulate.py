from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from mdg_ros.cli import options


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder to write.")],
    scenario_path: options.ScenarioOrDemo = None,
    method: options.MethodOption = None,
    seed: options.SeedOption = None,
    overrides: options.SetOption = None,
    seconds: options.SecondsOption = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Run the mission without ROS, from the same parts as `mdg run`."""
    from mdg_ros.analysis.outputs import write_outputs
    from mdg_ros.graph.vehicles import check_vehicle, with_mission_margins
    from mdg_ros.mission.run_folder import RunFolder
    from mdg_ros.simulation import Simulation

    scenario = with_mission_margins(options.read_scenario(scenario_path, overrides, method, seed))
    check_vehicle(scenario)
    folder = RunFolder(out)
    folder.create(scenario, overwrite=overwrite)
    simulation = Simulation(scenario, folder.store, seconds=seconds)
    period_s, interrupted = scenario.settings.mission.period_s, False
    try:
        with options.progress("Simulating", scenario.periods and scenario.periods + 1) as show:
            simulation.run(lambda time_s: show(time_s / period_s))
    except KeyboardInterrupt:
        interrupted = True
    options.show_outcome(write_outputs(simulation.log, folder), len(scenario.ids), folder)
    if interrupted:
        raise typer.Exit(130)
