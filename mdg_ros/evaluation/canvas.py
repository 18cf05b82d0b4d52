"""The style that all figures share. They hold no user's text, which matplotlib may read as TeX."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from mdg_ros.evaluation.trials import Trial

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


def panels(count: int, *, height: float = 3.4, is_wide: bool = True) -> tuple[Figure, list[Axes]]:
    """A row of axes, for a whole or a half of the page's width."""
    layout = ConstrainedLayoutEngine(wspace=0.05, rect=(0, 0, 1, 1 - _LEGEND_INCHES / height))
    figure = Figure(figsize=(12.4 if is_wide else 6.0, height), layout=layout)
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def add_legend(figure: Figure) -> None:
    """Put one legend above the axes, with each label once."""
    found: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        found.update(zip(labels, handles, strict=True))
    if found:
        figure.legend(list(found.values()), list(found), loc="upper center", ncols=len(found))


def data_url(draw: Callable[[Trial], Figure], trial: Trial) -> str:
    image = io.BytesIO()
    with matplotlib.rc_context(_LOOK):
        figure = draw(trial)
        add_legend(figure)
        figure.savefig(image, format="svg", dpi=150, metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
