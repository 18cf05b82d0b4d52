"""`mdg plan` on the example fields: the score, time and memory, against targets.

    python benchmarks/planner.py [--method best] [--seed 0] [NAME ...]

`farm` is read from the scenarios beside MDG_DATA, and skipped without it. `huge` is made from
a seed. Prints a Markdown table, and fails if `best` misses a target.
"""

from __future__ import annotations

import argparse
import os
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml

from mdg_ros.planning.plan import Plan

CONFIG = Path(__file__).parents[1] / "config"
TARGETS = {  # fair share, and seconds for 12 periods
    "paper": (0.999, 10),
    "short": (0.875, 10),
    "relay": (0.68, 10),
    "night": (0.945, 10),
    "orchard": (0.84, 30),
    "farm": (0.97, 30),
    "large": (0.82, 180),
    "huge": (0.907, 180),
}
MOST_MB, MOST_GROWTH = 2000, 20


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    wall_s: float
    cpu_s: float
    peak_mb: float


def run_plan(scenario: Path, options: list[str], environment: dict[str, str]) -> Outcome:
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch) / "plan.json"
        command = [sys.executable, "-m", "mdg_ros", "plan", str(scenario), "--out", str(out)]
        quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
        began_s = time.monotonic()
        child = os.posix_spawn(sys.executable, command + options, environment, file_actions=quiet)
        _, status, usage = os.wait4(child, 0)
        wall_s = time.monotonic() - began_s
        if status:
            sys.exit(f"mdg plan {scenario} failed")
        plan = Plan.from_json(out.read_text(), out.name)
    return Outcome(plan, wall_s, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def write_huge(folder: Path) -> None:
    """10,000 sensors at the density of `large`, with as much travel and upload time for each."""
    sensors = np.random.default_rng(0).uniform(0, (1900, 1900, 0.6), (10_000, 3))
    rows = (f"s{i},{x:.2f},{y:.2f},{shade:.2f}" for i, (x, y, shade) in enumerate(sensors, 1))
    (folder / "huge.csv").write_text("\n".join(["id,x,y,shade", *rows]))
    scenario = yaml.safe_load((CONFIG / "large.yaml").read_text())
    scenario |= {"sensors": "huge.csv", "depot": [950, 950], "vehicle": {"speed_mps": 15.0}}
    scenario["mission"]["travel_budget_m"] = 30_000 * scenario["mission"]["periods"]
    scenario["radio"]["rate_kbps"] = 20_000
    (folder / "huge.yaml").write_text(yaml.safe_dump(scenario))


def first_run_s() -> float:
    """The time of a tiny plan with nothing compiled yet."""
    with tempfile.TemporaryDirectory() as cache:
        options = ["--set", "mission.periods=1", "--seconds", "0.1"]
        return run_plan(
            CONFIG / "short.yaml", options, {**os.environ, "NUMBA_CACHE_DIR": cache}
        ).wall_s


def main() -> int:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--method", default="best")
    parser.add_argument("--seed", default="0")
    args = parser.parse_args()
    options = ["--method", args.method, "--seed", args.seed]
    run_plan(CONFIG / "short.yaml", [*options, "--seconds", "0.1"], dict(os.environ))  # compiles

    print("| Field | Fair share | Silent | Oldest h | Starved | Wall s | CPU s | Peak MB |")
    print("|---" * 8 + "|")
    outcomes, missed = {}, []
    for name in args.names or TARGETS:
        folder = CONFIG
        if name == "farm":
            if not os.environ.get("MDG_DATA"):
                print("| farm | skipped: MDG_DATA is not set |")
                continue
            folder = Path(os.environ["MDG_DATA"]).parent / "scenarios"
        with tempfile.TemporaryDirectory() as scratch:
            if name == "huge":
                write_huge(folder := Path(scratch))
            outcomes[name] = run = run_plan(folder / f"{name}.yaml", options, dict(os.environ))
        oldest_s = run.plan.oldest_s or 0.0
        share, starved = run.plan.fair_share, len(run.plan.starved)
        print(
            f"| {name} | {share:.4f} | {len(run.plan.silent)} | {oldest_s / 3600:.2f} | {starved} "
            f"| {run.wall_s:.1f} | {run.cpu_s:.1f} | {run.peak_mb:.0f} |",
            flush=True,
        )
        least_share, most_s = TARGETS[name]
        most_s *= len(run.plan.periods) / 12
        if share < least_share or starved or run.wall_s > most_s or run.peak_mb > MOST_MB:
            missed.append(name)

    if {"orchard", "large"} <= outcomes.keys():
        small, large = outcomes["orchard"], outcomes["large"]
        growth = large.wall_s / small.wall_s, large.peak_mb / small.peak_mb
        print("\nFrom 200 to 2,000 sensors: time x {:.1f}, memory x {:.1f}".format(*growth))
        missed += ["growth"] * (max(growth) > MOST_GROWTH)
    if args.method != "best":
        return 0
    if not args.names:
        print(f"First run, with compilation: {(compile_s := first_run_s()):.0f} s")
        missed += ["compilation"] * (compile_s > 60)
    print(f"Missed: {', '.join(missed)}" if missed else "Every target is met")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
