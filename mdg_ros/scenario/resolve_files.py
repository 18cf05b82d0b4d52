"""Replaces the files and degrees that settings name by what they hold, in metres.

The readers are imported on use: a scenario that already stands alone needs none of them.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from mdg_ros.errors import InputError
from mdg_ros.scenario.geo import LocalFrame, place
from mdg_ros.scenario.readers import LoadNotes
from mdg_ros.scenario.settings import LatLon, SensorColumns, SensorRow, Settings


def resolve_files(settings: Settings, folder: Path | None, notes: LoadNotes) -> Settings:
    """Settings that stand alone. With no `folder`, naming a file is an error."""

    def path(name: str) -> Path:
        if folder is None:
            raise InputError(f"a stored scenario stands alone, but this one names the file {name}")
        windows = "\\" in name and not (folder / name).exists()
        name = name.replace("\\", "/") if windows else name
        return Path(name).expanduser() if name.startswith("~/") else folder / name

    changes: dict[str, Any] = {}
    depot, origin = settings.depot, settings.origin
    if isinstance(depot, LatLon):
        changes["depot"] = _depot_xy(depot, origin) if origin else (0.0, 0.0)
        changes["origin"] = origin = origin or depot
    if isinstance(settings.sensors, str):
        columns = settings.sensor_columns or SensorColumns()
        changes["sensors"] = _sensors(path(settings.sensors), columns, origin, notes)
        changes["sensor_columns"] = None
    for key in ("obstacles", "boundary"):
        if isinstance(name := getattr(settings, key), str):
            from mdg_ros.scenario.readers.areas import read_areas

            areas = read_areas(path(name), LocalFrame(origin) if origin else None, notes)
            changes[key] = areas[0] if key == "boundary" and len(areas) == 1 else areas
    if settings.solar.file or settings.solar.clear_sky:
        from mdg_ros.scenario.solar.window import inline_sun

        file = path(settings.solar.file) if settings.solar.file else None
        changes["solar"] = inline_sun(settings.solar, settings.mission, file, origin, notes)
    return settings.model_copy(update=changes)


def _depot_xy(depot: LatLon, origin: LatLon) -> tuple[float, float]:
    lat, lon = np.array([depot.lat]), np.array([depot.lon])
    x, y = place(LocalFrame(origin), lat, lon, "depot", "Check it against origin.")[0]
    return float(x), float(y)


def _sensors(
    path: Path, columns: SensorColumns, origin: LatLon | None, notes: LoadNotes
) -> list[SensorRow]:
    from mdg_ros.scenario.readers.sensors import read_sensors

    found = read_sensors(path, columns, origin, notes, prefer_degrees=origin is not None)
    xy = found.positions
    if found.in_degrees:
        frame = LocalFrame(origin) if origin else None
        xy = place(frame, xy[:, 1], xy[:, 0], str(path), found.unswap)
    rows = zip(found.ids, xy.tolist(), found.own_values, strict=True)
    return [SensorRow(id=name, x=x, y=y, **own) for name, (x, y), own in rows]
