"""`mdg tour` on the public close-enough instances, against the best known lengths.

    MDG_DATA=FOLDER python benchmarks/close_enough.py [--seconds 10] [--jobs 1] [NAME ...]

FOLDER/cetsp holds NAME.csv for each instance, and best_known.csv with the columns `instance`,
`targets`, `best_known` and `proven_optimal`. Prints a Markdown table, and fails if a tour is
invalid or a target is missed. With --keep, a tour that beats both the best known length and our own
record is saved in records/, where records/verify.py checks it.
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

import shapely
from records.verify import RECORDS, read_route, valid_length

MEAN_GAP_TARGET, WORST_GAP_TARGET = 0.01, 0.05


@dataclass(frozen=True)
class Outcome:
    route: list[list[float]]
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
    length_m = valid_length(tour["route"], disks_path)
    valid = length_m is not None and math.isclose(length_m, tour["length_m"])
    return Outcome(tour["route"], tour["length_m"], valid, wall_s, cpu_s)


def keep(name: str, outcome: Outcome, best_known_m: float) -> None:
    path = RECORDS / f"{name}.csv"
    record_m = shapely.LineString(read_route(path)).length if path.exists() else math.inf
    # The known lengths are rounded, so a near tie is no record.
    if outcome.valid and outcome.length_m < min(record_m, 0.9999 * best_known_m):
        path.write_text("x,y\n" + "".join(f"{x!r},{y!r}\n" for x, y in outcome.route))


def _children_cpu_s() -> float:
    times = os.times()
    return times.children_user + times.children_system


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help="only these instances")
    parser.add_argument("--seconds", type=float, default=10.0)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=1, help="how many instances at a time")
    parser.add_argument("--keep", action="store_true", help="save new records")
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
            if asked.keep:
                keep(name, outcome, best)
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
