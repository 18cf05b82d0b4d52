from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from mdg_ros.cli import options
from mdg_ros.errors import InputError
from mdg_ros.files import write_whole


def command(
    scenario_path: options.ScenarioPath,
    out: Annotated[Path, typer.Option(metavar="PLAN.json", help="Where to write the plan.")],
    method: options.MethodOption = None,
    seed: options.SeedOption = None,
    overrides: options.SetOption = None,
    seconds: options.SecondsOption = None,
) -> None:
    """Plan all periods ahead, trusting the forecast."""
    from mdg_ros.planning.geometry.route import Route
    from mdg_ros.planning.planner import make_plan

    scenario = options.read_scenario(scenario_path, overrides, method, seed)
    if out.is_dir():
        raise InputError(f"--out {out} is a folder: name a file, such as {out / 'plan.json'}")
    with options.progress("Planning", scenario.periods) as show:
        plan = make_plan(scenario, seconds=seconds, on_period=show)
    write_whole(out, plan.to_json())
    for warning in plan.warnings:
        options.warn(warning)
    travel_m = sum(Route(period.route).length_m for period in plan.periods)
    typer.echo(
        f"{plan.method}: fair rate {plan.fair_rate_kbps:.4g} kbit/s, {plan.of_ceiling:.1%} of the "
        f"ceiling; {len(plan.starved)} of {len(scenario.ids)} sensors starved; "
        f"{travel_m:,.0f} m in {len(plan.periods)} periods\nPlan: {out}"
    )
