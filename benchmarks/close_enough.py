"""`mdg tour` on the public close-enough instances, against the best known lengths.

    MDG_DATA=FOLDER python benchmarks/close_enough.py [--seconds 10] [--jobs 1] [NAME ...]

FOLDER/cetsp holds NAME.csv for each instance, and best_known.csv with the columns `instance`,
`targets`, `best_known` and `proven_optimal`. Prints a Markdown table, and fails if a tour is
invalid or a target is missed.
"""

from __future__ import annotations

import argparse
import csv
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import mean

import numpy as np
import shapely

MEAN_GAP_TARGET, WORST_GAP_TARGET = 0.01, 0.05


@dataclass(frozen=True)
class Outcome:
    length_m: float
    valid: bool
    wall_s: float
    cpu_s: float


def run_tour(disks_path: Path, seconds: float, seed: int) -> Outcome:
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "tour.json"
        command = [sys.executable, "-m", "mdg_ros", "tour", str(disks_path), "--out", str(out)]
        command += ["--seconds", str(seconds), "--seed", str(seed)]
        began_s, cpu_before_s = time.monotonic(), _children_cpu_s()
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        wall_s, cpu_s = time.monotonic() - began_s, _children_cpu_s() - cpu_before_s
        tour = json.loads(out.read_text())

    # Judged by shapely, with no tolerance and none of the solver's code.
    disks = np.loadtxt(disks_path, delimiter=",", skiprows=1, usecols=(1, 2, 3))
    line = shapely.LineString(tour["route"])
    valid = (
        line.is_closed
        and math.dist(tour["route"][0], disks[0, :2]) <= disks[0, 2]
        and math.isclose(line.length, tour["length_m"])
        and (shapely.distance(line, shapely.points(disks[:, :2])) <= disks[:, 2]).all()
    )
    return Outcome(line.length, bool(valid), wall_s, cpu_s)


def _children_cpu_s() -> float:
    times = os.times()
    return times.children_user + times.children_system


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help="only these instances")
    parser.add_argument("--seconds", type=float, default=10.0)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1, help="how many instances at a time")
    asked = parser.parse_args()
    if not os.environ.get("MDG_DATA"):
        print("Skipped: MDG_DATA does not name the folder of public data files.")
        return 0
    folder = Path(os.environ["MDG_DATA"]) / "cetsp"
    with (folder / "best_known.csv").open() as file:
        known = {row["instance"]: row for row in csv.DictReader(file)}
    if unknown := set(asked.names) - set(known):
        parser.error(f"no such instance: {', '.join(sorted(unknown))}")
    names = asked.names or list(known)
    paths = [folder / f"{name}.csv" for name in names]
    run_tour(paths[0], 0, 0)  # compiles, if that is still to do

    print("| Instance | Disks | Best known | Ours | Gap | CPU s |\n|---|--:|--:|--:|--:|--:|")
    gaps, outcomes = [], []
    with ProcessPoolExecutor(asked.jobs) as pool:
        runs = pool.map(partial(run_tour, seconds=asked.seconds, seed=asked.seed), paths)
        for name, outcome in zip(names, runs, strict=True):
            best = float(known[name]["best_known"])
            gaps.append(outcome.length_m / best - 1)
            outcomes.append(outcome)
            proven = " (optimal)" if known[name]["proven_optimal"] == "yes" else ""
            gap = f"{round(gaps[-1], 4) + 0.0:.2%}" if outcome.valid else "INVALID"
            print(
                f"| {name} | {known[name]['targets']} | {best:.3f}{proven} "
                f"| {outcome.length_m:.3f} | {gap} | {outcome.cpu_s:.1f} |",
                flush=True,
            )
    valid = sum(outcome.valid for outcome in outcomes)
    print(
        f"\n{valid} of {len(names)} tours are valid. The mean gap is {mean(gaps):.2%} and the "
        f"worst {max(gaps):.2%}. The slowest command took "
        f"{max(outcome.wall_s for outcome in outcomes):.1f} s, start-up included."
    )
    met = valid == len(names) and mean(gaps) <= MEAN_GAP_TARGET and max(gaps) <= WORST_GAP_TARGET
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
