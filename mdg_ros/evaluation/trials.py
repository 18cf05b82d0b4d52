"""Runs the missions that a comparison needs, each as `mdg simulate` would."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mdg_ros.evaluation.outcome import (
    FORECAST_ERRORS,
    FORECAST_METHOD,
    METHODS,
    Outcome,
    Overestimate,
    Trial,
    outcome_of,
)
from mdg_ros.graph.vehicles import with_mission_margins
from mdg_ros.planning.planner import make_plan
from mdg_ros.planning.score import fair_rate_kbps
from mdg_ros.scenario.model import Scenario
from mdg_ros.simulation import Simulation


def run_trial(
    scenario: Scenario,
    *,
    seconds: float | None = None,
    on_progress: Callable[[float], None] = lambda share: None,
) -> Trial:
    """Every method, and the paper's under each forecast error, on a mission that has an end."""
    settings = scenario.settings
    own_error = settings.solar.forecast_error
    assert scenario.periods is not None
    length_s = (scenario.periods + 1) * settings.mission.period_s
    wanted = [(method, own_error) for method in METHODS]
    wanted += [(FORECAST_METHOD, error) for error in FORECAST_ERRORS if error != own_error]
    done: dict[tuple[str, float], Outcome] = {}

    def show(time_s: float) -> None:
        on_progress((len(done) + min(time_s / length_s, 1.0)) / len(wanted))

    for method, error in wanted:
        simulation = Simulation(_variant(scenario, method, error), seconds=seconds)
        done[method, error] = outcome_of(simulation.run(show))
    return Trial(
        scenario,
        {method: done[method, own_error] for method in METHODS},
        {e: _overestimate(scenario, e, done[FORECAST_METHOD, e]) for e in FORECAST_ERRORS},
    )


def _overestimate(scenario: Scenario, error: float, outcome: Outcome) -> Overestimate:
    plan = make_plan(with_mission_margins(_variant(scenario, FORECAST_METHOD, error)))
    rates = [np.array(list(period.rates_kbps.values())) for period in plan.periods]
    promised_kbps = np.array([fair_rate_kbps(rate_kbps) for rate_kbps in rates])
    return Overestimate(outcome, promised_kbps, fair_rate_kbps(np.concatenate(rates)))


def _variant(scenario: Scenario, method: str, error: float) -> Scenario:
    solar = scenario.settings.solar.model_copy(update={"forecast_error": error})
    changes: dict[str, Any] = {"method": method, "solar": solar}
    return replace(scenario, settings=scenario.settings.model_copy(update=changes))
