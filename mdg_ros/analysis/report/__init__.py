"""`report.html`, one file that opens offline. Its scripts draw the map, charts and tables."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from mdg_ros import __version__
from mdg_ros.analysis.log import MissionLog
from mdg_ros.analysis.radio.learned import Learned, learned_in
from mdg_ros.analysis.report.data import charts, scene, tables
from mdg_ros.analysis.report.findings import findings, verdict
from mdg_ros.analysis.report.ground import backgrounds, profiles
from mdg_ros.analysis.report.history import History
from mdg_ros.analysis.report.radio import radio
from mdg_ros.analysis.report.sorties import fleet
from mdg_ros.analysis.summary import is_scored, why_unscored
from mdg_ros.wording import amount, as_utc, counted, distance, duration, share

_TEMPLATES = Path(__file__).parent / "templates"
_SCRIPTS = (
    "shared.js",
    "map.js",
    "radio.js",
    "player.js",
    "charts.js",
    "timetable.js",
    "tables.js",
)


def render(
    log: MissionLog,
    summary: dict[str, Any],
    name: str,
    notes: Sequence[str] = (),
    learned: Learned | None = None,
) -> str:
    """`name` is what to call the mission, and `notes` are warnings about the record itself."""
    history, found = History(log), findings(log, summary, notes)
    utc_s, span_s = log.mission.utc_s, (history.first * history.period_s, history.end_s)
    return fill_page(
        _TEMPLATES / "report.html",
        name,
        settings=log.scenario.settings,
        summary=summary,
        sensors=len(log.scenario.ids),
        tours=sum(bool(tour.report and tour.report.left_s) for tour in log.tours),
        dates=[as_utc(utc_s + time_s) for time_s in span_s if utc_s],
        first_period=log.first_period,
        verdict=verdict(summary, len(log.scenario.ids), found),
        is_scored=is_scored(summary),
        why_unscored=why_unscored(summary),
        findings=found,
        data={
            **scene(history),
            **fleet(log),
            "backgrounds": backgrounds(log.scenario),
            "profiles": profiles(log),
            "radio": radio(log.scenario, learned or learned_in(log)),
            "late": [log.scenario.index[name] for name in summary["late"]],
            "silent": (~log.heard).nonzero()[0].tolist() if is_scored(summary) else [],
            "charts": charts(history),
            **tables(history),
            "events": [[f.time_s, f.level, f.text] for f in found if f.time_s is not None],
        },
        script="\n".join((_TEMPLATES / file).read_text(encoding="utf-8") for file in _SCRIPTS),
    )


def fill_page(template: Path, name: str, /, **values: Any) -> str:
    """Render a template with every value escaped. It may include the report's style sheet."""
    environment = Environment(
        loader=FileSystemLoader([template.parent, _TEMPLATES]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {f.__name__: f for f in (amount, counted, distance, duration, share)}
    name = name.encode(errors="replace").decode()  # a file's name need not be UTF-8
    return environment.get_template(template.name).render(values, name=name, version=__version__)
