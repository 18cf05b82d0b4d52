"""The demo shows what the README says that it does."""

import pytest

from mdg_ros.analysis.flown import flown_sorties
from mdg_ros.analysis.summary import plan_of, summarise
from mdg_ros.files import config_folder
from mdg_ros.scenario.load import load_scenario
from mdg_ros.simulation import Simulation


@pytest.mark.slow
def test_the_demo_has_hills_relays_two_drones_and_a_sensor_that_fails():
    log = Simulation(load_scenario(config_folder() / "demo.yaml")).run()
    summary, sorties = summarise(log), flown_sorties(log)
    assert summary["fair_share"] > 0.88 and summary["silent"] == [] and summary["brownouts"] == 0
    assert summary["starved"] == ["marsh-3"] and max(summary["admm_rounds"]) > 1
    assert {sortie.vehicle for sortie in sorties} == {"kite", "lark"}
    assert max(max(sortie.route_z_m) for sortie in sorties) > 100
    assert all(period.flows for period in plan_of(log).periods)
