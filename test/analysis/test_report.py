import json
import random
import re
import shutil
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from datetime import datetime, timezone
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from builders import SENSORS, small_scenario
from hills import hill, hilly, write_raster
from recordings import overheard, small_mission, uneven_messages
from wide_fields import TWO, wide_scenario

from mdg_ros import wording
from mdg_ros.analysis import log as logging
from mdg_ros.analysis.log import LOGGED, MissionLog
from mdg_ros.analysis.report import data as page_data
from mdg_ros.analysis.report import render
from mdg_ros.analysis.report import sorties as page_sorties
from mdg_ros.analysis.report.findings import findings
from mdg_ros.analysis.summary import in_words, summarise
from mdg_ros.mission.messages import ERROR, INFO, WARNING, MissionState, Notice, TourReport
from mdg_ros.planning.sorties.holdings import Collected

HOSTILE = '</script><img src="http://127.0.0.1:9/x" onerror="window.ran=1">{{ 7*7 }}<!--'
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-sync"]


@cache
def troubled_mission():
    faults = [
        {"kind": "reboot", "period": 0.5, "sensors": ["mid"]},
        {"kind": "missed_tour", "period": 1},
        {"kind": "dead", "period": 1.5, "sensors": [HOSTILE]},
    ]
    return overheard(
        small_scenario(
            sensors=[*SENSORS[:3], SENSORS[3] | {"id": HOSTILE}],
            faults=faults,
            obstacles=[[[40, 10], [50, 10], [50, 20]]],
            boundary=[[-10, -10], [80, -10], [80, 40], [-10, 40]],
        )
    )


@cache
def mission_with_a_stray():
    """No tour can reach `stray`, and `near` has a battery ten times the others'."""
    sensors = [SENSORS[0] | {"battery_j": 1080}, *SENSORS[1:], {"id": "stray", "x": 10, "y": 900}]
    return overheard(small_scenario(sensors=sensors, mission={"travel_budget_m": 600}))[0]


def log_of(scenario, messages):
    log = MissionLog(scenario)
    for message in messages:
        if isinstance(message, LOGGED):
            log.add(message)
    return log


def page_of(log, name="field"):
    return render(log, summarise(log), name)


def data_of(page):
    return json.loads(re.search('id="data">(.*?)</script>', page)[1])


def test_the_top_says_in_plain_words_that_it_worked():
    log = small_mission()[0]
    summary, top = summarise(log), page_of(log).partition("<canvas")[0]
    assert "The mission went to plan" in top and 'aria-label="Warnings"' not in top
    for text in (
        wording.amount(summary["delivered_kbit"]),
        f"<strong>{summary['fair_share']:.1%}</strong>",
        wording.duration(round(summary["oldest_s"])),
    ):
        assert text in top
    assert f"{summary['travel_m']:.0f} m" in top and "0 of 4" in top
    assert re.findall("<h3>(.*?)</h3>", top)[:3] == ["Fair share", "Silent sensors", "Oldest data"]


def test_a_silent_sensor_makes_a_failure_however_well_the_rest_did():
    log = mission_with_a_stray()
    summary = summarise(log)
    assert summary["of_ceiling"] > 0.99 and summary["lost_kbit"] == 0
    first = findings(log, summary, [])[0]
    assert first.level == ERROR and "from 1 sensor: stray." in first.text
    page = page_of(log)
    assert '<h1 class="level-2">The mission failed: 1 of 5 sensors never heard' in page
    data = data_of(page)
    assert data["sensors"]["fair_share"] == pytest.approx([1, 1, 1, 1, 0.01], rel=0.02)
    assert data["charts"]["delivered_share"] == pytest.approx([0.01**0.2] * 3, rel=0.02)
    assert max(data["charts"]["oldest_age_s"]) == pytest.approx(summary["oldest_s"], abs=1)


def test_the_top_says_what_went_wrong_and_when():
    log = troubled_mission()[0]
    found = findings(log, summarise(log), [])

    def finding(pattern):
        (match,) = [f for f in found if re.search(pattern, f.text)]
        return match

    assert finding("^Lost .* sensor rebooted").level == ERROR
    assert finding("delivered nothing").text.endswith(f"{HOSTILE}.")
    assert finding("^Tour 1 missed").time_s == pytest.approx(1200, abs=1)
    assert finding("tour after period 1 was missed").time_s == pytest.approx(1200, abs=1)
    assert finding("mid restarted").time_s == 300
    assert "The mission finished, with" in page_of(log)


def test_repeated_warnings_are_counted_and_a_withdrawn_one_says_when():
    notices = [Notice(t, "sink", WARNING, "slow", f"Slow at {t}.") for t in range(50)]
    notices += [Notice(7, "disk", ERROR, "full", "Full."), Notice(9, "disk", INFO, "full", "Fine.")]
    log = log_of(small_scenario(), notices * 2)
    timed = [f for f in findings(log, summarise(log), []) if f.time_s is not None]
    assert [(f.time_s, f.over_s) for f in timed] == [(0, None), (1, None), (7, 9), (49, None)]
    assert "last of 50" in timed[-1].text


def test_the_figures_of_charts_and_tables_add_up_to_the_summary():
    log = troubled_mission()[0]
    data, summary = data_of(page_of(log)), summarise(log)
    for part in ("charts", "sensors"):
        for key in ("sensed_kbit", "delivered_kbit"):
            assert sum(data[part][key]) == pytest.approx(summary[key], rel=1e-3)
    assert sum(data["charts"]["driven_m"]) == pytest.approx(summary["travel_m"], rel=1e-3)
    assert data["charts"]["sun_w_m2"] == data["charts"]["forecast_w_m2"] == [400] * 3
    assert data["charts"]["harvested_w_m2"][0] == pytest.approx(400, rel=0.01)


def test_neither_the_order_of_topics_nor_repeats_change_the_summary():
    log, messages = troubled_mission()
    messages = messages * 2
    random.Random(0).shuffle(messages)
    shuffled = log_of(log.scenario, messages)
    assert summarise(shuffled) == summarise(log) and shuffled.phase == log.phase


def test_a_tour_whose_delivery_is_not_announced_yet_starves_nobody():
    log, messages = small_mission()
    home = next(i for i, message in enumerate(messages) if isinstance(message, TourReport))
    summary = summarise(log_of(log.scenario, messages[: home + 1]))
    assert summary["travel_m"] > 0 and (summary["periods"], summary["starved"]) == (0, [])
    assert in_words(summary, 4).startswith("No score yet")


def test_only_the_whole_is_called_100_percent():
    assert [wording.share(part, 1e5) for part in (1e5, 99_999, 0)] == ["100%", "99.9%", "0%"]
    assert wording.share(1, 1e5) == "under 0.1%"


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("the report's browser tests need chromium on PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture(scope="module")
def opened(browser, tmp_path_factory):
    """Shows a page, and fails if it logs anything or asks for anything but its own file."""
    file = tmp_path_factory.mktemp("page") / "report.html"
    page, complaints, requests = browser.new_page(), [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", complaints.append)
    page.on("request", lambda request: requests.append(request.url))

    @contextmanager
    def show(text, width=1280):
        complaints[:] = requests[:] = []
        file.write_text(text, encoding="utf-8")
        page.set_viewport_size({"width": width, "height": 900})
        page.goto(file.as_uri())
        page.wait_for_function("() => document.getElementById('map').width !== 300")
        yield page
        assert not re.search("NaN|undefined|Infinity|null", page.inner_html("main"))
        assert complaints == [] and requests == [file.as_uri()]

    return show


def slide_to(page, time_s):
    page.locator("#time").evaluate(
        "(slider, time) => { slider.value = time; slider.dispatchEvent(new Event('input')); }",
        time_s,
    )


def vehicle_px(page):
    """The middle of the canvas's pixels in the vehicle's blue, with all other blue switched off."""
    return page.evaluate("""() => {
        const map = document.getElementById('map');
        const copy = new OffscreenCanvas(map.width, map.height).getContext('2d');
        copy.drawImage(map, 0, 0);
        const pixels = copy.getImageData(0, 0, map.width, map.height).data;
        const found = [];
        new Uint32Array(pixels.buffer).forEach((abgr, i) => abgr === 0xffc96325 && found.push(i));
        const mean = (of) => found.reduce((sum, i) => sum + of(i), 0) / found.length;
        return [mean((i) => i % map.width), mean((i) => Math.floor(i / map.width))];
    }""")


def test_the_slider_and_the_play_button_move_the_vehicle(opened):
    log = small_mission()[0]
    furthest = max(log.tracks[""], key=lambda state: state.x_m)
    with opened(page_of(log)) as page:
        page.locator("[data-layer]").evaluate_all("(boxes) => boxes.forEach((box) => box.click())")
        slide_to(page, 10)
        home = vehicle_px(page)
        assert page.inner_text("#clock") == "0:00:10"
        slide_to(page, furthest.time_s)
        assert vehicle_px(page)[0] > home[0] + 50
        assert f"{furthest.x_m:.1f}, " in page.inner_text("#figures")

        slide_to(page, 0)
        page.click("[aria-label='A period on']")
        assert page.inner_text("#clock") == "0:10:00"
        page.click("#play")
        page.wait_for_function("() => document.getElementById('time').value > 603")
        page.click("#play")
        assert page.get_attribute("#play", "aria-label") == "Play"


def test_users_text_stays_text_and_a_sensor_can_be_pointed_at(opened):
    with opened(page_of(troubled_mission()[0], name=HOSTILE)) as page:
        assert HOSTILE in page.inner_text(".about") and HOSTILE in page.inner_text(".findings")
        assert page.text_content("#sensors td") == "mid"  # those with trouble come first
        page.fill("#sensors input[type=search]", "script")
        assert page.text_content("#sensors td") == HOSTILE
        assert "missed: the tour did not leave" in page.inner_text("#stops")

        # The boundary spans 90 x 50 m around (35, 15), with a margin of 4% and 20 px.
        box = page.locator("#map").bounding_box()
        px_per_m = min((box["width"] - 40) / 90, (box["height"] - 40) / 50) / 1.04
        place = {"x": box["width"] / 2 - 25 * px_per_m, "y": box["height"] / 2 - 14 * px_per_m}
        page.click("#map", position=place)
        assert page.text_content("#tip h3").startswith(HOSTILE)
        assert re.search(r"Battery\s+[\d.]+ of 108 J", page.inner_text("#tip"))
        assert HOSTILE in page.inner_text("#charts")
        assert page.locator("img").count() == 0 and page.evaluate("window.ran") is None


def test_the_map_marks_silent_sensors_and_colours_each_battery_by_its_own_size(opened):
    with opened(page_of(mission_with_a_stray())) as page:
        page.locator("[data-layer]").evaluate_all("(boxes) => boxes.forEach((box) => box.click())")
        slide_to(page, 0)
        # The field spans 66 x 900 m around (33, 450), with a margin of 4% and 20 px.
        box = page.locator("#map").bounding_box()
        px_per_m = (box["height"] - 40) / 900 / 1.04

        def place(x_m, y_m):
            x, y = (x_m - 33) * px_per_m, (450 - y_m) * px_per_m
            return {"x": box["width"] / 2 + x, "y": box["height"] / 2 + y}

        read = """({x, y}) => {
            const copy = new OffscreenCanvas(1, 1).getContext('2d');
            copy.drawImage(document.getElementById('map'), -Math.round(x), -Math.round(y));
            return [...copy.getImageData(0, 0, 1, 1).data.slice(0, 3)];
        }"""
        assert page.evaluate(read, place(10, 900)) == [204, 61, 51]
        assert page.evaluate(read, place(66, 0)) == [142, 200, 128]  # half full
        page.hover("#map", position=place(10, 900))
        assert page.text_content("#tip h3") == "stray (never heard)"
        page.hover("#map", position=place(10, 0))
        assert re.search(r"Battery\s+540 of 1,080 J", page.inner_text("#tip"))
        assert "1 sensor never heard" in page.inner_text(".key")
        assert page.text_content("#sensors td") == "stray"


def test_a_fleets_page_has_a_timetable_and_the_age_of_each_sensors_data(opened):
    fleet = [TWO[0] | {"name": HOSTILE[:60]}, TWO[1]]
    fault = {"kind": "missed_tour", "vehicle": "east", "period": 2}
    log = overheard(wide_scenario(fleet=fleet, faults=[fault], mission={"periods": 4}))[0]
    first = next(tour.report for tour in log.tours if tour.report.left_s)
    with opened(page_of(log)) as page:
        assert page.locator("#timetable .sortie").count() == len(log.tours)
        assert page.locator("#timetable .sortie[fill='var(--bad)']").count() > 0
        assert page.locator("#sorties tbody tr").count() == len(log.tours)
        assert page.input_value("#colour") == "age"
        slide_to(page, first.left_s + 10)
        assert f"{HOSTILE[:60]}: tour {first.tour_id} is under way" in page.inner_text("#doing")
        slide_to(page, 1200)
        assert re.search(r"Oldest waiting data\s+20 min", page.inner_text("#figures"))
        assert "late" in page.inner_text("#sensors") and page.evaluate("window.ran") is None


def test_the_radio_is_drawn_for_the_field_and_for_a_chosen_sensor(opened):
    assert data_of(page_of(small_mission()[0]))["radio"] is None  # its circle held
    scenario = small_scenario(sensors=[SENSORS[0] | {"id": HOSTILE}, *SENSORS[1:]])
    halves = """(id) => {
        const sheet = document.getElementById(id);
        const copy = new OffscreenCanvas(sheet.width, sheet.height)
            .getContext('2d', { willReadFrequently: true });
        copy.drawImage(sheet, 0, 0);
        return [0, sheet.width / 2].map((left) => {
            const { data } = copy.getImageData(left, 0, sheet.width / 2, sheet.height);
            const count = (is) => data.filter((_, i) => i % 4 === 0 && data[i + 3] > 100 && is(i));
            return {
                green: count((i) => data[i + 1] > Math.max(data[i] + 100, data[i + 2])).length,
                red: count((i) => data[i] > data[i + 1] + 120).length,
            };
        });
    }"""
    with opened(page_of(log_of(scenario, uneven_messages(scenario))), width=360) as page:
        page.wait_for_function("() => document.getElementById('radio-about').textContent")
        assert (
            page.inner_text("#radio-about") == "Answered at 15 of 27 places, with 2 usable links."
        )
        assert page.text_content("#radio-choice option:checked") == HOSTILE
        west, east = page.evaluate(halves, "radio-sensor")
        assert west["green"] > 3 * east["green"] and east["red"] > 100 + west["red"]
        assert sum(half["red"] for half in page.evaluate(halves, "radio-field")) > 50
        page.uncheck("#radio-polls")
        assert sum(half["red"] for half in page.evaluate(halves, "radio-field")) == 0
        page.select_option("#radio-choice", "2")
        assert page.inner_text("#radio-about").startswith("Never polled")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.evaluate("window.ran") is None


def test_it_fits_a_phone(opened):
    with opened(page_of(troubled_mission()[0], name="x" * 200), width=360) as page:
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


@pytest.mark.parametrize("share", [0, 0.5])
def test_a_mission_cut_short_at_any_point_has_a_page(opened, share):
    log, messages = small_mission()
    with opened(page_of(log_of(log.scenario, messages[: int(share * len(messages))]))) as page:
        assert page.inner_text("h1") == "The mission stopped early"
        assert page.locator("#charts .chart").count() == 10


def test_a_huge_mission_is_thinned_and_says_so(opened, monkeypatch):
    monkeypatch.setattr(page_data, "MOST_NUMBERS", 200)
    monkeypatch.setattr(page_sorties, "MOST_POSES", 5)
    monkeypatch.setattr(page_data, "MOST_STOPS", 1)
    text = page_of(troubled_mission()[0])
    data = data_of(text)
    assert len(data["periods"]) < 4 and len(data["vehicles"][0]["track"]["x_m"]) <= 5
    assert data["stops"]["reached"] == [0]
    with opened(text) as page:
        slide_to(page, data["end_s"])
        assert "one period in" in page.inner_text("main")


def test_an_endless_mission_shows_its_latest_periods(opened, monkeypatch):
    monkeypatch.setattr(logging, "OPEN_ENDED_PERIODS", 3)
    log, messages = small_mission()
    settings = log.scenario.settings
    mission = settings.mission.model_copy(update={"periods": None})
    endless = replace(log.scenario, settings=settings.model_copy(update={"mission": mission}))
    with opened(page_of(log_of(endless, messages))) as page:
        assert "Periods before 1" in page.inner_text("main")
        assert page.get_attribute("#time", "min") == "600"


def test_a_dated_mission_is_shown_in_utc(opened):
    log, messages = small_mission()
    utc_s = datetime(2027, 2, 28, 23, 50, tzinfo=timezone.utc).timestamp()
    dated = [
        replace(m, utc_s=utc_s, utc_offset_s=7200) if isinstance(m, MissionState) else m
        for m in messages
    ]
    with opened(page_of(log_of(deepcopy(log.scenario), dated))) as page:
        assert "2027-02-28 23:50:00 UTC to 2027-03-01 00:2" in page.inner_text("header")
        slide_to(page, 900)
        assert page.inner_text("#clock") == "2027-03-01, 0:05:00 UTC"


def test_a_contact_that_took_nothing_does_not_age_a_sensors_data():
    report = SimpleNamespace(collected=[Collected(0, 100, 100, 0), Collected(0, 200, 0, 5)])
    assert page_sorties._visits([SimpleNamespace(report=report)], 1) == [[[100, 200], [100, 100]]]


def test_the_ground_is_drawn_under_the_map_and_under_a_sortie(opened, tmp_path):
    def red(x, y):
        return [np.full(x.shape, shade) for shade in (255, 0, 0)]

    photo = write_raster(tmp_path / "photo.tif", red, dtype="uint8")
    scenario = hilly(tmp_path, hill(260, 0, 45, 60), [(260, 0)], background=photo)
    text = page_of(overheard(scenario)[0])
    (profile,) = data_of(text)["profiles"].values()
    above_m = np.subtract(profile["z_m"], profile["ground_m"])
    assert max(profile["ground_m"]) > 510 and 18 < above_m.min() <= above_m.max() < 35
    is_red = """() => {
        const map = document.getElementById('map');
        const copy = new OffscreenCanvas(1, 1).getContext('2d');
        copy.drawImage(map, -map.width / 2, -map.height / 4);
        const [red, green] = copy.getImageData(0, 0, 1, 1).data;
        return red > green + 100;
    }"""
    with opened(text, width=390) as page:
        assert "Over the ground" in page.inner_text("#heights")
        page.wait_for_function(is_red)
        page.uncheck("[data-layer=photo]")
        page.wait_for_function(f"() => !({is_red})()")
