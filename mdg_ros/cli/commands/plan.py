from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated

import typer

from mdg_ros.cli import options
from mdg_ros.files import write_whole
from mdg_ros.wording import counted


def command(
    scenario_path: options.ScenarioPath,
    out: Annotated[Path, typer.Option(metavar="PLAN.json", help="Where to write the plan.")],
    method: options.MethodOption = None,
    seed: options.SeedOption = None,
    overrides: options.SetOption = None,
    seconds: options.SecondsOption = None,
    bound: Annotated[
        bool, typer.Option("--bound", help="Also prove the most that this travel allows.")
    ] = False,
) -> None:
    """Plan all periods ahead, trusting the forecast."""
    from mdg_ros.analysis.summary import headline
    from mdg_ros.planning.geometry.route import Route
    from mdg_ros.planning.planner import make_plan

    scenario = options.read_scenario(scenario_path, overrides, method, seed)
    options.check_out_file(out, "plan.json", scenario_path, "the scenario itself")
    if bound:
        from mdg_ros.planning.bound import check_boundable, travel_bound

        check_boundable(scenario)
    with options.progress("Planning", scenario.periods) as show:
        plan = make_plan(scenario, seconds=seconds, on_period=show)
    proof = ""
    if bound:
        most = travel_bound(scenario, (Route(period.route) for period in plan.periods))
        plan = plan.model_copy(update={"bound": most})
        proof = (
            f"The sun allows 100%, and this travel at most {math.ceil(1000 * most) / 1000:.1%}: "
            f"the plan has {(plan.fair_share or 0.0) / most:.1%} of that.\n"
        )
    write_whole(out, plan.to_json())
    for warning in plan.warnings:
        options.warn(warning)
    sorties, oldest_s = plan.sorties or [], plan.oldest_s or 0.0
    travel_m = sum(Route(sortie.route).length_m for sortie in sorties)
    options.show_result(
        f"{headline(plan.fair_share or 0.0, plan.silent or [], len(scenario.ids), oldest_s)}\n"
        f"{proof}Planned {counted(len(plan.periods), 'period')} with {plan.method}: "
        f"{counted(len(sorties), 'sortie')}, {travel_m:,.0f} m of travel.\nPlan: {out}"
    )
