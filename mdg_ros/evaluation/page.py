"""`comparison.html`: one file that opens offline."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from mdg_ros import __version__, wording
from mdg_ros.evaluation import charts, maps
from mdg_ros.evaluation.canvas import STYLES, data_url
from mdg_ros.evaluation.claims import judge
from mdg_ros.evaluation.layouts import MOST_DRAWS, pieces
from mdg_ros.evaluation.outcome import FORECAST_METHOD, METHODS, Trial
from mdg_ros.evaluation.tables import method_table
from mdg_ros.planning.radio import Radio
from mdg_ros.wording import abbreviate

_HERE = Path(__file__).parent


def render(name: str, own: Trial, others: Sequence[Trial]) -> str:
    """The figures are of the scenario's own field, and the claims of the `others`."""
    environment = Environment(
        loader=FileSystemLoader(
            [_HERE / "templates", _HERE.parent / "analysis" / "report" / "templates"]
        ),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"counted": wording.counted, "duration": wording.duration}
    own_pieces = pieces(Radio.of(own.scenario))
    return environment.get_template("comparison.html").render(
        name=name.encode(errors="replace").decode(),  # a file's name need not be UTF-8
        version=__version__,
        trial=own,
        warnings=warnings_of(own),
        colours={method: STYLES[method]["color"] for method in METHODS},
        table=method_table([own]),
        forecast_method=FORECAST_METHOD,
        charts=charts,
        maps=maps,
        drawn=partial(data_url, trial=own),
        fields=len(others),
        fields_table=method_table(others) if others else [],
        verdicts=judge(others),
        pieces=own_pieces,
        broken=sum(pieces(Radio.of(trial.scenario)) > own_pieces for trial in others),
        most_draws=MOST_DRAWS,
    )


def warnings_of(trial: Trial) -> list[str]:
    """What the missions warned of, once for all the methods that did."""
    methods: dict[str, list[str]] = {}
    for method, outcome in trial.outcomes.items():
        texts = outcome.summary["warnings"][:3]
        if starved := outcome.summary["starved"]:
            texts.append(f"Left out of the fair rate, for some period: {abbreviate(starved)}.")
        for text in texts:
            methods.setdefault(text, []).append(method)
    return [f"{', '.join(names)}: {text}" for text, names in methods.items()]
