"""The folder that a comparison writes."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mdg_ros.errors import InputError
from mdg_ros.evaluation.outcome import Trial
from mdg_ros.evaluation.page import render
from mdg_ros.evaluation.tables import CSV_FILES, csv_text
from mdg_ros.files import write_whole
from mdg_ros.scenario.load import dump_scenario

_PAGE, _SCENARIO = "comparison.html", "comparison.yaml"


@dataclass(frozen=True)
class ComparisonFolder:
    path: Path

    @property
    def page(self) -> Path:
        return self.path / _PAGE

    def check(self, *, overwrite: bool) -> None:
        """Refuse now what would otherwise fail after the missions have run."""
        nearest = next(path for path in (self.path, *self.path.parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"{nearest} is a file: give a folder to write the comparison into")
        if not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"{nearest} cannot be written to: choose another folder")
        for file in (self.path / name for name in (_PAGE, _SCENARIO, *CSV_FILES)):
            if file.is_dir():
                raise InputError(f"{file} is a folder: move it, or choose another --out")
            if file.exists() and not overwrite:
                raise InputError(f"{file} exists: choose another folder, or add --overwrite")

    def write(self, name: str, own: Trial, others: Sequence[Trial]) -> None:
        write_whole(self.path / _SCENARIO, dump_scenario(own.scenario))
        for file in CSV_FILES:
            write_whole(self.path / file, csv_text(file, [own, *others]))
        write_whole(self.page, render(name, own, others))
