"""The paper's Figs. 7-16. They hold no user's text, which matplotlib might read as TeX."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable
from typing import Any

import matplotlib
import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator
from shapely.geometry.polygon import orient

from mdg_ros.arrays import Floats
from mdg_ros.evaluation.trials import FirstTour, Trial
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.radio import Radio
from mdg_ros.scenario.model import Scenario

INK, SOFT, FAINT, SOLID, SUN, BAD = "#1c2730", "#5d6b75", "#97a3ab", "#cfd4cc", "#eaa921", "#cc3d33"
# Methods often tie, so each later line is thinner than the one that it may cover.
STYLES: dict[str, dict[str, Any]] = {
    "best": {"color": "#6cc3ae", "lw": 5.5, "marker": "o", "markersize": 10},
    "mdg-eh": {"color": "#2563c9", "lw": 2.4, "marker": "s", "markersize": 6},
    "mdg-eh-h": {"color": "#e89412", "lw": 1.4, "marker": "o", "markersize": 3.2, "ls": "--"},
    "wang": {"color": "#b92f4b", "lw": 1.4, "marker": "^", "markersize": 5},
}
_LEGEND_INCHES = 0.35
_LOOK: dict[Any, Any] = {
    "font.size": 10,
    "text.color": INK,
    "text.usetex": False,
    "axes.titlesize": 10.5,
    "axes.labelcolor": SOFT,
    "axes.edgecolor": FAINT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6eae3",
    "xtick.color": SOFT,
    "ytick.color": SOFT,
    "legend.frameon": False,
    "legend.handlelength": 2.6,
    "legend.columnspacing": 1.4,
    "svg.fonttype": "none",
    "svg.hashsalt": "mdg",
}
_MOST_MARKERS = 30
_ERROR_COLOURS = ("#2563c9", "#9a5bc4", "#1c2730")  # the first is mdg-eh's own colour
_LEAST_VIOLATION = 1e-6
_MOST_VECTOR_LINES = 2000


def _panels(count: int, *, height: float = 3.4, is_wide: bool = True) -> tuple[Figure, list[Axes]]:
    """A row of axes, for a whole or a half of the page's width."""
    layout = ConstrainedLayoutEngine(wspace=0.05, rect=(0, 0, 1, 1 - _LEGEND_INCHES / height))
    figure = Figure(figsize=(12.4 if is_wide else 6.0, height), layout=layout)
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def data_url(draw: Callable[[Trial], Figure], trial: Trial) -> str:
    """The figure as an SVG that a page can embed, under one legend for all its axes."""
    image = io.BytesIO()
    with matplotlib.rc_context(_LOOK):
        figure = draw(trial)
        pairs = (zip(*axes.get_legend_handles_labels(), strict=True) for axes in figure.axes)
        if found := {label: handle for pair in pairs for handle, label in pair}:
            figure.legend(list(found.values()), list(found), loc="upper left", ncols=len(found))
        figure.savefig(image, format="svg", dpi=150, metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"


def sun(trial: Trial) -> Figure:
    figure, (axes,) = _panels(1, height=4.6, is_wide=False)
    scenario = trial.scenario
    w_m2 = scenario.sun.mean_w_m2(0, scenario.periods or 0)
    hours = np.arange(len(w_m2) + 1) * scenario.settings.mission.period_s / 3600
    axes.stairs(w_m2, hours, fill=True, color=SUN)
    axes.set(xlabel="Time since the start (h)", ylabel="Irradiance (W/m²)", ylim=(0, None))
    return figure


def score(trial: Trial) -> Figure:
    figure, (share, starved, oldest) = _panels(3)
    _by_method(share, trial, "Fair share (%)", "fair_share", scale=100)
    _by_method(starved, trial, "Sensors that delivered nothing", "starved")
    _by_method(oldest, trial, "Oldest data (min)", "oldest_s", scale=1 / 60)
    return figure


def utility(trial: Trial) -> Figure:
    figure, (total, rate) = _panels(2)
    _by_method(total, trial, "Utility, Σ ln(rate in kbit/s)", "utility")
    _by_method(rate, trial, "Fair rate (kbit/s)", "fair_rate_kbps")
    total.autoscale(axis="y")  # utility is often negative
    return figure


def aggregation_nodes(trial: Trial) -> Figure:
    figure, (axes,) = _panels(1, is_wide=False)
    _by_method(axes, trial, "Aggregation nodes (sensors)", "aggregation_nodes")
    return figure


def tour_time(trial: Trial) -> Figure:
    figure, (moving, waiting, both) = _panels(3)
    percent = 100 / trial.scenario.settings.mission.period_s
    _by_method(moving, trial, "Moving (% of the period)", "moving_s", scale=percent)
    _by_method(waiting, trial, "Waiting (% of the period)", "waiting_s", scale=percent)
    _by_method(both, trial, "Whole tour (% of the period)", "moving_s", "waiting_s", scale=percent)
    _from_zero(moving, waiting, both)
    return figure


def energy(trial: Trial) -> Figure:
    figure, (given, used) = _panels(2)
    _by_method(given, trial, "Budget, mean of sensors (J)", "budget_j")
    _by_method(used, trial, "Used, mean of sensors (J)", "spent_j")
    _from_zero(given, used)
    return figure


def battery(trial: Trial) -> Figure:
    figure, (axes,) = _panels(1, is_wide=False)
    for method, outcome in trial.outcomes.items():
        levels_j = np.append(outcome.series["battery_j"], outcome.final_battery_j)
        _line(axes, levels_j, label=method, **STYLES[method])
    axes.set(xlabel="Period", ylabel="Battery, mean of sensors (J)")
    axes.axhline(trial.scenario.hardware.neutral_j.mean(), color=SOFT, linestyle=":", zorder=1)
    return figure


def convergence(trial: Trial) -> Figure:
    figure, row = _panels(4)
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
    figure, (rounds, size, radio) = _panels(3)
    _by_method(rounds, trial, "Rounds", "admm_rounds")
    _by_method(size, trial, "Messages (kB)", "admm_bytes", scale=1e-3)
    _by_method(radio, trial, "Radio energy, all sensors (J)", "admm_radio_j")
    return figure


def forecast_error(trial: Trial) -> Figure:
    figure, (delivered, promised) = _panels(2)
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


def _by_method(axes: Axes, trial: Trial, label: str, *names: str, scale: float = 1) -> None:
    """Draw the sum of the named series by period, with a line for each method."""
    for method, outcome in trial.outcomes.items():
        values = scale * np.sum([outcome.series[name] for name in names], axis=0)
        _line(axes, values, label=method, **STYLES[method])
    if np.issubdtype(values.dtype, np.integer):
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.set(xlabel="Period", ylabel=label)
    _from_zero(axes)


def _line(axes: Axes, values: Floats, first: int = 0, **style: Any) -> None:
    every = len(values) // _MOST_MARKERS * 3 or 1
    axes.plot(first + np.arange(len(values)), values, markevery=every, clip_on=False, **style)
    axes.xaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def _from_zero(*row: Axes) -> None:
    """Give these axes one vertical scale, which starts at zero."""
    top = max(0.0, *(axes.dataLim.y1 for axes in row))
    for axes in row:
        axes.set_ylim(0, 1.08 * top or 1.0)


def topology(trial: Trial) -> Figure:
    figure, (axes,) = _panels(1, height=4.6, is_wide=False)
    scenario = trial.scenario
    _ground(axes, scenario)
    _lines(axes, scenario.xy[Radio.of(scenario).links], "link")
    dots = axes.scatter(
        scenario.xy[:, 0],
        scenario.xy[:, 1],
        s=1.5 * _dot_size(scenario),
        c=100 * scenario.shade,
        cmap="cividis_r",
        vmin=0,
        vmax=100,
        edgecolors=INK,
        linewidths=0.4,
        zorder=3,
    )
    figure.colorbar(dots, ax=axes, label="Sensor's shade (%)", shrink=0.8)
    return figure


def tours(trial: Trial) -> Figure:
    figure, row = _panels(len(trial.outcomes), height=3.9)
    for axes, (method, outcome) in zip(row, trial.outcomes.items(), strict=True):
        _ground(axes, trial.scenario)
        size = _dot_size(trial.scenario)
        _mark(axes, trial.scenario.xy, "sensor", s=size, color="white", edgecolors=SOFT)
        if silent := [trial.scenario.index[name] for name in outcome.summary["silent"]]:
            _mark(axes, trial.scenario.xy[silent], "never heard", s=3 * size, marker="X", c=BAD)
        if first := outcome.first:
            _tour(axes, trial.scenario, first, STYLES[method]["color"])
            length_m = Route(first.route).length_m
            axes.set_title(f"{method}: {length_m:,.0f} m, period {first.period}")
        else:
            axes.set_title(f"{method}: nothing collected")
    corners = np.vstack([axes.dataLim.get_points() for axes in row])
    for axes in row:  # so that all the maps have one scale
        axes.update_datalim(corners)
    return figure


def _tour(axes: Axes, scenario: Scenario, first: FirstTour, colour: str) -> None:
    xy, rates, size = scenario.xy, first.rates, _dot_size(scenario)
    _lines(axes, xy[np.column_stack([rates.tail, rates.head])], "relayed flow")
    axes.plot(*first.route.T, color=colour, linewidth=2)
    _mark(axes, xy[first.aggregation_nodes], "aggregation node", s=size, color=INK)
    stops = Route(first.route).at([c.from_m for c in rates.contacts if c.wait_s])
    _mark(axes, stops, "stop", s=20 + 3 * size, marker="^", color="none", edgecolors=INK)


def _ground(axes: Axes, scenario: Scenario) -> None:
    for obstacle in scenario.obstacles:
        axes.add_patch(PathPatch(_outline(obstacle), color=SOLID, linewidth=0, label="obstacle"))
    for part in shapely.get_parts(scenario.boundary):
        edge = PathPatch(_outline(part), fill=False, color=SOFT, linestyle="--", label="boundary")
        axes.add_patch(edge)
    _mark(axes, scenario.depot[None], "depot", s=130, marker="*", color=INK, zorder=4)
    axes.set(xlabel="East (m)", ylabel="North (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.grid(False)


def _outline(polygon: shapely.Polygon) -> Path:
    rings = shapely.get_rings(orient(polygon))  # a hole must wind the other way
    return Path.make_compound_path(*(Path(np.array(ring.coords), closed=True) for ring in rings))


def _mark(axes: Axes, xy: Floats, label: str, zorder: int = 3, **style: Any) -> None:
    axes.scatter(xy[:, 0], xy[:, 1], label=label, zorder=zorder, **style)


def _lines(axes: Axes, ends: Floats, label: str) -> None:
    if len(ends):
        lines = LineCollection(list(ends), color=FAINT, linewidth=0.8, label=label)
        lines.set_rasterized(len(ends) > _MOST_VECTOR_LINES)
        axes.add_collection(lines)


def _dot_size(scenario: Scenario) -> float:
    return float(np.clip(900 / len(scenario.ids), 2, 20))
