"""The numbers of a comparison: the table of methods, and the CSV files."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mdg_ros.analysis.report.history import known_mean
from mdg_ros.evaluation.claims import CLAIMS
from mdg_ros.evaluation.trials import METHODS, Outcome, Trial
from mdg_ros.wording import text_cell

Row = dict[str, Any]

# The rows of the table of methods: the key in `summary.csv`, the title, and the number format.
_SHOWN = (
    ("fair_share", "Fair share", ".1%"),
    ("silent", "Silent sensors", ".4g"),
    ("oldest_s", "Oldest data (s)", ",.0f"),
    ("fair_rate_kbps", "Fair rate, zeros left out (kbit/s)", ".4g"),
    ("of_ceiling", "Of the ceiling, zeros left out", ".1%"),
    ("starved", "Starved sensors", ".4g"),
    ("starved_periods", "Starved sensor-periods", ",.0f"),
    ("delivered_kbit", "Delivered (kbit)", ",.0f"),
    ("lost_kbit", "Lost (kbit)", ",.0f"),
    ("brownouts", "Brownouts", ".4g"),
    ("aggregation_nodes", "Aggregation nodes, mean", ".1f"),
    ("travel_m", "Travel (m)", ",.0f"),
    ("moving_s", "Moving (s)", ",.0f"),
    ("waiting_s", "Waiting (s)", ",.0f"),
    ("final_battery_j", "Final battery, mean (J)", ",.1f"),
    ("relaying_periods", "Periods with relaying", ".4g"),
    ("admm_cold_rounds", "ADMM cold rounds, if it relays", ".3g"),
    ("admm_rounds", "ADMM rounds in all", ",.0f"),
    ("admm_messages", "ADMM messages", ",.0f"),
    ("admm_bytes", "ADMM bytes", ",.0f"),
    ("admm_radio_j", "ADMM radio energy (J)", ".3g"),
)


def method_table(trials: Sequence[Trial]) -> list[list[str]]:
    """Rows of a title and, for each of METHODS, the mean over these fields."""
    totals = [[_totals(trial.outcomes[method]) for trial in trials] for method in METHODS]
    rows = []
    for key, title, form in _SHOWN:
        means = known_mean(np.array([[one[key] for one in method] for method in totals], float))
        rows.append([title, *("-" if math.isnan(mean) else format(mean, form) for mean in means)])
    return rows


def csv_text(name: str, trials: Sequence[Trial]) -> str:
    """One of CSV_FILES. Its `field` column numbers the trials; 0 is the scenario's own field."""
    rows = [
        {"field": number, **row}
        for number, trial in enumerate(trials)
        for row in CSV_FILES[name](trial)
    ]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0] if rows else ["field"])
    writer.writerows(map(_cell, row.values()) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return text_cell(value)
    return "" if math.isnan(value) else value


def _totals(outcome: Outcome) -> Row:
    return {key: outcome.summary.get(key) for key, _, _ in _SHOWN} | {
        "silent": len(outcome.summary["silent"]),
        "starved": len(outcome.summary["starved"]),
        "starved_periods": outcome.total("starved"),
        "aggregation_nodes": outcome.mean("aggregation_nodes"),
        "moving_s": outcome.total("moving_s"),
        "waiting_s": outcome.total("waiting_s"),
        "final_battery_j": outcome.final_battery_j,
        "relaying_periods": np.count_nonzero(outcome.series["relayed_kbps"]),
        "admm_cold_rounds": outcome.cold_rounds,
        "admm_rounds": sum(outcome.summary["admm_rounds"]),
    }


def _rows_of(columns: Mapping[str, Iterable[Any]], **same: Any) -> Iterator[Row]:
    for values in zip(*columns.values(), strict=True):
        yield same | dict(zip(columns, values, strict=True))


def _summary(trial: Trial) -> Iterator[Row]:
    return ({"method": method, **_totals(outcome)} for method, outcome in trial.outcomes.items())


def _periods(trial: Trial) -> Iterator[Row]:
    for method, outcome in trial.outcomes.items():
        count = len(outcome.series["utility"])
        sun_w_m2 = trial.scenario.sun.mean_w_m2(0, count)
        columns = {"period": range(count), "irradiance_w_m2": sun_w_m2, **outcome.series}
        yield from _rows_of(columns, method=method)


def _convergence(trial: Trial) -> Iterator[Row]:
    for method, outcome in trial.outcomes.items():
        if first := outcome.first:
            columns: dict[str, Iterable[Any]] = {
                "round": range(1, first.rates.rounds + 1),
                "violation": first.rates.round_violation,
                "fair_rate_kbps": first.rates.round_fair_rate_kbps,
                "relayed_kbps": first.rates.round_relayed_kbps,
                "uploaded_kbps": first.rates.round_uploaded_kbps,
            }
            yield from _rows_of(columns, method=method, period=first.period)


def _forecast(trial: Trial) -> Iterator[Row]:
    for error, run in trial.overestimates.items():
        summary = run.outcome.summary
        yield {
            "method": summary["method"],
            "forecast_error": error,
            "fair_share": summary["fair_share"],
            "fair_rate_kbps": summary["fair_rate_kbps"],
            "loss": trial.loss(error),
            "promised_fair_rate_kbps": run.promised_fair_rate_kbps,
            "shortfall": trial.shortfall(error),
            "lost_kbit": summary["lost_kbit"],
            "brownouts": summary["brownouts"],
        }


def _sensors(trial: Trial) -> Iterator[Row]:
    scenario = trial.scenario
    starved = {method: set(o.summary["starved"]) for method, o in trial.outcomes.items()}
    for name, (x, y), shade in zip(scenario.ids, scenario.xy, scenario.shade, strict=True):
        under = " ".join(method for method, names in starved.items() if name in names)
        yield {"id": name, "x": x, "y": y, "shade": shade, "starved_under": under}


def _claims(trial: Trial) -> Iterator[Row]:
    for claim in CLAIMS:
        yield {
            "figure": claim.figure,
            "claim": claim.says,
            "measured_as": claim.measured_as,
            "holds_if": claim.condition,
            "value": claim.measure(trial),
        }


CSV_FILES = {
    "summary.csv": _summary,
    "periods.csv": _periods,
    "convergence.csv": _convergence,
    "forecast_error.csv": _forecast,
    "layouts.csv": _sensors,
    "claims.csv": _claims,
}
