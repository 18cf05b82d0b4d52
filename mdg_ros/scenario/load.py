"""Reads and writes scenarios.

The files that a scenario names are read into it, so a loaded scenario is self-contained. Their
readers are imported on use, which keeps a node's start-up short.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from mdg_ros.errors import InputError
from mdg_ros.scenario.build import build_scenario, surroundings
from mdg_ros.scenario.geo import LocalFrame, project
from mdg_ros.scenario.limits import MAX_YAML_BYTES
from mdg_ros.scenario.model import Scenario
from mdg_ros.scenario.readers import LoadNotes
from mdg_ros.scenario.readers.text import decode, read_bytes
from mdg_ros.scenario.readers.yaml_io import dump_yaml, parse_yaml, with_override
from mdg_ros.scenario.settings import SensorColumns, SensorRow, Settings
from mdg_ros.scenario.validation import validate
from mdg_ros.scenario.values import LatLon


def load_scenario(path: Path | str, overrides: Sequence[str] = ()) -> Scenario:
    """Read a scenario file. Each override is `section.key=value` or `key=value`, in YAML."""
    path = Path(path)
    text = decode(read_bytes(path, MAX_YAML_BYTES), str(path))
    return _from_text(text, str(path), path.parent, overrides)


def parse_scenario(text: str, name: str = "scenario") -> Scenario:
    """Read what `dump_scenario` wrote. `name` stands for the text in messages."""
    return _from_text(text, name, None, ())


def scenario_from_dict(document: Mapping[str, Any], folder: Path | None = Path()) -> Scenario:
    """A scenario from the keys of its file, with paths relative to `folder`."""
    notes, settings = LoadNotes(), validate(document)
    scenario = build_scenario(_inline_files(settings, folder, notes), notes)
    scenario = replace(scenario, warnings=tuple(notes.warnings), sources=tuple(notes.sources))
    return replace(scenario, crs=_crs(settings), whole_solar=notes.whole_solar)


def dump_scenario(scenario: Scenario) -> str:
    """YAML that needs no other file and reads back to the same numbers, bit for bit."""
    document = scenario.settings.model_dump(mode="json", exclude_none=True)
    document["mission"] = {"periods": None} | document["mission"]
    return dump_yaml(document)


def _from_text(text: str, name: str, folder: Path | None, overrides: Sequence[str]) -> Scenario:
    document = parse_yaml(text, name)
    if not isinstance(document, dict):
        raise InputError(
            f"{name}: not a scenario, which is YAML with keys such as sensors and depot. "
            "`mdg init SENSORS` writes one."
        )
    for override in overrides:
        document = with_override(document, override)
    try:
        return scenario_from_dict(document, folder)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _inline_files(settings: Settings, folder: Path | None, notes: LoadNotes) -> Settings:
    """Replace file names by their contents, and degrees by metres. No `folder` forbids files."""

    def path(name: str) -> Path:
        if folder is None:
            raise InputError(f"a stored scenario stands alone, but this one names the file {name}")
        windows = "\\" in name and not (folder / name).exists()
        name = name.replace("\\", "/") if windows else name
        return Path(name).expanduser() if name.startswith("~/") else folder / name

    changes: dict[str, Any] = {}
    depot, origin = settings.depot, settings.origin
    if isinstance(depot, LatLon):
        changes["depot"] = _depot_xy(depot, origin, "depot") if origin else (0.0, 0.0)
        changes["origin"] = origin = origin or depot
    if settings.fleet:
        changes["fleet"] = [
            member.model_copy(
                update={"depot": _depot_xy(member.depot, origin, f"fleet[{i}].depot")}
            )
            if isinstance(member.depot, LatLon)
            else member
            for i, member in enumerate(settings.fleet)
        ]
    if isinstance(settings.sensors, str):
        columns = settings.sensor_columns or SensorColumns()
        changes["sensors"] = _sensors(
            path(settings.sensors), columns, origin, changes.get("depot", depot), notes
        )
        changes["sensor_columns"] = None
    for key in ("obstacles", "boundary"):
        if isinstance(name := getattr(settings, key), str):
            from mdg_ros.scenario.readers.areas import read_areas

            where = (LocalFrame(origin) if origin else None, _crs(settings))
            areas = read_areas(path(name), *where, notes, is_boundary=key == "boundary")
            changes[key] = areas[0] if key == "boundary" and len(areas) == 1 else areas
    for section, key in product(("radio", "world"), ("links", "coverage")):
        given = changes.get(section, getattr(settings, section))
        if isinstance(name := getattr(given, key, None), str):
            from mdg_ros.scenario.readers.radio import Site, read_coverage, read_links

            rows = changes.get("sensors") or settings.rows
            xy = np.array([(row.x, row.y) for row in rows])
            site = Site([row.id for row in rows], xy, origin, _crs(settings))
            table = (read_links if key == "links" else read_coverage)(path(name), site, notes)
            changes[section] = given.model_copy(update={key: table})
    if isinstance(settings.terrain, str) or isinstance(settings.background, str):
        from mdg_ros.scenario.readers.raster import read_photo, read_terrain

        box = surroundings(settings.model_copy(update=changes))
        if isinstance(settings.terrain, str):
            heights = read_terrain(
                path(settings.terrain), origin, box, settings.terrain_unit, notes
            )
            changes |= {"terrain": heights, "terrain_unit": None}
        if isinstance(settings.background, str):
            changes["background"] = read_photo(path(settings.background), origin, box, notes)
    solar = settings.solar
    if solar.start and not solar.file:
        from mdg_ros.scenario.solar.timestamps import one_start, spellings_of

        start = one_start(spellings_of(solar.start, None))
        changes["solar"] = solar = solar.model_copy(update={"start": start})
    if solar.file or solar.clear_sky:
        from mdg_ros.scenario.solar.window import inline_sun

        file = path(solar.file) if solar.file else None
        changes["solar"] = inline_sun(solar, settings.mission, file, origin, notes)
    return settings.model_copy(update=changes)


def _crs(settings: Settings) -> str | None:
    return settings.sensor_columns.crs if settings.sensor_columns else None


def _depot_xy(depot: LatLon, origin: LatLon | None, key: str) -> tuple[float, float]:
    if origin is None:
        raise InputError(f"{key} is in degrees, but depot is not. Give origin, or both in degrees.")
    lat, lon = np.array([depot.lat]), np.array([depot.lon])
    x, y = project(LocalFrame(origin), lat, lon, key, "Check it against origin.")[0]
    return float(x), float(y)


def _sensors(
    path: Path, columns: SensorColumns, origin: LatLon | None, depot: Any, notes: LoadNotes
) -> list[SensorRow]:
    from mdg_ros.scenario.readers.plausibility import check_places
    from mdg_ros.scenario.readers.sensors import read_sensors

    found = read_sensors(path, columns, origin, notes, prefer_degrees=origin is not None)
    xy = found.positions
    if found.in_degrees:
        frame = LocalFrame(origin) if origin else None
        xy = project(frame, xy[:, 1], xy[:, 0], str(path), found.swap_hint, found.ids)
    check_places(found, xy, np.array(depot, float), origin, str(path), notes)
    rows = zip(found.ids, xy.tolist(), found.overrides, strict=True)
    return [SensorRow(id=name, x=x, y=y, **own) for name, (x, y), own in rows]
