import math

import openpyxl
import pytest
from builders import SENSORS, small_scenario
from missions import Mission

from mdg_ros.errors import InputError
from mdg_ros.graph.vehicles import with_mission_margins
from mdg_ros.planning.planner import make_plan
from mdg_ros.scenario.load import dump_scenario, parse_scenario
from mdg_ros.scenario.model import Hardware
from mdg_ros.scenario.settings import HARDWARE_KEYS, SensorRow


def from_table(tmp_path, text, **changes):
    (tmp_path / "s.csv").write_text(text)
    return small_scenario(sensors=str(tmp_path / "s.csv"), **changes)


def test_every_key_under_sensor_may_be_a_sensors_own():
    assert set(HARDWARE_KEYS) <= set(SensorRow.model_fields)
    assert set(HARDWARE_KEYS) == set(Hardware.__dataclass_fields__)


def test_an_empty_cell_takes_the_value_under_sensor(tmp_path):
    text = "id;x;y;Battery (J);panel m²;efficiency %;max_rate_kbps\n"
    text += "a;1;1;900;0,0004;20;\nb;2;2;;;;0,5\n"
    scenario = from_table(tmp_path, text)
    hardware = scenario.hardware
    assert hardware.battery_j.tolist() == [900, 108]
    assert hardware.max_rate_kbps.tolist() == [math.inf, 0.5]
    assert scenario.panel_gain_m2 == pytest.approx([8e-5, 1e-5])
    assert "battery_j from 'Battery (J)'" in scenario.sources[0] and not scenario.warnings


def test_defaults_follow_each_sensors_own_battery_and_survive_storing(tmp_path):
    scenario = from_table(tmp_path, "id,x,y,battery_j,initial_j\na,1,1,900,\nb,2,2,20,4\nc,3,3,,\n")
    stored = parse_scenario(dump_scenario(with_mission_margins(scenario))).hardware
    assert stored.initial_j.tolist() == [450, 4, 54]
    assert stored.neutral_j.tolist() == [450, 10, 54]
    assert stored.reserve_j == pytest.approx([18, 0.4, 2.16])


def test_a_level_under_sensor_holds_for_all_and_must_fit_each_battery(tmp_path):
    text = "id,x,y,battery_j\nbig,1,1,900\nsmall,2,2,20\n"
    assert from_table(tmp_path, text, sensor={"neutral_j": 8}).hardware.neutral_j.tolist() == [8, 8]
    with pytest.raises(InputError, match=r"sensor 'small': neutral_j \(30 J\) is more than"):
        from_table(tmp_path, text, sensor={"neutral_j": 30})


@pytest.mark.parametrize(
    ("column", "cell"),
    [("battery_j", "0"), ("idle_w", "-1"), ("efficiency", "20"), ("panel_m2", "big")],
)
def test_a_bad_cell_is_named(tmp_path, column, cell):
    with pytest.raises(InputError, match=f"line 3, column '{column}': '{cell}'"):
        from_table(tmp_path, f"id,x,y,{column}\na,1,1,\nb,2,2,{cell}\n")


def test_no_column_is_passed_over_without_a_word(tmp_path):
    scenario = from_table(tmp_path, "id,x,y,battery_mah,notes\na,1,1,2000,by the gate\n")
    assert scenario.sources[0].endswith("not used: 'battery_mah', 'notes'")
    [warning] = scenario.warnings
    assert "not used: 'battery_mah'. " in warning and "battery_j" in warning


@pytest.mark.parametrize("column", ["capacity_j", "area (cm2)", "max_kbps", "eff", "standby_mw"])
def test_hardware_under_another_name_gets_a_warning(tmp_path, column):
    [warning] = from_table(tmp_path, f"id,x,y,{column},height_m\na,1,1,2,3\n").warnings
    assert f"not used: '{column}'. " in warning


@pytest.mark.parametrize("cell", ["#REF!", "NaN", "n/a"])
def test_a_placeholder_takes_the_value_under_sensor_with_a_warning(tmp_path, cell):
    scenario = from_table(tmp_path, f"id,x,y,battery_j\na,1,1,{cell}\nb,2,2,-\nc,3,3,\n")
    assert scenario.hardware.battery_j.tolist() == [108] * 3
    [warning] = scenario.warnings
    assert f"battery_j is '{cell}' for 1 of the sensors" in warning


def test_a_row_of_units_may_repeat_the_units_of_the_keys(tmp_path):
    text = "id,x,y,battery_j,Panel [m^2],efficiency,sense_j_per_kbit,max_rate_kbps,idle_w\n"
    hardware = from_table(
        tmp_path, text + ",m,m,J,m²,%,J/kbit,kbit/s,\na,1,1,9,2,20,1,3,0\n"
    ).hardware
    assert (hardware.battery_j[0], hardware.panel_m2[0], hardware.efficiency[0]) == (9, 2, 0.2)


@pytest.mark.parametrize(
    ("column", "unit"),
    [("battery_j", "kJ"), ("panel_m2", "cm²"), ("idle_w", "mW"), ("max_rate_kbps", "kB/s")],
)
def test_a_row_of_units_that_contradicts_a_key_is_refused(tmp_path, column, unit):
    with pytest.raises(InputError, match=f"line 2, column '{column}': '{unit}' is not the unit"):
        from_table(tmp_path, f"id,x,y,{column}\n,m,m,{unit}\na,1,1,2\n")


def test_kilobytes_are_not_taken_for_kilobits(tmp_path):
    with pytest.raises(InputError, match="is in bytes"):
        from_table(tmp_path, "id,x,y,Max rate (kBps)\na,1,1,2\n")


@pytest.mark.parametrize("header", ["efficiency", "Efficiency (%)"])
def test_a_workbook_cell_formatted_as_percent_is_read_as_shown(tmp_path, header):
    book = openpyxl.Workbook()
    book.active.append(["id", "x", "y", header])
    book.active.append(["a", 1, 1, 0.07])
    book.active["D2"].number_format = "0.0%"
    book.save(tmp_path / "s.xlsx")
    assert small_scenario(sensors=str(tmp_path / "s.xlsx")).hardware.efficiency.tolist() == [0.07]


@pytest.mark.parametrize("method", ["best", "mdg-eh"])
def test_each_sensor_is_planned_for_and_simulated_with_its_own_hardware(method):
    own = [
        {"sense_j_per_kbit": 0.0005, "panel_m2": 0.0002},
        {"max_rate_kbps": 0.2},
        {"idle_w": 1e-3, "battery_j": 10},
        {"buffer_kbit": 600},
    ]
    sensors = [sensor | extra for sensor, extra in zip(SENSORS, own, strict=True)]
    far_apart = [s | {"x": 40 * i, "y": 0} for i, s in enumerate(sensors)]
    scenario = small_scenario(sensors=far_apart, method=method, mission={"travel_budget_m": 900})
    expected_kbps = {"near": 0.008 / 0.00074, "mid": 0.2, "far": 0.001 / 0.00224, "side": 0.5}
    assert make_plan(scenario).periods[1].rates_kbps == pytest.approx(expected_kbps, rel=0.01)
    mission = Mission(scenario).run()
    delivered_kbps = {name: kbit / 600 for name, kbit in mission.delivered_kbit(1).items()}
    assert delivered_kbps == pytest.approx(expected_kbps, rel=0.02)
    assert mission.log.latest[2].battery_j == pytest.approx(5, abs=0.1)
