"""Whole commands on inputs near their limits: time and memory, against targets.

python benchmarks/large_inputs.py
"""

from __future__ import annotations

import datetime
import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
import shapely
from planner import CONFIG, Outcome, run_plan

MOST_S, MOST_MB = 60, 1000


def orchard(sensors: int, folder: Path) -> list[str]:
    """2,025 trees of 20 corners each."""
    centres = 11.0 * (np.indices((45, 45)).reshape(2, -1).T - 22) + 5.5
    trees = shapely.buffer(shapely.points(centres), 2, quad_segs=5)
    (folder / "trees.wkt").write_text("\n".join(shapely.to_wkt(trees, 3)))
    places = np.random.default_rng(0).uniform(-240, 240, (sensors, 2)).round(1).tolist()
    rows = [{"id": f"s{n}", "x": x, "y": y} for n, (x, y) in enumerate(places)]
    return [
        *(f"obstacles={folder}/trees.wkt", f"sensors={json.dumps(rows)}", "depot=[0, 0]"),
        *("vehicle={speed_mps: 1.5, clearance_m: 0.5}", "mission.travel_budget_m=54000"),
        "radio.range_m=45",
    ]


def logger(rows: int, folder: Path) -> list[str]:
    start, step = datetime.datetime(2024, 1, 1), datetime.timedelta(seconds=10)
    with (folder / "sun.csv").open("w") as file:
        file.write("time,ghi\n")
        file.writelines(f"{start + n * step},{n % 700}\n" for n in range(rows))
    return [f"solar={{file: {folder}/sun.csv, start: 2024-03-17 09:00}}"]


CASES = {
    "2,025 trees, 3 sensors": (orchard, 3),
    "2,025 trees, 200 sensors": (orchard, 200),
    "3,600,000 readings of the sun, 86 MB": (logger, 3_600_000),
}


def planned(overrides: list[str]) -> Outcome:
    options = [word for override in overrides for word in ("--set", override)]
    return run_plan(CONFIG / "paper.yaml", options, dict(os.environ))


def main() -> int:
    planned(["mission.periods=1"])  # compiles
    print("| `mdg plan` of 12 periods | Fair share | Silent | Wall s | Peak MB |")
    print("|---" * 5 + "|")
    is_met = True
    for name, (write, count) in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            run = planned(write(count, Path(folder)))
        score = f"{run.plan.fair_share:.3f} | {len(run.plan.silent)}"
        print(f"| {name} | {score} | {run.wall_s:.0f} | {run.peak_mb:.0f} |", flush=True)
        is_met &= run.wall_s <= MOST_S and run.peak_mb <= MOST_MB and not run.plan.silent
    return not is_met


if __name__ == "__main__":
    sys.exit(main())
