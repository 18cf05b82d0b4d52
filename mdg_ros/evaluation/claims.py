"""The claims of the paper's section V, each as one number that any field yields."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf, nan

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.evaluation.outcome import Outcome, Trial, ratio
from mdg_ros.planning.field import FieldModel

Measure = Callable[[Trial], float]
_EH, _HEURISTIC, _WANG = "mdg-eh", "mdg-eh-h", "wang"


@dataclass(frozen=True)
class Claim:
    figure: int
    """The paper's."""
    says: str
    measured_as: str
    measure: Measure
    """NaN where a field cannot tell."""
    least: float = -inf
    most: float = inf
    """It holds between these. They are our reading, and leave ADMM its tolerance of 1%."""
    form: str = ".1%"

    def shown(self, value: float) -> str:
        text = format(value, self.form)
        return text if text.strip("-0.%") else text.removeprefix("-")  # no "-0.0%"

    @property
    def condition(self) -> str:
        least, most = (self.shown(v).replace(".0%", "%") for v in (self.least, self.most))
        if self.most == inf:
            return f"at least {least}"
        return f"at most {most}" if self.least == -inf else f"{least} to {most}"


@dataclass(frozen=True, eq=False)
class Verdict:
    claim: Claim
    values: Floats
    """Of the fields that can tell."""

    @property
    def held(self) -> int:
        return int(((self.claim.least <= self.values) & (self.values <= self.claim.most)).sum())

    @property
    def measured(self) -> str:
        """The mean, and the range unless all fields agree."""
        if not len(self.values):
            return "no field can tell"
        mean, low, high = (
            self.claim.shown(float(f(self.values))) for f in (np.mean, np.min, np.max)
        )
        return mean if low == high else f"{mean} ({low} to {high})"


def judge(trials: Sequence[Trial]) -> list[Verdict]:
    tables = (np.array([claim.measure(trial) for trial in trials], float) for claim in CLAIMS)
    return [
        Verdict(c, values[np.isfinite(values)]) for c, values in zip(CLAIMS, tables, strict=True)
    ]


def _over(above: str, below: str, pick: Callable[[Outcome], float]) -> Measure:
    return lambda trial: ratio(pick(trial.outcomes[above]), pick(trial.outcomes[below]))


def _fair_rates(above: str, below: str) -> Measure:
    """Starving the weakest sensor raises a fair rate, so unequal starvation cannot be judged."""

    def measure(trial: Trial) -> float:
        one, other = trial.outcomes[above], trial.outcomes[below]
        is_even = one.total("starved") == other.total("starved")
        return ratio(one.fair_rate_kbps, other.fair_rate_kbps) if is_even else nan

    return measure


def _of(method: str, pick: Callable[[Outcome], float]) -> Measure:
    return lambda trial: pick(trial.outcomes[method])


def _evenness(trial: Trial) -> float:
    rates = (trial.outcomes[m].series["fair_rate_kbps"] for m in (_EH, _HEURISTIC, _WANG))
    return float(np.min([ratio(kbps.min(), kbps.max()) for kbps in rates]))


def _follows_nodes(outcome: Outcome) -> float:
    nodes, kbps = outcome.series["aggregation_nodes"], outcome.series["fair_rate_kbps"]
    return float(np.corrcoef(nodes, kbps)[0, 1]) if np.ptp(nodes) and np.ptp(kbps) else nan


def _tour_s(outcome: Outcome) -> float:
    return outcome.total("moving_s") + outcome.total("waiting_s")


def _spendthrift_tour(trial: Trial) -> float:
    """An upper estimate: nothing is spent on relaying, and nothing is uploaded in passing."""
    field, outcome = FieldModel.of(trial.scenario), trial.outcomes[_EH]
    harvest_j = trial.scenario.harvest_j(0, len(outcome.series["moving_s"]))
    uploading = field.direct_kbps(harvest_j).sum(axis=1).max() / field.costs.radio_kbps
    return float(uploading + outcome.series["moving_s"].max() / field.period_s)


def _budget_rise(outcome: Outcome) -> float:
    return ratio(outcome.series["budget_j"].max(), outcome.series["budget_j"][0])


def _usage(outcome: Outcome) -> float:
    return ratio(outcome.total("spent_j"), outcome.total("budget_j"))


def _of_neutral(method: str, level_j: Callable[[Outcome], float]) -> Measure:
    return lambda t: ratio(level_j(t.outcomes[method]), t.scenario.hardware.neutral_j.mean())


def _nearer_neutral(trial: Trial) -> float:
    wang, eh = (_of_neutral(m, lambda o: o.final_battery_j)(trial) for m in (_WANG, _EH))
    return abs(wang - 1) - abs(eh - 1)


def _cold_rounds(outcome: Outcome) -> float:
    return outcome.first.rates.rounds if outcome.first else nan


def _passing_share(trial: Trial) -> float:
    if (first := trial.outcomes[_EH].first) is None:
        return nan
    passing_kbit = sum(c.kbit.sum() for c in first.rates.contacts if not c.wait_s)
    relayed_kbit = first.rates.kbps.sum() * trial.scenario.settings.mission.period_s
    return ratio(passing_kbit, passing_kbit + relayed_kbit)


def _waiting_per_kbit(outcome: Outcome) -> float:
    return ratio(outcome.total("waiting_s"), outcome.summary["delivered_kbit"])


def _forecast_claims(error: float, loss: float) -> tuple[Claim, Claim]:
    says, band = f"A {error:.0%} overestimate costs {loss:.1%}", (loss * 2 / 3, loss * 4 / 3)
    return (
        Claim(16, says, "Fair rate lost against an exact forecast", lambda t: t.loss(error), *band),
        Claim(
            16,
            f"{says}, read as planned data dropped",
            "Fair rate that a plan made once promises, and the mission does not deliver",
            lambda t: t.shortfall(error),
            *band,
        ),
    )


CLAIMS = (
    Claim(
        9,
        "Utility is even through the day",
        "Worst period's fair rate over the best's, in the least even method",
        _evenness,
        least=0.8,
    ),
    Claim(
        9,
        "MDG-EH is highest, and MDG-EH-h close to it",
        "Fair rate, mdg-eh-h over mdg-eh",
        _fair_rates(_HEURISTIC, _EH),
        least=0.97,
        most=1.01,
    ),
    Claim(
        9,
        "MDG-EH-h beats Wang",
        "Fair rate, mdg-eh-h over wang",
        _fair_rates(_HEURISTIC, _WANG),
        least=1.01,
    ),
    Claim(
        10,
        "MDG-EH has more aggregation nodes than Wang",
        "Their number, mdg-eh over wang",
        _over(_EH, _WANG, lambda o: o.mean("aggregation_nodes")),
        least=1.01,
    ),
    Claim(
        10,
        "Utility follows the number of aggregation nodes",
        "Its correlation with the fair rate over the periods, in wang",
        _of(_WANG, _follows_nodes),
        least=0.5,
        form=".2f",
    ),
    Claim(
        11,
        "Gathering takes much longer than moving",
        "Waiting over moving time, in mdg-eh",
        _of(_EH, lambda o: ratio(o.total("waiting_s"), o.total("moving_s"))),
        least=1.0,
    ),
    Claim(
        11,
        "MDG-EH-h's tours take less time",
        "Tour time, mdg-eh-h over mdg-eh",
        _over(_HEURISTIC, _EH, _tour_s),
        most=0.99,
    ),
    Claim(
        11,
        "Spending each harvest at once would overrun the period",
        "Moving plus airtime at peak sun, over the period (calculated)",
        _spendthrift_tour,
        least=1.0,
    ),
    Claim(
        12,
        "Budgets rise as unused energy carries over",
        "Highest mean budget over the first, in mdg-eh",
        _of(_EH, _budget_rise),
        least=1.01,
    ),
    Claim(
        12,
        "MDG-EH uses more energy than Wang",
        "Energy used, mdg-eh over wang",
        _over(_EH, _WANG, lambda o: o.total("spent_j")),
        least=1.01,
    ),
    Claim(
        12,
        "MDG-EH uses more of its budgets than Wang",
        "Share used, mdg-eh over wang",
        _over(_EH, _WANG, _usage),
        least=1.01,
    ),
    Claim(
        13,
        "MDG-EH's batteries end neutral",
        "Mean final level over the neutral level",
        _of_neutral(_EH, lambda o: o.final_battery_j),
        least=0.99,
        most=1.01,
    ),
    Claim(
        13,
        "MDG-EH-h's batteries end close to neutral",
        "Mean final level over the neutral level",
        _of_neutral(_HEURISTIC, lambda o: o.final_battery_j),
        least=0.95,
        most=1.05,
    ),
    Claim(
        13,
        "MDG-EH's batteries average near neutral",
        "Mean level of all periods over the neutral level",
        _of_neutral(_EH, lambda o: o.mean("battery_j")),
        least=0.95,
        most=1.05,
    ),
    Claim(
        13,
        "Wang's batteries end further from neutral",
        "Its gap less mdg-eh's, over the neutral level",
        _nearer_neutral,
        least=0.01,
    ),
    Claim(
        14,
        "ADMM converges within dozens of rounds",
        "Rounds from a cold start, the more of mdg-eh and mdg-eh-h",
        lambda t: float(np.max([_cold_rounds(t.outcomes[m]) for m in (_EH, _HEURISTIC)])),
        most=60,
        form=".0f",
    ),
    Claim(
        14,
        "MDG-EH-h converges 62% faster",
        "Rounds saved from a cold start",
        lambda t: 1 - _over(_HEURISTIC, _EH, _cold_rounds)(t),
        least=0.4,
    ),
    Claim(
        14,
        "Flows to the moving sink are much lower than between sensors",
        "Their share of both totals, in mdg-eh's first period",
        _passing_share,
        most=0.5,
    ),
    Claim(
        14,
        "Uploading in passing cuts the delay",
        "Waiting for each kbit, mdg-eh over wang",
        _over(_EH, _WANG, _waiting_per_kbit),
        most=0.9,
    ),
    *_forecast_claims(0.1, 0.081),
    *_forecast_claims(0.2, 0.153),
)
