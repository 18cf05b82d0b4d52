"""The claims of the paper's section V, each as one number that any field yields."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf, nan
from typing import Any

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.evaluation.trials import Outcome, Trial, ratio
from mdg_ros.planning.field import FieldModel

Measure = Callable[[Trial], float]
_EH, _HEURISTIC, _WANG = "mdg-eh", "mdg-eh-h", "wang"


@dataclass(frozen=True)
class Claim:
    figure: int
    """The number of the paper's figure that makes the claim."""
    says: str
    measured_as: str
    measure: Measure
    """It gives NaN on a field that cannot test the claim."""
    least: float = -inf
    most: float = inf
    """The claim holds from `least` to `most`: our reading, which allows for ADMM's 1% tolerance."""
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
    """The measure on each field where it is defined."""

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
    table = np.array([[claim.measure(trial) for trial in trials] for claim in CLAIMS], float)
    return [Verdict(claim, row[np.isfinite(row)]) for claim, row in zip(CLAIMS, table, strict=True)]


CLAIMS: list[Claim] = []


def _claim(figure: int, says: str, **condition: Any) -> Callable[[Measure], Measure]:
    """Add a measure to CLAIMS. Its docstring tells the page's reader what is measured."""

    def add(measure: Measure) -> Measure:
        CLAIMS.append(Claim(figure, says, measure.__doc__ or "", measure, **condition))
        return measure

    return add


def _versus(trial: Trial, above: str, below: str, pick: Callable[[Outcome], float]) -> float:
    return ratio(pick(trial.outcomes[above]), pick(trial.outcomes[below]))


def _of_neutral(trial: Trial, level_j: float) -> float:
    return ratio(level_j, trial.scenario.hardware.neutral_j.mean())


@_claim(9, "MDG-EH is highest, and MDG-EH-h close to it", least=0.97, most=1.01)
def _heuristic_share(trial: Trial) -> float:
    """Fair share, mdg-eh-h over mdg-eh"""
    return _versus(trial, _HEURISTIC, _EH, lambda o: o.summary["fair_share"])


@_claim(9, "MDG-EH-h beats Wang", least=1.01)
def _share_over_wang(trial: Trial) -> float:
    """Fair share, mdg-eh-h over wang"""
    return _versus(trial, _HEURISTIC, _WANG, lambda o: o.summary["fair_share"])


@_claim(9, "Utility is finite, so every sensor is heard", most=0, form=".0f")
def _silent(trial: Trial) -> float:
    """Silent sensors, in the worst of the paper's methods"""
    return max(len(trial.outcomes[m].summary["silent"]) for m in (_EH, _HEURISTIC, _WANG))


@_claim(14, "Uploading in passing cuts the delay, read as the data's age", most=0.99)
def _oldest(trial: Trial) -> float:
    """Oldest data, mdg-eh over wang"""
    return _versus(trial, _EH, _WANG, lambda o: o.summary["oldest_s"])


@_claim(9, "Utility is even through the day", least=0.8)
def _evenness(trial: Trial) -> float:
    """Worst period's fair rate over the best's, in the least even method"""
    rates = (trial.outcomes[m].series["fair_rate_kbps"] for m in (_EH, _HEURISTIC, _WANG))
    return float(np.min([ratio(kbps.min(), kbps.max()) for kbps in rates]))


@_claim(10, "MDG-EH has more aggregation nodes than Wang", least=1.01)
def _aggregation_nodes(trial: Trial) -> float:
    """Their number, mdg-eh over wang"""
    return _versus(trial, _EH, _WANG, lambda o: o.mean("aggregation_nodes"))


@_claim(10, "Utility follows the number of aggregation nodes", least=0.5, form=".2f")
def _follows_nodes(trial: Trial) -> float:
    """Its correlation with the fair rate over the periods, in wang"""
    nodes, kbps = (trial.outcomes[_WANG].series[k] for k in ("aggregation_nodes", "fair_rate_kbps"))
    return float(np.corrcoef(nodes, kbps)[0, 1]) if np.ptp(nodes) and np.ptp(kbps) else nan


@_claim(11, "Gathering takes much longer than moving", least=1.0)
def _waiting(trial: Trial) -> float:
    """Waiting over moving time, in mdg-eh"""
    return ratio(trial.outcomes[_EH].total("waiting_s"), trial.outcomes[_EH].total("moving_s"))


@_claim(11, "MDG-EH-h's tours take less time", most=0.99)
def _tour_time(trial: Trial) -> float:
    """Tour time, mdg-eh-h over mdg-eh"""
    return _versus(trial, _HEURISTIC, _EH, lambda o: o.total("moving_s") + o.total("waiting_s"))


@_claim(11, "Spending each harvest at once would overrun the period", least=1.0)
def _tour_at_peak_sun(trial: Trial) -> float:
    """Moving plus airtime at peak sun, over the period (calculated)"""
    # An upper estimate: nothing is spent on relaying, and nothing is uploaded in passing.
    field, moving_s = FieldModel.of(trial.scenario), trial.outcomes[_EH].series["moving_s"]
    peak_kbps = field.direct_kbps(trial.scenario.harvest_j(0, len(moving_s))).sum(axis=1).max()
    return float(peak_kbps / field.costs.radio_kbps + moving_s.max() / field.period_s)


@_claim(12, "Budgets rise as unused energy carries over", least=1.01)
def _budget_rise(trial: Trial) -> float:
    """Highest mean budget over the first, in mdg-eh"""
    budget_j = trial.outcomes[_EH].series["budget_j"]
    return ratio(budget_j.max(), budget_j[0])


@_claim(12, "MDG-EH uses more energy than Wang", least=1.01)
def _energy_used(trial: Trial) -> float:
    """Energy used, mdg-eh over wang"""
    return _versus(trial, _EH, _WANG, lambda o: o.total("spent_j"))


@_claim(12, "MDG-EH uses more of its budgets than Wang", least=1.01)
def _budget_used(trial: Trial) -> float:
    """Share used, mdg-eh over wang"""
    return _versus(trial, _EH, _WANG, lambda o: ratio(o.total("spent_j"), o.total("budget_j")))


@_claim(13, "MDG-EH's batteries end neutral", least=0.99, most=1.01)
def _final_level(trial: Trial) -> float:
    """Mean final level over the neutral level"""
    return _of_neutral(trial, trial.outcomes[_EH].final_battery_j)


@_claim(13, "MDG-EH-h's batteries end close to neutral", least=0.95, most=1.05)
def _heuristic_final_level(trial: Trial) -> float:
    """Mean final level over the neutral level"""
    return _of_neutral(trial, trial.outcomes[_HEURISTIC].final_battery_j)


@_claim(13, "MDG-EH's batteries average near neutral", least=0.95, most=1.05)
def _mean_level(trial: Trial) -> float:
    """Mean level of all periods over the neutral level"""
    return _of_neutral(trial, trial.outcomes[_EH].mean("battery_j"))


@_claim(13, "Wang's batteries end further from neutral", least=0.01)
def _wang_final_gap(trial: Trial) -> float:
    """Its gap less mdg-eh's, over the neutral level"""
    wang = _of_neutral(trial, trial.outcomes[_WANG].final_battery_j)
    return abs(wang - 1) - abs(_final_level(trial) - 1)


@_claim(14, "ADMM converges within dozens of rounds", most=60, form=".0f")
def _rounds(trial: Trial) -> float:
    """Rounds from a cold start, the more of mdg-eh and mdg-eh-h, where sensors relay"""
    return float(np.max([trial.outcomes[m].cold_rounds for m in (_EH, _HEURISTIC)]))


@_claim(14, "MDG-EH-h converges 62% faster", least=0.4)
def _rounds_saved(trial: Trial) -> float:
    """Rounds saved from a cold start, where sensors relay"""
    return 1 - _versus(trial, _HEURISTIC, _EH, lambda o: o.cold_rounds)


@_claim(14, "Flows to the moving sink are much lower than between sensors", most=0.5)
def _passing_share(trial: Trial) -> float:
    """Their share of both totals, in mdg-eh's first period"""
    if (first := trial.outcomes[_EH].first) is None:
        return nan
    passing_kbit = sum(c.kbit.sum() for c in first.rates.contacts if not c.wait_s)
    relayed_kbit = first.rates.kbps.sum() * trial.scenario.settings.mission.period_s
    return ratio(passing_kbit, passing_kbit + relayed_kbit)


@_claim(14, "Uploading in passing cuts the delay, read as waiting", most=0.9)
def _waiting_per_kbit(trial: Trial) -> float:
    """Waiting for each kbit, mdg-eh over wang"""
    waiting = _versus(trial, _EH, _WANG, lambda o: o.total("waiting_s"))
    return ratio(waiting, _versus(trial, _EH, _WANG, lambda o: o.summary["delivered_kbit"]))


def _forecast_claims(error: float, loss: float) -> list[Claim]:
    """The paper does not define its loss, so there is a claim for each of two readings."""
    says, band = f"A {error:.0%} overestimate costs {loss:.1%}", (loss * 2 / 3, loss * 4 / 3)
    lost = "Fair share lost against an exact forecast"
    dropped = "Fair rate that a plan made once promises, and the mission does not deliver"
    return [
        Claim(16, says, lost, lambda t: t.loss(error), *band),
        Claim(16, f"{says}, read as data dropped", dropped, lambda t: t.shortfall(error), *band),
    ]


CLAIMS += [*_forecast_claims(0.1, 0.081), *_forecast_claims(0.2, 0.153)]
