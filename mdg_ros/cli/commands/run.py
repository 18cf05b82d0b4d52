from __future__ import annotations

import shlex
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mdg_ros.cli import options
from mdg_ros.errors import InputError

if TYPE_CHECKING:
    from mdg_ros.graph.parameters import Value
    from mdg_ros.graph.processes import Graph
    from mdg_ros.mission.run_folder import RunFolder

_VEHICLES = "sim (the default), gazebo-classic, cmd_vel, nav2, mavlink or mavlink-stand-in."


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder to write.")],
    scenario_path: options.ScenarioOrDemo = None,
    vehicle: Annotated[str | None, typer.Option(help=_VEHICLES)] = None,
    method: options.MethodOption = None,
    seed: options.SeedOption = None,
    overrides: options.SetOption = None,
    seconds: options.SecondsOption = None,
    parameters: Annotated[
        list[str] | None,
        typer.Option("--param", "-p", metavar="NAME=VALUE", help="A launch argument; repeatable."),
    ] = None,
    overwrite: options.OverwriteOption = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Carry on with --out's mission, changed or not.")
    ] = False,
    auto_resume: Annotated[
        bool,
        typer.Option(
            "--auto-resume",
            help="Begin --out's mission, carry on with it, or do nothing if it has finished.",
        ),
    ] = False,
) -> None:
    """Run the mission through the ROS 2 graph."""
    from mdg_ros.graph.parameter_file import with_parameter_file
    from mdg_ros.graph.processes import is_begun, namespace_of, nested, new_graph, resumed_graph
    from mdg_ros.mission.run_folder import RunFolder

    given = _given(parameters or [], vehicle=vehicle, seconds=seconds, out=str(out))
    if (resume or auto_resume) and overwrite:
        raise InputError("--resume carries on with a run and --overwrite replaces it: choose one")
    if auto_resume and says_finished(out):
        return
    resume = resume or (auto_resume and is_begun(out))
    given = with_parameter_file(given, nested("/", namespace_of(given, out, resume)))
    scenario = None
    if not resume or scenario_path or overrides or method or seed is not None:
        path = scenario_path or (RunFolder(out).scenario if resume else None)
        scenario = options.read_scenario(path, overrides, method, seed)
    options.require_ros("`mdg simulate` runs the same mission without ROS")
    from mdg_ros.graph.supervisor import run_graph

    if resume or scenario is None:
        graph = resumed_graph(out, given, scenario)
    else:
        graph = new_graph(scenario, given, overwrite=overwrite)
    folder, periods = graph.folder, graph.scenario.periods
    period_s = graph.scenario.settings.mission.period_s
    with options.progress("Collecting", periods, thread=False) as show:
        finished = run_graph(graph, lambda: show(_collected_until_s(folder) / period_s))
    show_summary(graph)
    if not finished:
        typer.echo(f"Stopped. To carry on: mdg run --resume --out {shlex.quote(str(out))}")
        raise typer.Exit(130)


def says_finished(out: Path) -> bool:
    """Tell the user if the mission in this folder has finished."""
    from mdg_ros.graph.amendment import is_finished
    from mdg_ros.mission.run_folder import RunFolder

    if has_finished := is_finished(RunFolder(out)):
        typer.echo(f"The mission in {out} has finished.")
    return has_finished


def show_summary(graph: Graph) -> None:
    # A resumed run may still hold the summary of an older release.
    if "fair_share" in (summary := graph.folder.read_summary()):
        options.show_outcome(summary, len(graph.scenario.ids), graph.folder)


def _given(pairs: list[str], **flags: Value | None) -> dict[str, Value]:
    given: dict[str, Value] = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"--param {pair}: write NAME=VALUE, such as record=false")
        given[name.removesuffix(":")] = value
    return given | {name: value for name, value in flags.items() if value is not None}


def _collected_until_s(folder: RunFolder) -> float:
    """When the newest stored data was sensed, which the progress bar follows."""
    uri = f"{folder.store.as_uri()}?mode=ro"
    try:
        with closing(sqlite3.connect(uri, uri=True, timeout=0)) as db:
            return db.execute("SELECT max(sensed_at_s) FROM batches").fetchone()[0] or 0.0
    except sqlite3.Error:
        return 0.0
