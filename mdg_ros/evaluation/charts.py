"""Our versions of the paper's Figs. 8-14 and 16."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from mdg_ros.arrays import Floats
from mdg_ros.evaluation.canvas import SOFT, STYLES, SUN, panels
from mdg_ros.evaluation.trials import Outcome, Trial

_MOST_MARKERS = 30
_ERROR_COLOURS = ("#2563c9", "#9a5bc4", "#1c2730")  # the first is mdg-eh's own colour
_LEAST_VIOLATION = 1e-6


def sun(trial: Trial) -> Figure:
    figure, (axes,) = panels(1, height=4.6, is_wide=False)
    scenario = trial.scenario
    w_m2 = scenario.sun.mean_w_m2(0, scenario.periods or 0)
    hours = np.arange(len(w_m2) + 1) * scenario.settings.mission.period_s / 3600
    axes.stairs(w_m2, hours, fill=True, color=SUN)
    axes.set(xlabel="Time since the start (h)", ylabel="Irradiance (W/m²)", ylim=(0, None))
    return figure


def score(trial: Trial) -> Figure:
    figure, (share, starved, oldest) = panels(3)
    _by_method(share, trial, "Fair share (%)", lambda o: 100 * o.series["fair_share"])
    _by_method(starved, trial, "Sensors that delivered nothing", lambda o: o.series["starved"])
    _by_method(oldest, trial, "Oldest data (min)", lambda o: o.series["oldest_s"] / 60)
    _from_zero(share)
    _whole_numbers(starved)
    _from_zero(oldest)
    return figure


def utility(trial: Trial) -> Figure:
    figure, (total, rate) = panels(2)
    _by_method(total, trial, "Utility, Σ ln(rate in kbit/s)", lambda o: o.series["utility"])
    _by_method(rate, trial, "Fair rate (kbit/s)", lambda o: o.series["fair_rate_kbps"])
    _from_zero(rate)
    return figure


def aggregation_nodes(trial: Trial) -> Figure:
    figure, (axes,) = panels(1, is_wide=False)
    _by_method(axes, trial, "Aggregation nodes (sensors)", lambda o: o.series["aggregation_nodes"])
    _whole_numbers(axes)
    return figure


def tour_time(trial: Trial) -> Figure:
    figure, (moving, waiting, both) = panels(3)
    percent = 100 / trial.scenario.settings.mission.period_s

    def of(*names: str) -> Callable[[Outcome], Floats]:
        return lambda outcome: percent * np.sum([outcome.series[name] for name in names], axis=0)

    _by_method(moving, trial, "Moving (% of the period)", of("moving_s"))
    _by_method(waiting, trial, "Waiting (% of the period)", of("waiting_s"))
    _by_method(both, trial, "Whole tour (% of the period)", of("moving_s", "waiting_s"))
    _from_zero(moving, waiting, both)
    return figure


def energy(trial: Trial) -> Figure:
    figure, (given, used) = panels(2)
    _by_method(given, trial, "Budget, mean of sensors (J)", lambda o: o.series["budget_j"])
    _by_method(used, trial, "Used, mean of sensors (J)", lambda o: o.series["spent_j"])
    _from_zero(given, used)
    return figure


def battery(trial: Trial) -> Figure:
    figure, (axes,) = panels(1, is_wide=False)
    label = "Battery, mean of sensors (J)"
    _by_method(axes, trial, label, lambda o: np.append(o.series["battery_j"], o.final_battery_j))
    axes.axhline(trial.scenario.hardware.neutral_j.mean(), color=SOFT, linestyle=":", zorder=1)
    return figure


def convergence(trial: Trial) -> Figure:
    figure, row = panels(4)
    firsts = {m: o.first.rates for m, o in trial.outcomes.items() if o.first and o.cold_rounds > 0}
    for method, rates in firsts.items():
        violation = np.maximum(rates.round_violation, _LEAST_VIOLATION)
        flows = (rates.round_relayed_kbps, rates.round_uploaded_kbps)
        for axes, values in zip(row, (violation, rates.round_fair_rate_kbps, *flows), strict=True):
            _line(axes, values, first=1, label=method, **STYLES[method])
    labels = (
        "Violation (share of all sensed)",
        "Fair rate, best so far (kbit/s)",
        "Sensor to sensor (kbit/s)",
        "Sensor to sink (kbit/s)",
    )
    for axes, label in zip(row, labels, strict=True):
        axes.set(xlabel="ADMM round", ylabel=label)
    if firsts:
        row[0].set_yscale("log")
    for axes in row[1:]:
        _from_zero(axes)
    return figure


def admm_cost(trial: Trial) -> Figure:
    figure, (rounds, size, radio) = panels(3)
    _by_method(rounds, trial, "Rounds", lambda o: o.series["admm_rounds"])
    _by_method(size, trial, "Messages (kB)", lambda o: o.series["admm_bytes"] / 1000)
    _by_method(radio, trial, "Radio energy, all sensors (J)", lambda o: o.series["admm_radio_j"])
    _whole_numbers(rounds)
    _from_zero(size)
    _from_zero(radio)
    return figure


def forecast_error(trial: Trial) -> Figure:
    figure, (delivered, promised) = panels(2)
    runs = zip(trial.overestimates.items(), _ERROR_COLOURS, "soD", strict=True)
    for (error, run), colour, marker in runs:
        label = f"{error:.0%} overestimate" if error else "exact forecast"
        style: dict[str, Any] = {"color": colour, "marker": marker, "markersize": 5, "label": label}
        _line(delivered, run.outcome.series["fair_rate_kbps"], **style)
        _line(promised, run.promised_kbps, **style)
    delivered.set(xlabel="Period", ylabel="Fair rate delivered (kbit/s)")
    promised.set(xlabel="Period", ylabel="Fair rate promised (kbit/s)")
    _from_zero(delivered, promised)
    return figure


def _by_method(axes: Axes, trial: Trial, label: str, pick: Callable[[Outcome], Floats]) -> None:
    for method, outcome in trial.outcomes.items():
        _line(axes, pick(outcome), label=method, **STYLES[method])
    axes.set(xlabel="Period", ylabel=label)


def _line(axes: Axes, values: Floats, first: int = 0, **style: Any) -> None:
    every = len(values) // _MOST_MARKERS * 3 or 1
    axes.plot(first + np.arange(len(values)), values, markevery=every, clip_on=False, **style)
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def _whole_numbers(axes: Axes) -> None:
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    _from_zero(axes)


def _from_zero(*row: Axes) -> None:
    """Give these axes one vertical scale, which starts at zero."""
    top = max(0.0, *(axes.dataLim.y1 for axes in row))
    for axes in row:
        axes.set_ylim(0, 1.08 * top or 1.0)
