from __future__ import annotations

import datetime
import math
import os
import shlex
from functools import reduce
from pathlib import Path
from typing import Annotated, Any

import typer

from mdg_ros.cli import options
from mdg_ros.errors import InputError
from mdg_ros.files import write_whole


def command(
    sensors: Annotated[
        Path, typer.Argument(metavar="SENSORS", help="A table, or GeoJSON or KML points.")
    ],
    out: Annotated[Path, typer.Option(help="Where to write the scenario.")] = Path("scenario.yaml"),
    overrides: options.SetOption = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace --out.")] = False,
) -> None:
    """Write a commented scenario for a file of sensors, ready to run."""
    from mdg_ros.scenario.template import commented

    if out.is_dir() or out.resolve() == sensors.resolve():
        raise InputError(f"--out {out} cannot hold the scenario: name a new file")
    if out.is_file() and not overwrite:
        raise InputError(f"{out} exists already: choose another --out, or add --overwrite")
    document = _fitted_document(sensors, out.parent.resolve(), overrides or [])
    write_whole(out, commented(document))
    typer.echo(f"Wrote {out}. Put in your own figures, then: mdg inspect {shlex.quote(str(out))}")


def _fitted_document(sensors: Path, folder: Path, overrides: list[str]) -> dict[str, Any]:
    """The starter scenario, with enough travel and speed to pass every sensor each period."""
    import numpy as np

    from mdg_ros.planning.diagnosis import covering_length_m
    from mdg_ros.planning.field import FieldModel
    from mdg_ros.scenario.load import scenario_from_dict
    from mdg_ros.scenario.readers import LoadNotes
    from mdg_ros.scenario.readers.sensors import read_sensors
    from mdg_ros.scenario.readers.yaml_io import with_override
    from mdg_ros.scenario.settings import SensorColumns
    from mdg_ros.scenario.template import template_document
    from mdg_ros.scenario.validation import typed

    def overridden(document: dict[str, Any]) -> dict[str, Any]:
        return reduce(with_override, overrides, document)

    columns = typed(SensorColumns, overridden({}).get("sensor_columns") or {}, "sensor_columns")
    found = read_sensors(sensors, columns, None, LoadNotes(), prefer_degrees=True)
    relative = os.path.relpath(sensors.resolve(), folder)
    path = str(sensors.resolve()) if relative.startswith("../..") else relative
    document = template_document(path, found, datetime.date.today().year)
    # The folder may not exist yet, so the sensors are read from where they were named.
    scenario = scenario_from_dict(
        overridden(document) | {"sensors": str(sensors.resolve())}, folder
    )
    for warning in scenario.warnings:
        options.warn(warning)
    tour_m = covering_length_m(FieldModel.of(scenario), np.ones(len(scenario.ids), bool))
    document["mission"]["travel_budget_m"] = (
        math.ceil(1.2 * tour_m / 10) * 10 * (scenario.periods or 1)
    )
    document["vehicle"]["speed_mps"] = max(
        math.ceil(2 * tour_m / scenario.settings.mission.period_s), 1
    )
    return overridden(document)
