"""The arguments and console helpers that several subcommands share."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mdg_ros.errors import InputError
from mdg_ros.files import demo_scenario
from mdg_ros.wording import abbreviate, counted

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
    path: Path | None,
    overrides: list[str] | None,
    method: str | None = None,
    seed: int | None = None,
) -> Scenario:
    """Load a scenario (or the demo) with the command line's overrides, and show its warnings."""
    from mdg_ros.scenario.load import load_scenario

    flags = {"method": method, "seed": seed}
    given = [f"{key}={value}" for key, value in flags.items() if value is not None]
    scenario = load_scenario(path or demo_scenario(), [*(overrides or []), *given])
    for warning in scenario.warnings:
        warn(warning)
    return scenario


def check_out_file(out: Path, example: str, source: Path, what: str) -> None:
    """Refuse an --out that is a folder, or is the input file `source`, described as `what`."""
    if out.is_dir():
        raise InputError(f"--out {out} is a folder: name a file, such as {out / example}")
    if out.exists() and out.samefile(source):
        raise InputError(f"--out {out} is {what}: name another file, such as {example}")


def check_out_folder(out: Path, names: Iterable[str], *, overwrite: bool) -> None:
    """Refuse, before any work is done, an --out in which these files cannot be written."""
    nearest = next(path for path in (out, *out.parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file: give a folder to write into")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest} cannot be written to: choose another folder")
    for file in (out / name for name in names):
        if file.parent.is_file():
            raise InputError(f"{file.parent} is a file: move it, or choose another --out")
        if file.is_dir():
            raise InputError(f"{file} is a folder: move it, or choose another --out")
        if file.exists() and not overwrite:
            raise InputError(f"{file} exists: choose another folder, or add --overwrite")


def require_ros(instead: str) -> None:
    if not (find_spec("rclpy") and find_spec("mdg_ros.msg")):
        missing = "ROS 2 is not installed here, or mdg_ros was installed without it"
        raise InputError(f"{missing}. {instead}")


def show_outcome(summary: dict[str, Any], sensors: int, folder: RunFolder) -> None:
    """Print a mission's warnings, its result, and where its files are."""
    from mdg_ros.analysis.summary import in_words, with_gaps

    for warning in summary["warnings"][:10]:
        warn(warning)
    if gaps := with_gaps(summary):
        warn(f"nothing was delivered for some period from: {abbreviate(gaps)}")
    if late := summary.get("late"):
        warn(
            f"older than max_age_s, the data of {counted(len(late), 'sensor')}: {abbreviate(late)}"
        )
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
def progress(
    label: str, total: float | None, *, thread: bool = True
) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal, nothing elsewhere. Call the result with how much is done.

    A process that forks must have no `thread`. Its bar is drawn only by those calls.
    """
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    is_hidden = not console.is_terminal
    with Progress(console=console, transient=True, disable=is_hidden, auto_refresh=thread) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done, refresh=not thread)
