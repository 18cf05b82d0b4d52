"""Runs the missions of a comparison, and keeps so little of each that hundreds fit in memory."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdg_ros.analysis.log import MissionLog, PeriodLog
from mdg_ros.analysis.report.history import History, known_mean
from mdg_ros.analysis.summary import summarise
from mdg_ros.arrays import Bools, Floats
from mdg_ros.graph.vehicles import with_mission_margins
from mdg_ros.mission.messages import RatePlan
from mdg_ros.planning import period as planning
from mdg_ros.planning.planner import make_plan
from mdg_ros.planning.score import fair_rate_kbps
from mdg_ros.scenario.model import Scenario
from mdg_ros.simulation import Simulation

METHODS = tuple(planning.METHODS)
FORECAST_METHOD = "mdg-eh"
FORECAST_ERRORS = (0.0, 0.1, 0.2)


@dataclass(frozen=True, eq=False)
class FirstTour:
    """The first period in which the vehicle collects anything (the paper's Figs. 14 and 15)."""

    period: int
    route: Floats
    aggregation_nodes: Bools
    rates: RatePlan


@dataclass(frozen=True, eq=False)
class Outcome:
    """What is kept of one mission."""

    summary: dict[str, Any]
    """As in `summary.json`."""
    series: dict[str, Floats]
    """A value for each period. Energies are means over the sensors; NaN if none reported."""
    final_battery_j: float
    """The sensors' mean, after the last tour."""
    first: FirstTour | None

    @property
    def cold_rounds(self) -> float:
        """ADMM's rounds in the first period; NaN if nothing was relayed, so nothing was agreed."""
        return self.first.rates.rounds if self.first and self.first.rates.kbps.any() else np.nan

    def mean(self, name: str) -> float:
        return float(known_mean(self.series[name]))

    def total(self, name: str) -> float:
        return float(np.nansum(self.series[name]))


@dataclass(frozen=True, eq=False)
class Overestimate:
    """What one forecast error does to a mission, and to a plan that is made only once."""

    outcome: Outcome
    """Of the mission, which plans every period again from the batteries."""
    promised_kbps: Floats
    """The fair rate in each period of a plan made once, trusting the forecast."""
    promised_fair_rate_kbps: float


@dataclass(frozen=True, eq=False)
class Trial:
    """Every mission on one field."""

    scenario: Scenario
    outcomes: dict[str, Outcome]
    """By method."""
    overestimates: dict[float, Overestimate]
    """By forecast error."""

    def loss(self, error: float) -> float:
        """The part of the fair share that the error costs, against an exact forecast."""
        wrong, exact = (self.overestimates[e].outcome.summary["fair_share"] for e in (error, 0.0))
        return 1 - ratio(wrong, exact)

    def shortfall(self, error: float) -> float:
        """The share of the promised fair rate that is not delivered."""
        run = self.overestimates[error]
        return 1 - ratio(run.outcome.summary["fair_rate_kbps"], run.promised_fair_rate_kbps)


def ratio(above: float, below: float) -> float:
    return above / below if below else np.nan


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


def outcome_of(log: MissionLog) -> Outcome:
    history = History(log)
    count = history.planned
    periods, rate_kbps = history.periods[:count], history.delivered_kbit[:count] / history.period_s
    # With working hours, the last period's tour may leave after the mission's end.
    late = [p.tours for p in history.periods[count:] if any(r.left_s for r in p.reports)]
    if late:
        periods[-1] = replace(periods[-1], tours=late[0])
    each = [_of_period(period) for period in periods]
    series = {
        "fair_share": history.fair_share(rate_kbps, axis=1),
        "oldest_s": np.fmax.reduce(history.oldest_s[:count], axis=1),
        "fair_rate_kbps": np.array([fair_rate_kbps(row) for row in rate_kbps]),
        "utility": np.log(np.where(rate_kbps > 0, rate_kbps, 1.0)).sum(axis=1),
        "starved": (~(rate_kbps > 0)).sum(axis=1),
        "budget_j": known_mean(history.budget_j[:count]),
        "spent_j": known_mean(history.spent_j[:count]),
        "battery_j": known_mean(history.battery_j[:count]),
        **{name: np.array([row[name] for row in each]) for name in each[0]},
    }
    final_battery_j = float(known_mean(history.final("battery_j")))
    return Outcome(summarise(log), series, final_battery_j, _first_tour(history))


def _of_period(period: PeriodLog) -> dict[str, float]:
    report, rates = next(iter(period.reports), None), period.rates
    waiting_s = sum(stop.wait_s for stop in report.stops if stop.reached) if report else 0.0
    away_s = report.time_s - report.left_s if report and report.left_s else 0.0
    return {
        "aggregation_nodes": int(_aggregation_nodes(period).sum()),
        "travel_m": report.travel_m if report else 0.0,
        "moving_s": max(away_s - waiting_s, 0.0),
        "waiting_s": waiting_s,
        "relayed_kbps": float(rates.kbps.sum()) if rates else 0.0,
        "admm_rounds": rates.rounds if rates else 0,
        "admm_messages": rates.messages if rates else 0,
        "admm_bytes": rates.bytes if rates else 0,
        "admm_radio_j": rates.radio_j if rates else 0.0,
    }


def _aggregation_nodes(period: PeriodLog) -> Bools:
    """`best` chooses no aggregation nodes, so for it these are the sensors that upload."""
    chosen = np.zeros(period.states.shape[1], bool)
    if period.tour and len(period.tour.aggregation_nodes):
        chosen[period.tour.aggregation_nodes] = True
    elif period.rates:
        chosen = period.rates.upload_kbit > 0
    return chosen


def _first_tour(history: History) -> FirstTour | None:
    for index, period in enumerate(history.periods):
        if period.tour and period.rates and period.rates.contacts:
            nodes = _aggregation_nodes(period)
            return FirstTour(index, period.tour.route.points, nodes, period.rates)
    return None
