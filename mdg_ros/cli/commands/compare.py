from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from mdg_ros.cli import options
from mdg_ros.errors import InputError

FieldsOption = Annotated[
    int,
    typer.Option(
        min=0, metavar="N", help="Repeat on N random layouts, and judge the paper's claims on them."
    ),
]


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the page and the CSV files.")],
    scenario_path: options.ScenarioOrDemo = None,
    fields: FieldsOption = 0,
    seed: options.SeedOption = None,
    overrides: options.SetOption = None,
    seconds: options.SecondsOption = None,
    overwrite: options.OverwriteOption = False,
) -> None:
    """Run every method on one scenario, and write the paper's tables and figures."""
    from mdg_ros.evaluation.claims import judge
    from mdg_ros.evaluation.folder import FILES, PAGE, failures_of, warnings_of, write_folder
    from mdg_ros.evaluation.layouts import random_field
    from mdg_ros.evaluation.tables import method_table
    from mdg_ros.evaluation.trials import METHODS, Trial, run_trial
    from mdg_ros.files import demo_scenario
    from mdg_ros.graph.vehicles import check_vehicle, with_mission_margins

    path = scenario_path or demo_scenario()
    scenario = options.read_scenario(path, overrides, seed=seed)
    if scenario.settings.mission.periods is None:
        raise InputError(f"{path}: a comparison needs a set end: add --set mission.periods=N")
    check_vehicle(with_mission_margins(scenario))
    options.check_out_folder(out, FILES, overwrite=overwrite)

    trials: list[Trial] = []
    with options.progress("Comparing", fields + 1) as show:
        for number in range(fields + 1):
            field = random_field(scenario, number) if number else scenario
            trial = run_trial(field, seconds=seconds, on_progress=lambda x: show(len(trials) + x))
            trials.append(trial)
    own, *others = trials
    write_folder(out, path.stem, own, others)

    for warning in warnings_of(own):
        options.warn(warning)
    for failure in failures_of(own):
        options.show_result(failure)
    _print_table(["", *METHODS], method_table([own]))
    if others:
        _print_table(["Means of the random fields", *METHODS], method_table(others)[:3])
        rows = [[v.claim.says, v.measured, f"{v.held} of {len(v.values)}"] for v in judge(others)]
        _print_table(["The paper says", "On the random fields", "Holds on"], rows)
    typer.echo(f"Figures: {out / PAGE}")


def _print_table(titles: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    numbers = (Column(title, justify="right", overflow="fold") for title in titles[1:])
    table = Table(titles[0], *numbers, box=box.SIMPLE_HEAD)
    for row in rows:
        table.add_row(*row)
    Console().print(table)
