"""Our versions of the paper's Figs. 7 and 15."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from shapely.geometry.polygon import orient

from mdg_ros.arrays import Floats
from mdg_ros.evaluation.canvas import BAD, FAINT, INK, SOFT, SOLID, STYLES, panels
from mdg_ros.evaluation.trials import FirstTour, Trial
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.radio import Radio
from mdg_ros.scenario.model import Scenario

_MOST_VECTOR_LINES = 2000


def topology(trial: Trial) -> Figure:
    figure, (axes,) = panels(1, height=4.6, is_wide=False)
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
    figure, row = panels(len(trial.outcomes), height=3.9)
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
    for axes in row:  # one scale for all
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
