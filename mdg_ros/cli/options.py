"""The arguments and console helpers that several subcommands share."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mdg_ros.wording import abbreviate

if TYPE_CHECKING:
    from mdg_ros.mission.run_folder import RunFolder
    from mdg_ros.scenario.model import Scenario

ScenarioPath = Annotated[Path, typer.Argument(metavar="SCENARIO", help="A scenario's YAML file.")]
ScenarioOrDemo = Annotated[
    Path | None,
    typer.Argument(metavar="[SCENARIO]", help="A scenario's YAML file; the paper's if left out."),
]
MethodOption = Annotated[
    str | None, typer.Option("--method", help="best (the default), mdg-eh, mdg-eh-h or wang.")
]
SeedOption = Annotated[int | None, typer.Option("--seed", help="The same seed, the same plan.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Override a key; repeatable."),
]
SecondsOption = Annotated[
    float | None, typer.Option("--seconds", min=0, help="Search for this long, by the clock.")
]
OverwriteOption = Annotated[
    bool, typer.Option("--overwrite", help="Replace what an earlier run left in --out.")
]


def read_scenario(
    path: Path, overrides: list[str] | None, method: str | None = None, seed: int | None = None
) -> Scenario:
    """Load a scenario with the command line's overrides, and show its warnings."""
    from mdg_ros.scenario.load import load_scenario

    flags = {"method": method, "seed": seed}
    given = [f"{key}={value}" for key, value in flags.items() if value is not None]
    scenario = load_scenario(path, [*(overrides or []), *given])
    for warning in scenario.warnings:
        warn(warning)
    return scenario


def show_outcome(summary: dict[str, Any], sensors: int, folder: RunFolder) -> None:
    """Print a mission's warnings, its result, and where its files are."""
    from mdg_ros.analysis.summary import in_words, with_gaps

    for warning in summary["warnings"][:10]:
        warn(warning)
    if gaps := with_gaps(summary):
        warn(f"nothing was delivered for some period from: {abbreviate(gaps)}")
    show_result(in_words(summary, sensors))
    for label, path in (("Data", folder.store), ("Report", folder.report)):
        if path.exists():
            typer.echo(f"{label}: {path}")


def show_result(text: str) -> None:
    for line in text.split("\n"):
        typer.secho(line, fg="red" if line.startswith("FAILED") else None)


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


@contextmanager
def progress(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal, nothing elsewhere. Call the result with how much is done."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done)
