"""Checks our record tours, with shapely, no tolerance and none of the solver's code.

    MDG_DATA=FOLDER python benchmarks/records/verify.py

NAME.csv here is a closed route for Mennell's instance FOLDER/cetsp/NAME.csv, whose columns are an
id, x, y and the radius, and whose first row is the depot.
"""

from __future__ import annotations

import csv
import os
import sys
from pathlib import Path

import numpy as np
import shapely
from numpy.typing import ArrayLike

RECORDS = Path(__file__).parent


def read_route(path: Path) -> np.ndarray:
    return np.loadtxt(path, delimiter=",", skiprows=1)


def valid_length(route: ArrayLike, disks_path: Path) -> float | None:
    """None unless the route is closed, starts in the depot's disk and touches every other."""
    disks = np.loadtxt(disks_path, delimiter=",", skiprows=1, usecols=(1, 2, 3))
    line, centres = shapely.LineString(route), shapely.points(disks[:, :2])
    starts_at_home = shapely.get_point(line, 0).distance(centres[0]) <= disks[0, 2]
    touches_all = (shapely.distance(line, centres) <= disks[:, 2]).all()
    return line.length if line.is_closed and starts_at_home and touches_all else None


def main() -> int:
    folder = Path(os.environ.get("MDG_DATA") or sys.exit("MDG_DATA is not set"), "cetsp")
    with (folder / "best_known.csv").open() as file:
        known = {row["instance"]: float(row["best_known"]) for row in csv.DictReader(file)}
    print("| Instance | Best known | Our record | Gap |\n|---|--:|--:|--:|")
    failures = 0
    for path in sorted(RECORDS.glob("*.csv")):
        length, best = valid_length(read_route(path), folder / path.name), known[path.stem]
        ours = f"{length:.3f} | {length / best - 1:.2%}" if length else "INVALID | "
        print(f"| {path.stem} | {best:.3f} | {ours} |")
        failures += length is None or length >= best
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
