from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Annotated

import typer

from mdg_ros.cli import options
from mdg_ros.errors import InputError
from mdg_ros.files import write_whole


def command(
    disks_path: Annotated[
        Path, typer.Argument(metavar="DISKS.csv", help="id,x,y,radius_m, the depot first.")
    ],
    out: Annotated[Path, typer.Option(metavar="TOUR.json", help="Where to write the tour.")],
    seed: Annotated[int, typer.Option(min=0, help="The same seed, the same tour.")] = 0,
    seconds: options.SecondsOption = None,
) -> None:
    """Find the shortest closed tour that touches every disk."""
    from mdg_ros.planning.tours.close_enough import shortest_tour
    from mdg_ros.scenario.readers.disks import read_disks

    if seconds is not None and not math.isfinite(seconds):
        raise InputError(f"--seconds {seconds} would never end: give a number, such as 10")
    centres, radii_m = read_disks(disks_path)
    options.check_out_file(out, "tour.json", disks_path, "the table of disks")
    with options.progress("Searching", 1.0) as show:
        tour = shortest_tour(centres, radii_m, seed=seed, seconds=seconds, on_progress=show)
    write_whole(out, json.dumps({"length_m": tour.length_m, "route": tour.route.tolist()}) + "\n")
    typer.echo(
        f"{tour.length_m:,.2f} m; disks: {len(centres):,}, legs: {len(tour.route) - 1:,}\n"
        f"Tour: {out}"
    )
