"""Makes docs/pictures/demo.png: the top of the demo's report. It needs chromium and playwright.

python docs/make_demo.py
"""

from __future__ import annotations

import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

from mdg_ros.analysis.report import render
from mdg_ros.analysis.summary import summarise
from mdg_ros.files import demo_scenario
from mdg_ros.scenario.load import load_scenario
from mdg_ros.simulation import Simulation

PICTURE = Path(__file__).with_name("demo.png")
WIDTH_PX, HEIGHT_PX = 1200, 830


def main() -> None:
    chromium = shutil.which("chromium") or sys.exit("install chromium, and put it on PATH")
    log = Simulation(load_scenario(demo_scenario())).run()
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        viewport = {"width": WIDTH_PX, "height": HEIGHT_PX}
        page = browser.new_page(viewport=viewport, device_scale_factor=1.5)
        page.set_content(render(log, summarise(log), "demo"))
        page.wait_for_function("() => document.getElementById('map').width !== 300")
        stage = page.locator("#stage").bounding_box()
        clip = {"x": 0, "y": 0, "width": WIDTH_PX, "height": stage["y"] + stage["height"] + 24}
        page.screenshot(path=PICTURE, clip=clip, full_page=True)
    print(f"{PICTURE}: {PICTURE.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
