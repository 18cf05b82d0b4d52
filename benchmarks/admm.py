"""Rounds, quality and cost of distributed ADMM, against the central optimum of each period.

    python benchmarks/admm.py [--methods mdg-eh,best] [--periods 3] [SCENARIO ...]

A scenario is a name in config/ or a path. Each is planned with the coordinator's central warm
start and without it. "Alone" is what that start achieves before any sensor has answered. Prints
a Markdown table, and fails if a target is missed with the central start, which is the default.
"""

from __future__ import annotations

import argparse
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from statistics import mean, median
from unittest.mock import patch

import numpy as np

from mdg_ros.analysis.summary import planned_oldest_s
from mdg_ros.planning.period import METHODS, PeriodPlanner
from mdg_ros.planning.planner import make_plan
from mdg_ros.planning.rates.admm.coordinator import Coordinator
from mdg_ros.planning.rates.admm.in_process import RateSolver, Solution
from mdg_ros.planning.rates.admm.warm_start import central_warm_start
from mdg_ros.planning.rates.admm.window_step import project_onto_windows, with_pass_allowances
from mdg_ros.planning.rates.central import optimal_kbps
from mdg_ros.planning.rates.problem import RateProblem
from mdg_ros.planning.rates.repair import allowances, refit_rates
from mdg_ros.planning.rates.scaled import ScaledProblem
from mdg_ros.planning.score import fair_rate_kbps
from mdg_ros.scenario.load import load_scenario

CONFIG = Path(__file__).parents[1] / "config"
COLD_TARGETS = {"paper": 30, "short": 100, "relay": 100}
WARM_TARGET, QUALITY_TARGET = 10, 0.99


@dataclass(frozen=True)
class Period:
    solution: Solution
    of_optimal: float
    alone_of_optimal: float
    of_budget: float
    cpu_s: float


class Enough(Exception):
    """Ends a plan early."""


def alone_kbps(problem: RateProblem) -> float:
    """The fair rate of the central warm start, once it is cut down to fit the tour's windows."""
    scaled = ScaledProblem(problem)
    traffic = central_warm_start(scaled).traffic
    sent = np.maximum(scaled.sent(traffic), traffic.rate)
    shares = project_onto_windows(scaled, traffic.upload, sent, scaled.limits.max_upload)
    fitted, _ = refit_rates(scaled, traffic, scaled.per_sensor(allowances(scaled, shares.pairs)))
    return fair_rate_kbps(fitted.rate * scaled.unit_kbps)


def measure(
    path: Path, method: str, count: int | None, central_start: bool
) -> tuple[str, list[Period]]:
    """The plan's score as table cells, and each period's figures."""
    periods: list[Period] = []
    solve = RateSolver.solve

    def watched(solver: RateSolver, problem: RateProblem) -> Solution:
        began_s = time.process_time()
        solution = solve(solver, problem)
        cpu_s = time.process_time() - began_s
        posed = with_pass_allowances(problem)[0] if method == "mdg-eh-h" else problem
        if best_kbps := fair_rate_kbps(optimal_kbps(posed)):
            quality = fair_rate_kbps(solution.flows.rate_kbps) / best_kbps
            alone = alone_kbps(posed) / best_kbps
            of_budget = solution.cost.radio_j / problem.budget_j.sum()
            periods.append(Period(solution, quality, alone, of_budget, cpu_s))
        if len(periods) == count:
            raise Enough
        return solution

    def coordinator(planner: PeriodPlanner) -> Coordinator:
        return Coordinator(METHODS[method].fixed_pass_shares, central_start=central_start)

    scenario = load_scenario(path, [f"method={method}"])
    with (
        patch.object(RateSolver, "solve", watched),
        patch.object(PeriodPlanner, "coordinator", coordinator),
        suppress(Enough),
    ):
        plan, settings = make_plan(scenario), scenario.settings
        oldest_s = planned_oldest_s(plan, settings.mission.period_s, settings.vehicle.speed_mps)
        return f"{plan.fair_share:.3f} | {len(plan.silent)} | {oldest_s / 3600:.2f}", periods
    return "- | - | -", periods


def main() -> int:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("scenarios", nargs="*", default=list(COLD_TARGETS))
    parser.add_argument("--methods", default="mdg-eh,mdg-eh-h,wang,best")
    parser.add_argument("--periods", type=int)
    args = parser.parse_args()
    print(
        "| Scenario | Method | Central start | Fair share | Silent | Oldest h | Periods that relay "
        "| Cold rounds | Later, median | Later, most | Of optimal, worst | Alone, median "
        "| Alone, worst | kB a period | Of the budgets | CPU s, cold | CPU s, later |\n"
        + "|---" * 17
        + "|"
    )
    missed = []
    for name in args.scenarios:
        path = Path(name) if name.endswith(".yaml") else CONFIG / f"{name}.yaml"
        for method, central_start in product(args.methods.split(","), (True, False)):
            score, periods = measure(path, method, args.periods, central_start)
            relaying = sum(len(period.solution.flows.kbps) > 0 for period in periods)
            alone = [period.alone_of_optimal for period in periods]
            cold, later = periods[0], periods[1:] or periods
            rounds = [period.solution.rounds for period in later]
            worst = min(period.of_optimal for period in periods)
            print(
                f"| {path.stem} | `{method}` | {'yes' if central_start else 'no'} | {score} "
                f"| {relaying} | {cold.solution.rounds} | {median(rounds):g} "
                f"| {max(rounds)} | {worst:.4f} | {median(alone):.4f} | {min(alone):.4f} "
                f"| {mean(period.solution.cost.bytes for period in periods) / 1000:.0f} "
                f"| {mean(period.of_budget for period in periods):.2%} | {cold.cpu_s:.2f} "
                f"| {mean(period.cpu_s for period in later):.2f} |",
                flush=True,
            )
            is_slow = name in COLD_TARGETS and (
                cold.solution.rounds > COLD_TARGETS[name] or median(rounds) > WARM_TARGET
            )
            if central_start and (is_slow or worst < QUALITY_TARGET):
                missed.append(f"{path.stem} with {method}")
    if missed:
        print("\nMissed a target:", ", ".join(missed))
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
