from __future__ import annotations

import datetime
import math
import os
import shlex
from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mdg_ros.cli import options
from mdg_ros.errors import InputError
from mdg_ros.files import write_whole
from mdg_ros.wording import abbreviate

if TYPE_CHECKING:
    from mdg_ros.scenario.model import Scenario

_FASTEST_MPS = 12  # a multicopter's usual cruising speed
_SPARE_TRAVEL = 1.2


def command(
    sensors: Annotated[
        Path, typer.Argument(metavar="SENSORS", help="A table, or points from a GIS or a GPS.")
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
    if isinstance(radio := overridden({}).get("radio"), dict) and radio.get("preset"):
        # Given keys win over a preset, so the examples must make way for it.
        document["radio"] = {k: v for k, v in document["radio"].items() if k == "reach"}

    def scenario_of(document: dict[str, Any]) -> Scenario:
        # The folder may not exist yet, so the sensors are read from where they were named.
        return scenario_from_dict(
            overridden(document) | {"sensors": str(sensors.resolve())}, folder
        )

    for warning in scenario_of(document).warnings:
        options.warn(warning)
    return overridden(_serving_everyone(document, scenario_of))


def _serving_everyone(
    document: dict[str, Any], scenario_of: Callable[[dict[str, Any]], Scenario]
) -> dict[str, Any]:
    """With enough speed and travel to pass every sensor: each period, or else in rounds."""
    import numpy as np

    from mdg_ros.graph.vehicles import with_mission_margins
    from mdg_ros.planning.diagnosis import covering_length_m, diagnose
    from mdg_ros.planning.field import FieldModel

    scenario, mission = scenario_of(document), document["mission"]
    tour_m = covering_length_m(FieldModel.of(scenario), np.ones(len(scenario.ids), bool))
    speed_mps = math.ceil(2 * tour_m / scenario.settings.mission.period_s)
    document["vehicle"]["speed_mps"] = min(max(speed_mps, 1), _FASTEST_MPS)
    mission["travel_budget_m"] = (
        math.ceil(_SPARE_TRAVEL * tour_m / 10) * 10 * (scenario.periods or 1)
    )
    scenario = with_mission_margins(scenario_of(document))
    field = FieldModel.of(scenario)
    if tour_m <= 0.8 * field.tour_limit_s * field.speed_mps and not scenario.settings.in_rounds:
        return document
    from mdg_ros.planning.sorties.sizing import freshest

    kbps, age_s = diagnose(scenario).rate_kbps, scenario.settings.mission.max_age_s
    if option := freshest(scenario, kbps, len(scenario.vehicles), 0.97 * (age_s or 0.0)):
        mission["max_age_s"] = option.max_age_s
        needed_m = option.travel_share * (scenario.settings.mission.travel_budget_m or 0.0)
        mission["travel_budget_m"] = math.ceil(_SPARE_TRAVEL * needed_m / 1000) * 1000
    if cut_off := list(diagnose(scenario_of(document)).cut_off):
        options.warn(f"no vehicle can serve {abbreviate(cut_off)}: `mdg inspect` says why")
    return document
