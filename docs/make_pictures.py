"""Makes the manual's pictures of reports, in docs/pictures. It needs chromium and playwright.

python docs/make_pictures.py [NAME ...]
"""

from __future__ import annotations

import io
import shutil
import sys
from pathlib import Path

import numpy as np
from PIL import Image
from playwright.sync_api import Page, sync_playwright

from mdg_ros.analysis.flown import flown_sorties
from mdg_ros.analysis.log import MissionLog
from mdg_ros.analysis.report import render
from mdg_ros.analysis.summary import summarise
from mdg_ros.files import config_folder
from mdg_ros.scenario.load import load_scenario
from mdg_ros.simulation import Simulation

DOCS = Path(__file__).parent
TUTORIAL = DOCS / "start/field.yaml"
LONGER_TOURS = ["mission.travel_budget_m=7200", "vehicle.endurance_s=1200"]
PICTURES = {  # the file's name: the run's name, its scenario, and what `--set` changes
    "demo": ("demo", config_folder() / "demo.yaml", []),
    "docks": ("docks", config_folder() / "docks.yaml", []),
    "tutorial-first": ("first", TUTORIAL, []),
    "tutorial-second": ("second", TUTORIAL, LONGER_TOURS),
    "tutorial-radio": ("third", TUTORIAL, [*LONGER_TOURS, "world={}"]),
}
WIDTH_PX, HEIGHT_PX, MARGIN_PX = 1200, 830, 12
# The animation hurries while the vehicles are at home.
FLYING_STEP_S, RESTING_STEP_S, FRAME_MS, ANIMATION_PX = 20, 1800, 90, 900


def top_of_report(page: Page, html: str, last: str) -> Image.Image:
    """The page from its headline to the bottom of the element `last`; of the radio, only that."""
    page.set_content(html)
    page.wait_for_function("() => document.getElementById('map').width !== 300")
    if last == "#radio":
        return Image.open(io.BytesIO(page.locator(last).screenshot())).convert("RGB")
    stage = page.locator(last).bounding_box()
    clip = {"x": 0, "y": 0, "width": WIDTH_PX, "height": stage["y"] + stage["height"] + MARGIN_PX}
    return Image.open(io.BytesIO(page.screenshot(clip=clip, full_page=True))).convert("RGB")


def palette_of(picture: Image.Image) -> Image.Image:
    return picture.quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=2)


def animate(page: Page, log: MissionLog, path: Path) -> None:
    """The map and its clock, from the first sortie to the last period."""
    sorties = [(sortie.leaves_at_s, sortie.returns_at_s) for sortie in flown_sorties(log)]
    frames, time_s = [], sorties[0][0]
    while time_s < (log.scenario.periods - 1) * log.scenario.settings.mission.period_s:
        page.locator("#time").evaluate(
            "(slider, s) => { slider.value = s; slider.dispatchEvent(new Event('input')); }", time_s
        )
        frame = Image.open(io.BytesIO(page.locator("#stage").screenshot(scale="css")))
        frame.thumbnail((ANIMATION_PX, ANIMATION_PX), Image.Resampling.LANCZOS)
        frames.append(frame.convert("RGB"))
        if any(left_s <= time_s < back_s for left_s, back_s in sorties):
            time_s += FLYING_STEP_S
        else:
            time_s = min([time_s + RESTING_STEP_S, *(s for s, _ in sorties if s > time_s)])
    # With one palette and no dithering, a frame stores only what has changed.
    samples = Image.fromarray(np.vstack(frames[:: len(frames) // 12]))
    palette = palette_of(samples)
    first, *rest = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    first.save(path, save_all=True, append_images=rest, duration=FRAME_MS, loop=0)
    print(f"{path}: {len(frames)} frames, {path.stat().st_size / 1000:.0f} kB")


def main() -> None:
    chromium = shutil.which("chromium") or sys.exit("install chromium, and put it on PATH")
    viewport = {"width": WIDTH_PX, "height": HEIGHT_PX}
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        for name in sys.argv[1:] or PICTURES:
            run_name, scenario_path, overrides = PICTURES[name]
            log = Simulation(load_scenario(scenario_path, overrides)).run()
            page = browser.new_page(viewport=viewport, device_scale_factor=1.5)
            last = {"docks": ".timetable", "tutorial-radio": "#radio"}.get(name, "#stage")
            picture = top_of_report(page, render(log, summarise(log), run_name), last)
            path = DOCS / f"pictures/{name}.png"
            # A palette of 256 colours keeps the files small.
            palette_of(picture).save(path, optimize=True)
            print(f"{path}: {path.stat().st_size / 1000:.0f} kB")
            if name == "demo":
                animate(page, log, path.with_suffix(".gif"))


if __name__ == "__main__":
    main()
