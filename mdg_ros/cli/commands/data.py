from __future__ import annotations

import math
import os
import sys
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from mdg_ros.errors import InputError


def command(
    run: Annotated[Path, typer.Argument(metavar="RUN", help="A run folder, or its data.sqlite.")],
    out: Annotated[Path, typer.Option(metavar="CSV", help="The file to write; - prints it.")],
    sensors: Annotated[
        list[str] | None, typer.Option("--sensor", metavar="ID", help="Only this one; repeatable.")
    ] = None,
    from_s: Annotated[float | None, typer.Option(help="Sensed at or after this second.")] = None,
    to_s: Annotated[float | None, typer.Option(help="Sensed before this second.")] = None,
    from_utc: Annotated[
        str | None, typer.Option("--from", metavar="UTC", help="Or this time: 2025-06-21 06:00.")
    ] = None,
    to_utc: Annotated[
        str | None, typer.Option("--to", metavar="UTC", help="Or before this time.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace --out.")] = False,
) -> None:
    """Write the collected batches as CSV."""
    from mdg_ros.analysis.export.tables import selected, stores_of, write_csv
    from mdg_ros.mission.run_folder import RunFolder

    store = RunFolder(run).store if run.is_dir() else run
    span = (_time("--from", from_s, from_utc, -math.inf), _time("--to", to_s, to_utc, math.inf))
    with selected(store, sensors or (), span) as rows:
        if str(out) == "-":
            write_csv(rows, sys.stdout)
            return
        if out.exists() and (not out.is_file() or any(map(out.samefile, stores_of(store)))):
            raise InputError(f"{out} cannot be replaced by a CSV file: name another, or - to print")
        if out.exists() and not overwrite:
            raise InputError(f"{out} exists: name another file, or add --overwrite")
        out.parent.mkdir(parents=True, exist_ok=True)
        draft = out.with_name(f".{out.name}.{os.getpid()}")
        try:
            with draft.open("w", encoding="utf-8", newline="") as file:
                count = write_csv(rows, file)
            draft.replace(out)
        finally:
            draft.unlink(missing_ok=True)
    typer.echo(f"Batches written to {out}: {count:,}")


def _time(flag: str, second: float | None, text: str | None, unset_s: float) -> float | datetime:
    if text is None:
        return unset_s if second is None else second
    if second is not None:
        raise InputError(f"{flag} and {flag}-s say the same: give one")
    try:
        return datetime.fromisoformat(text.replace("Z", "+00:00"))
    except ValueError:
        raise InputError(
            f"{flag} {text!r} is not a time: write 2025-06-21, 2025-06-21 06:00 or, for another "
            "zone than UTC, 2025-06-21 06:00+02:00"
        ) from None
