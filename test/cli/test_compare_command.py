import csv

import pytest
from builders import SENSORS, write_scenario

from mdg_ros.cli.main import main

AWKWARD_ID = "=<b>$\\x$"


def compare(capsys, *arguments):
    with pytest.raises(SystemExit) as end:
        main(["compare", *map(str, arguments)])
    return end.value.code, capsys.readouterr()


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_one_command_gives_the_tables_and_the_page(tmp_path, capsys):
    stray = {"id": AWKWARD_ID, "x": 10, "y": 200}
    mission = {"periods": 2, "travel_budget_m": 60}
    scenario = write_scenario(tmp_path, sensors=[*SENSORS, stray], mission=mission)
    out = tmp_path / "out"
    out.mkdir()
    (out / "summary.csv").write_text("old")
    status, printed = compare(capsys, scenario, "--out", out, "--fields", 1, "--overwrite")
    assert status == 0
    assert printed.out.startswith(f"FAILED with best: no data from 1 of 5 sensors: {AWKWARD_ID}.")
    assert "Holds on" in printed.out

    summary = rows(out / "summary.csv")
    assert list(summary[0])[2:5] == ["fair_share", "silent", "oldest_s"]
    own = {row["method"]: float(row["fair_rate_kbps"]) for row in summary if row["field"] == "0"}
    assert len(summary) == 2 * 4 and len(rows(out / "periods.csv")) == 2 * 4 * 2
    assert own["mdg-eh"] > own["wang"] > 0
    assert f"{own['wang']:.4g}" in printed.out

    exact, _, wrong = rows(out / "forecast_error.csv")[:3]
    assert float(exact["fair_rate_kbps"]) == own["mdg-eh"]
    promised = float(wrong["promised_fair_rate_kbps"]) / float(exact["promised_fair_rate_kbps"])
    assert promised == pytest.approx(1.2, abs=0.02)

    lost = rows(out / "layouts.csv")[4]
    assert (lost["id"], lost["starved_under"]) == (f"'{AWKWARD_ID}", "best mdg-eh mdg-eh-h wang")
    page = (out / "comparison.html").read_text(encoding="utf-8")
    assert page.count('src="data:image/svg+xml') == page.count("<img") == 12
    assert AWKWARD_ID not in page and "=&lt;b&gt;$\\x$" in page
    assert "claims on 1 random field" in page


@pytest.mark.parametrize(
    ("existing", "advice"), [("out/periods.csv", "add --overwrite"), ("out", "is a file")]
)
def test_nothing_is_replaced_silently(tmp_path, capsys, existing, advice):
    mine = tmp_path / existing
    mine.parent.mkdir(exist_ok=True)
    mine.write_text("mine")
    status, printed = compare(capsys, "--out", tmp_path / "out")
    assert (status, mine.read_text()) == (2, "mine")
    assert advice in printed.err


def test_a_mission_with_no_end_is_refused(tmp_path, capsys):
    endless = {"periods": None, "travel_budget_m": None, "travel_per_day_m": 1000}
    scenario = write_scenario(tmp_path, mission=endless)
    status, printed = compare(capsys, scenario, "--out", tmp_path / "out")
    assert status == 2 and "--set mission.periods=N" in printed.err
    assert not (tmp_path / "out").exists()
