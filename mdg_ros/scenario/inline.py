"""Replaces the files and degrees that settings name by what they hold, in metres."""

from __future__ import annotations

import csv
from pathlib import Path

from mdg_ros.scenario.remarks import Remarks
from mdg_ros.scenario.settings import LatLon, SensorRow, Settings
from mdg_ros.scenario.text import decode, read_bytes


def inline_files(settings: Settings, folder: Path | None, remarks: Remarks) -> Settings:
    if isinstance(settings.depot, LatLon):
        settings = settings.model_copy(update={"origin": settings.depot, "depot": (0.0, 0.0)})
    if isinstance(settings.sensors, str) and folder:
        text = decode(read_bytes(folder / settings.sensors), settings.sensors)
        rows = [SensorRow.model_validate(row) for row in csv.DictReader(text.splitlines())]
        settings = settings.model_copy(update={"sensors": rows})
    return settings
