import datetime
import json

import numpy as np
import pytest
from scenario_files import COOK, daylight_w_m2, make, written

from mdg_ros.errors import InputError
from mdg_ros.scenario.load import dump_scenario, parse_scenario
from mdg_ros.scenario.solar import any_table

DAY = [daylight_w_m2(hour) for hour in range(24)]
ENDLESS = {"periods": None, "travel_budget_m": None, "travel_per_day_m": 100}


def rows(layout, day=14, late_h=0, hours=range(24)):
    """A line for each hour: `t` is its stamp, `n` the hour from 1 to 24, `w` the irradiance."""
    midnight = datetime.datetime(2023, 1, day)
    stamps = ((midnight + datetime.timedelta(hours=h + late_h), h) for h in hours)
    return "".join(layout.format(t=t, n=h + 1, w=daylight_w_m2(h)) + "\n" for t, h in stamps)


def sun(tmp_path, content, periods=24, **solar):
    solar = {"file": written(tmp_path, content), "start": "2023-01-14 00:00"} | solar
    return make(solar=solar, mission={"periods": periods} if periods else ENDLESS)


def means(scenario):
    return scenario.sun.mean_w_m2(0, scenario.periods)


ISO = "{t:%Y-%m-%d %H:%M},{w}"
TMY3 = (
    '1,"A PLACE",XX,-7.0,40.0,-105.0,1600\n'
    "Date (MM/DD/YYYY),Time (HH:MM),ETR (W/m^2),GHI (W/m^2),GHI source\n"
) + rows("01/14/1988,{n:02d}:00,1400,{w},1")
EPW = "LOCATION,A,B,C,D,1,40.0,-105.0,-7.0,1600\n" + "COMMENTS\n" * 6 + "DATA PERIODS,1\n"
EPW += rows("1988,1,14,{n},60,?" + ",0" * 7 + ",{w}" + ",0" * 21)
TABLES = {
    "iso": "time,ghi\n" + rows(ISO),
    "newest first": "time,ghi\n" + rows(ISO, hours=range(23, -1, -1)),
    "german": "Station 3\n\nDatum;Zeit;Globalstrahlung\n"
    + rows("{t:%d.%m.%Y;%H:%M};{w}").replace(".0\n", ",0\n"),
    "american": "Timestamp\tSolar Radiation\tUV Index\n" + rows("{t:%m/%d/%y %I:%M %p}\t{w}\t1"),
    "month names": "Date,Irradiance\n" + rows('"{t:%a, %d %b %Y %H:%M:%S} GMT",{w}'),
    "unix": "epoch,ghi\n" + "".join(f"{1673654400 + h * 3600},{w}\n" for h, w in enumerate(DAY)),
    "parts": "YEAR,MO,DY,HR,ALLSKY_SFC_SW_DWN\n" + rows("2023,1,14,{t.hour},{w}"),
    "kilowatts": "time,GHI (kW/m²)\n" + rows(ISO + "e-3"),
    "hour ending": "period_end,ghi,clearsky_ghi\n" + rows(ISO + ",900", late_h=1),
    "to 24:00": "date,hour,ghi\n" + rows("2023-01-14,{n},{w}"),
    "campbell": "TOA5,Mast,CR1000\nTIMESTAMP,RECORD,SlrW_Avg\nTS,RN,W/m^2\n,,Avg\n"
    + rows("{t},{n},{w}", late_h=1),
    "midc": "DATE (MM/DD/YYYY),MST,Global PSP [W/m^2],Global PSP (Accumulated) [kWhr/m^2]\n"
    + rows("{t:%m/%d/%Y,%H:%M},{w},3").replace(",0.0,", ",-7.5,"),
    "midc raw": "Station,Year,DOY,MST,Global [W/m^2]\n" + rows("0,2023,14,{t.hour}00,{w}"),
    "tmy3": TMY3,
    "tmy3 saved again": TMY3.replace(",", ";").replace(".", ",").replace("01/14/1988", "14.01.88"),
    "epw": EPW,
}


@pytest.mark.parametrize("name", TABLES)
def test_every_layout_gives_the_same_day(tmp_path, name):
    np.testing.assert_allclose(means(sun(tmp_path, TABLES[name])), DAY, atol=1e-3)


def test_instants_are_joined_by_straight_lines(tmp_path):
    nsrdb = (
        "Source,Location ID,Time Zone\nNSRDB,1,-7\nYear,Month,Day,Hour,Minute,Clearsky GHI,GHI\n"
    )
    scenario = sun(tmp_path, nsrdb + rows("2023,1,14,{t.hour},0,900,{w}"))
    np.testing.assert_allclose(means(scenario), np.add(DAY, np.roll(DAY, -1)) / 2)
    assert "NSRDB" in scenario.sources[0]


def test_surfrad_is_in_utc(tmp_path):
    lines = rows(" 2023 14 1 14 {t.hour} 0 0.0 90.0 {w} 0" + " 0.0 0" * 19)
    content = " A Place\n   37.70  105.92 2317 m version 1\n" + lines
    assert means(sun(tmp_path, content, 2, start="2023-01-14 02:00-07:00")).tolist() == DAY[9:11]


@pytest.mark.parametrize("name", ["midc", "tmy3", "tmy3 saved again", "epw"])
def test_a_start_with_an_offset_is_moved_to_the_files_clock(tmp_path, name):
    scenario = sun(tmp_path, TABLES[name], 2, start="2023-01-14 16:00Z")
    assert (means(scenario).tolist(), scenario.sun.start_hour) == (DAY[9:11], 16)


def test_the_hour_that_comes_twice_in_autumn(tmp_path):
    hours = enumerate([1, 2, 2, 3], 1)
    content = "time,ghi\n" + "".join(f"2023-10-29 0{hour}:00,{w}0\n" for w, hour in hours)
    with pytest.raises(InputError, match=r"two different readings.*solar\.timezone"):
        sun(tmp_path, content, 3, start="2023-10-29 01:00")
    scenario = sun(tmp_path, content, 4, start="2023-10-29 01:00", timezone="Europe/Berlin")
    assert means(scenario).tolist() == [10, 20, 30, 40]


@pytest.mark.parametrize(
    ("content", "message", "cure"),
    [
        (
            "time,ghi\n" + rows("{t:%d/%m/%Y %H:%M},{w}", day=2),
            "day or the month first.*solar.date_order",
            {"date_order": "dmy", "start": "2023-01-02"},
        ),
        ("time,GHI 1,GHI 2\n" + rows(ISO + ",0"), "solar.column", {"column": "ghi 1"}),
        (
            "time,local time,ghi\n" + rows("{t},{t},{w}"),
            "solar.time_column",
            {"time_column": "time"},
        ),
        ("time,ghi\n" + rows(ISO + "e3"), "more than the sun gives.*solar.unit", None),
        ("time,temperature\n" + rows(ISO), "found no irradiance", {"column": "temperature"}),
        ("time,ghi\n" + rows(ISO).replace("14 05", "41 05"), "line 7.*not a date", None),
        ("time,ghi\n" + rows(ISO, hours=range(20)), "covers .* to 2023-01-14 20:00", None),
        (
            "time,ghi\n" + rows(ISO, hours=[0, *range(4, 24)]),
            "from 2023-01-14 01:00 to 2023-01-14 04:00",
            {"max_gap_s": 10_800},
        ),
    ],
    ids=range(8),
)
def test_doubt_is_refused_until_a_key_settles_it(tmp_path, content, message, cure):
    with pytest.raises(InputError, match=message):
        sun(tmp_path, content)
    if cure:
        assert means(sun(tmp_path, content, **cure)).tolist() == DAY


@pytest.mark.parametrize("mark", ["-7999", "-9999.9", "9999", "", "NaN"])
def test_a_short_gap_is_bridged_with_a_warning(tmp_path, mark):
    lines = rows(ISO).replace(f"09:00,{DAY[9]}", f"09:00,{mark}").replace("0.0", mark, 1)
    scenario = sun(tmp_path, "time,ghi\n" + lines, stamps="start")
    assert means(scenario)[[0, 9]] == pytest.approx([0, (DAY[8] + DAY[10]) / 2])
    assert "bridged 2 gaps" in scenario.warnings[0]


def test_an_hourly_table_says_what_it_took_its_stamps_for(tmp_path):
    assert "solar.stamps" in sun(tmp_path, TABLES["iso"]).warnings[0]
    assert means(sun(tmp_path, TABLES["iso"], 23, stamps="end")).tolist() == DAY[1:]


def test_a_learned_forecast_gets_the_past_back_to_a_long_gap(tmp_path):
    content = "time,ghi\n" + rows(ISO, hours=[*range(-60, -50), *range(-30, 24)])
    scenario = sun(tmp_path, content, None, forecast="learned")
    assert (scenario.sun.past_periods, scenario.periods) == (30, 24)
    assert scenario.sun.mean_w_m2(-24, 48).tolist() == DAY * 2
    assert parse_scenario(dump_scenario(scenario)).settings == scenario.settings


def test_a_clear_sky_follows_the_place_and_never_ends():
    solar = {"clear_sky": True, "start": "2025-06-21 00:00"}
    scenario = make(depot=COOK, solar=solar, mission=ENDLESS)
    june, december = (scenario.sun.mean_w_m2(day * 24, 24) for day in (0, 183))
    assert scenario.periods is None
    assert june.argmax() == 11 and 850 < june.max() < 1000 and june[:3].sum() == 0
    assert 0.1 < december.sum() / june.sum() < 0.3
    stored = parse_scenario(dump_scenario(scenario))
    assert np.array_equal(stored.sun.mean_w_m2(10 * 8760, 24), june)
    with pytest.raises(InputError, match="origin"):
        make(solar=solar)


def test_real_files_match_their_expected_hours(outside_data):
    for case in json.loads((outside_data / "solar/expected.json").read_text()):
        solar = {"file": str(outside_data / "solar" / case["file"]), "start": case["start"]}
        found = means(make(solar=solar, mission={"periods": 12}))
        assert np.abs(found - case["irradiance_w_m2"]).sum() < 0.01 * found.sum(), case["file"]


def test_the_pvgis_epw_agrees_with_its_csv_across_new_year(outside_data):
    stem, mission = outside_data / "solar/tmy_45.000_8.000_2005_2023", {"periods": 72}
    csv, epw = (
        means(make(solar={"file": f"{stem}.{kind}", "start": "2030-12-30"}, mission=mission))
        for kind in ("csv", "epw")
    )
    np.testing.assert_allclose(epw, csv, atol=0.01)
    assert csv[48:].argmax() in (10, 11)  # noon at 8° E is 11:30 UTC


def scaled(header, factor, title="", layout="{t:%Y-%m-%d %H:%M},{w}"):
    midnight = datetime.datetime(2023, 1, 14)
    halves = ((midnight + datetime.timedelta(hours=n / 2), DAY[n // 2]) for n in range(48))
    return f"{title}{header}\n" + "\n".join(layout.format(t=t, w=w * factor) for t, w in halves)


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        (scaled("time,ghi (kJ m-2 h-1)", 3.6), {}),
        (scaled("time,ghi [MJ/m²/day]", 0.0864), {}),
        (scaled("time,ghi (J/cm2)", 0.18), {}),
        (scaled("time,ghi (mW/cm^2)", 0.1), {}),
        (scaled("time,solar (Ly/min)", 60 / 41_840), {}),
        (scaled("time,solar (Btu/ft2/hr)", 0.317), {}),
        (scaled("time,solar (kW-hr/m^2)", 0.0005), {}),
        (scaled("time,Solar_kW_m2", 0.001), {}),
        (scaled("time,ghi", 0.001, "Units: kW/m2\n"), {}),
        (scaled("time,ghi,unit", 0.5, layout="{t:%Y-%m-%d %H:%M},{w},Wh/m²"), {}),
        (scaled("time,ghi (Avg)", 1), {}),
        (scaled("time,ghi (furlongs)", 1), {"unit": "W/m2"}),
        (scaled("time,ghi", 1, "Time zone: UTC+02:00\n"), {"start": "2023-01-13 22:00Z"}),
        (scaled("time (CET/CEST),ghi", 1), {"start": "2023-01-13 23:00Z"}),
        (
            scaled("time,ghi,tz", 1, layout="{t:%Y-%m-%d %H:%M},{w},Asia/Tokyo"),
            {"start": "2023-01-13 15:00Z"},
        ),
        (scaled("time,ghi", 1).replace("2023-01-14 12:00", "time,ghi,note\n2023-01-14 12:00"), {}),
        *(
            (scaled("time,ghi", 1), {"start": s})
            for s in (
                "14.01.2023",
                "1/14/23 12:00 AM",
                "14 Jan 2023",
                "2023/1/14 0:00",
                "2023年1月14日",
                "202301140000",
            )
        ),
    ],
    ids=range(22),
)
def test_a_unit_or_zone_is_obeyed_wherever_it_is_stated(tmp_path, content, keys):
    assert means(sun(tmp_path, content, **keys)) == pytest.approx(DAY, rel=1e-3)


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("time,solar (mV)", "no unit of irradiance"),
        ("time,solar (umol/m2/s)", "is light"),
        ("time (IST),ghi", "IST, an unknown zone"),
    ],
)
def test_an_unknown_unit_or_zone_is_an_error(tmp_path, header, words):
    with pytest.raises(InputError, match=words):
        sun(tmp_path, scaled(header, 1))


def test_a_start_that_could_be_two_dates_is_refused_unless_the_file_tells(tmp_path):
    with pytest.raises(InputError, match="2023-01-02 06:00 or 2023-02-01 06:00"):
        make(solar={"irradiance_w_m2": [1, 2], "start": "01/02/2023 06:00"})
    content = "time,ghi\n" + rows(ISO, day=2)
    assert means(sun(tmp_path, content, start="01/02/2023")) == pytest.approx(DAY)


@pytest.mark.parametrize(
    ("factor", "zone", "words"),
    [
        (0.4, "PST", ""),
        (0.4, "UTC", "h before noon"),
        (3, "PST", "times the sun"),
        (0.004, "PST", "times the sun"),
    ],
)
def test_the_sun_is_checked_against_a_clear_sky_at_the_field(tmp_path, factor, zone, words):
    text = scaled(f"time ({zone}),ghi (W/m2)", factor).replace("-01-", "-03-")
    solar = {"file": written(tmp_path, text), "stamps": "start"}
    said = " ".join(make(depot=COOK, solar=solar).warnings)
    assert words in said and bool(said) == bool(words)


def test_a_long_file_is_read_a_part_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(any_table, "_ROWS_AT_ONCE", 5)
    # Only the last part shows that the day comes first.
    days = "".join(rows("{t:%d/%m/%Y %H:%M},{w}", day) for day in (11, 12, 13, 14))
    assert means(sun(tmp_path, f"time,ghi\n,W/m2\n{days}")) == pytest.approx(DAY)
