"""Fills the page. Its top is plain HTML; its scripts draw the map, the charts and the tables."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined

from mdg_ros import __version__, wording
from mdg_ros.analysis.log import MissionLog
from mdg_ros.analysis.report.findings import findings, verdict
from mdg_ros.analysis.report.history import History
from mdg_ros.analysis.report.scene import scene
from mdg_ros.analysis.report.series import charts, tables
from mdg_ros.analysis.summary import is_scored

_TEMPLATES = Path(__file__).parent / "templates"
_SCRIPTS = ("shared.js", "map.js", "player.js", "charts.js", "tables.js")


def render(log: MissionLog, summary: dict[str, Any], name: str, notes: Sequence[str] = ()) -> str:
    """`name` is what to call the mission, and `notes` are warnings about the record itself."""
    history, found = History(log), findings(log, summary, notes)
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {
        "amount": wording.amount,
        "distance": wording.distance,
        "figure": wording.figure,
        "share": wording.share,
        "duration": wording.duration,
        "counted": wording.counted,
    }
    return environment.from_string(_read("report.html")).render(
        name=name.encode(errors="replace").decode(),  # a file's name need not be UTF-8
        version=__version__,
        settings=log.scenario.settings,
        summary=summary,
        sensors=len(log.scenario.ids),
        tours=sum(bool(r.left_s) for period in history.periods for r in period.reports),
        first_period=log.first_period,
        verdict=verdict(summary, len(log.scenario.ids), found),
        is_scored=is_scored(summary),
        findings=found,
        data={
            **scene(history),
            "silent": (~log.heard).nonzero()[0].tolist() if is_scored(summary) else [],
            "charts": charts(history),
            **tables(history),
            "events": [[f.time_s, f.level, f.text] for f in found if f.time_s is not None],
        },
        style=_read("report.css"),
        script="\n".join(map(_read, _SCRIPTS)),
    )


def _read(name: str) -> str:
    return (_TEMPLATES / name).read_text(encoding="utf-8")
