"""The folder that a comparison writes: the CSV files, and a page that opens offline."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from mdg_ros.analysis.report import fill_page
from mdg_ros.analysis.summary import with_gaps
from mdg_ros.evaluation import figures
from mdg_ros.evaluation.claims import judge
from mdg_ros.evaluation.layouts import MOST_DRAWS, pieces
from mdg_ros.evaluation.tables import CSV_FILES, csv_text, method_table
from mdg_ros.evaluation.trials import FORECAST_METHOD, METHODS, Trial
from mdg_ros.files import write_whole
from mdg_ros.planning.radio import Radio
from mdg_ros.scenario.load import dump_scenario
from mdg_ros.wording import abbreviate, counted

PAGE, _SCENARIO = "comparison.html", "comparison.yaml"
FILES = (PAGE, _SCENARIO, *CSV_FILES)


def write_folder(folder: Path, name: str, own: Trial, others: Sequence[Trial]) -> None:
    """Figures show the scenario's `own` field. Claims are judged on the random `others`."""
    write_whole(folder / _SCENARIO, dump_scenario(own.scenario))
    for file in CSV_FILES:
        write_whole(folder / file, csv_text(file, [own, *others]))
    write_whole(folder / PAGE, _page(name, own, others))


def _page(name: str, own: Trial, others: Sequence[Trial]) -> str:
    own_pieces = pieces(Radio.of(own.scenario))
    return fill_page(
        Path(__file__).parent / "templates" / PAGE,
        name,
        trial=own,
        failures=failures_of(own),
        warnings=warnings_of(own),
        colours={method: figures.STYLES[method]["color"] for method in METHODS},
        table=method_table([own]),
        forecast_method=FORECAST_METHOD,
        figures=figures,
        fields=len(others),
        fields_table=method_table(others) if others else [],
        verdicts=judge(others),
        pieces=own_pieces,
        broken=sum(pieces(Radio.of(trial.scenario)) > own_pieces for trial in others),
        most_draws=MOST_DRAWS,
    )


def failures_of(trial: Trial) -> list[str]:
    """A sentence for each method that left a sensor silent."""
    sensors = counted(len(trial.scenario.ids), "sensor")
    return [
        f"FAILED with {method}: no data from {len(silent):,} of {sensors}: {abbreviate(silent)}."
        for method, outcome in trial.outcomes.items()
        if (silent := outcome.summary["silent"])
    ]


def warnings_of(trial: Trial) -> list[str]:
    """The missions' warnings, each given once with the methods that raised it."""
    methods: dict[str, list[str]] = {}
    for method, outcome in trial.outcomes.items():
        texts = outcome.summary["warnings"][:3]
        if gaps := with_gaps(outcome.summary):
            texts.append(f"Nothing was delivered for some period from: {abbreviate(gaps)}.")
        for text in texts:
            methods.setdefault(text, []).append(method)
    return [f"{', '.join(names)}: {text}" for text, names in methods.items()]
