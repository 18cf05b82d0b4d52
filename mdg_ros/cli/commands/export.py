from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from mdg_ros.cli import options
from mdg_ros.errors import InputError
from mdg_ros.files import write_whole

_SUFFIXES = {
    "qgc": ".plan",
    "waypoints": ".waypoints",
    "geojson": ".geojson",
    "kml": ".kml",
    "csv": ".csv",
}


def command(
    plan_path: Annotated[
        Path, typer.Argument(metavar="PLAN.json", help="From `mdg plan`, or from a run folder.")
    ],
    out: Annotated[Path, typer.Option(metavar="PATH", help="The file to write.")],
    format_: Annotated[
        str | None,
        typer.Option("--format", help=f"{', '.join(_SUFFIXES)}; by --out's suffix if left out."),
    ] = None,
    period: Annotated[
        int | None,
        typer.Option(help="From 0. If left out: the first tour for qgc and waypoints, else all."),
    ] = None,
    sortie: Annotated[
        int | None, typer.Option(help="From 0, in order of leaving, as in the plan's sorties.")
    ] = None,
    autopilot: Annotated[str, typer.Option(help="ardupilot or px4, for qgc.")] = "ardupilot",
) -> None:
    """Write a plan's tours or sorties for a ground station, a map or a spreadsheet."""
    from mdg_ros.analysis.export import maps, missions, tables
    from mdg_ros.analysis.export.source import Source
    from mdg_ros.planning.plan import Plan
    from mdg_ros.vehicles.mavlink.autopilots import FIRMWARES

    format_ = format_ or next((k for k, v in _SUFFIXES.items() if v == out.suffix.lower()), None)
    if format_ not in _SUFFIXES:
        given = f"there is no format {format_!r}" if format_ else f"{out} names no format"
        raise InputError(f"{given}: give --format as one of {', '.join(_SUFFIXES)}")
    if autopilot not in FIRMWARES:
        raise InputError(f"--autopilot is {autopilot!r}: choose from {', '.join(FIRMWARES)}")
    plan = Plan.from_json(plan_path.read_bytes(), str(plan_path))
    options.check_out_file(out, f"tour{_SUFFIXES[format_]}", plan_path, "the plan itself")

    source = Source.of(
        plan, str(plan_path), period, sortie, is_one_tour=format_ in ("qgc", "waypoints")
    )
    writers = {
        "qgc": lambda: missions.qgc(source, autopilot),
        "waypoints": lambda: missions.waypoints(source, autopilot),
        "geojson": lambda: maps.geojson(source),
        "kml": lambda: maps.kml(source),
        "csv": lambda: tables.tour_table(source),
    }
    write_whole(out, writers[format_]())
    for warning in source.warnings:
        options.warn(warning)
    tour, noun = source.tours[0], "sortie" if "sortie" in source.tours[0].about else "tour"
    what = "The tour of period {period}" if noun == "tour" else "Sortie {sortie}, by {vehicle}"
    what = what.format(**tour.about) if len(source.tours) == 1 else f"{len(source.tours)} {noun}s"
    typer.echo(f"{what}: {out}")
