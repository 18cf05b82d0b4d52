"""Measures bags and reports against their targets, and exits 1 if one is missed.

    python benchmarks/report.py            runs paper through ROS, 2,000 sensors and 672 periods
    python benchmarks/report.py RUN...     measures finished run folders

A folder with a bag is held to that mission's targets, and any other to those of a large mission.
With chromium and playwright, each page is also opened and its slider moved.
"""

from __future__ import annotations

import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

from mdg_ros.files import config_folder

MDG = [sys.executable, "-m", "mdg_ros"]
DAY_W_M2 = [0] * 6 + [0.2, 11.5, 157, 301, 428, 560, 438, 402, 307, 174, 54, 0] + [0] * 6
MONTH = [
    *("mission.periods=672", "mission.travel_budget_m=336000"),
    *(f"solar.irradiance_w_m2={DAY_W_M2}", "solar.repeat=true", "solar.forecast=learned"),
]
MISSIONS = {
    "demo": ["run"],
    "large": ["simulate", config_folder() / "large.yaml"],
    "month": ["simulate", *(f"--set={setting}" for setting in MONTH)],
}
# Each step draws the map, the figures beside it and the charts' cursors, and waits for the frame.
SLIDE = """async () => {
    const slider = document.getElementById('time'), began = performance.now();
    for (let step = 1; step <= 50; step++) {
        slider.value = Number(slider.min) + ((slider.max - slider.min) * step) / 51;
        slider.dispatchEvent(new Event('input'));
        await new Promise(requestAnimationFrame);
    }
    return (performance.now() - began) / 50;
}"""
Figures = dict[str, tuple[float, float]]
"""By name: what was measured, and what it must stay under."""


def of_bag(run: Path, scratch: Path) -> Figures:
    began, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [*MDG, "report", run / "bag", "--out", scratch, "--overwrite"]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    wall_s, after = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    live, again = (json.loads((folder / "summary.json").read_text()) for folder in (run, scratch))
    return {
        "bag, MB": (sum(file.stat().st_size for file in (run / "bag").iterdir()) / 1e6, 50),
        "mdg report, s": (wall_s, 10),
        "mdg report, CPU s": (sum(after[:2]) - sum(before[:2]), 10),
        "summary keys that differ": (sum(live.get(k) != again.get(k) for k in live | again), 1),
    }


def of_page(report: Path) -> Figures:
    chromium = shutil.which("chromium")
    if not (chromium and find_spec("playwright")):
        print("The page is not opened: chromium or playwright is missing.")
        return {}
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        page, errors = driver.chromium.launch(executable_path=chromium).new_page(), []
        page.on("pageerror", errors.append)
        began = time.perf_counter()
        page.goto(report.absolute().as_uri())
        page.wait_for_function("() => document.getElementById('map').width !== 300")
        return {
            "opening, s": (time.perf_counter() - began, 5),
            "a step of the slider, ms": (page.evaluate(SLIDE), 200),
            "script errors": (len(errors), 1),
        }


def main() -> int:
    missed = 0
    with tempfile.TemporaryDirectory() as folder:
        scratch, runs = Path(folder), [Path(name) for name in sys.argv[1:]]
        for name, arguments in () if runs else MISSIONS.items():
            subprocess.run([*MDG, *arguments, "--out", scratch / name], check=True)
            runs.append(scratch / name)
        for run in runs:
            has_bag, report = (run / "bag").is_dir(), run / "report.html"
            figures = {
                **(of_bag(run, scratch / "again") if has_bag else {}),
                "report, MB": (report.stat().st_size / 1e6, 3 if has_bag else 15),
                **of_page(report),
            }
            print(run.name)
            for name, (value, limit) in figures.items():
                missed += value >= limit
                verdict = "" if value < limit else "  MISSED"
                print(f"  {name:<26}{value:>8.2f}  under {limit:g}{verdict}")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
