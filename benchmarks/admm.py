"""Rounds, quality and cost of distributed ADMM, against the central optimum of each period.

    python benchmarks/admm.py [--methods mdg-eh,best] [--periods 3] [SCENARIO ...]

A scenario is a name in config/ or a path. Each is planned with the coordinator's central warm
start and without it, and then run as missions on --fields random fields. Prints a Markdown table,
and fails if a target is missed with the central start, which is the default.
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

from mdg_ros.analysis.summary import summarise
from mdg_ros.evaluation.layouts import random_field
from mdg_ros.planning.period import METHODS, PeriodPlanner
from mdg_ros.planning.planner import make_plan
from mdg_ros.planning.rates.admm.coordinator import Coordinator
from mdg_ros.planning.rates.admm.in_process import RateSolver, Solution
from mdg_ros.planning.rates.admm.window_step import with_pass_allowances
from mdg_ros.planning.rates.central import optimal_kbps
from mdg_ros.planning.rates.problem import RateProblem
from mdg_ros.planning.score import fair_rate_kbps
from mdg_ros.scenario.load import load_scenario
from mdg_ros.simulation import Simulation

CONFIG = Path(__file__).parents[1] / "config"
COLD_TARGETS = {"paper": 30, "short": 100, "relay": 100}
WARM_TARGET, MISSION_TARGET, QUALITY_TARGET = 10, 5, 0.99


@dataclass(frozen=True)
class Period:
    solution: Solution
    of_optimal: float
    of_budget: float
    cpu_s: float


class Enough(Exception):
    """Ends a plan early."""


def closed_loop(path: Path, fields: int) -> list[float]:
    """The median rounds of the later periods, in `mdg-eh` missions on random fields like this."""
    scenario = load_scenario(path, ["method=mdg-eh"])
    logs = (Simulation(random_field(scenario, 101 + n)).run() for n in range(fields))
    return [median(summarise(log)["admm_rounds"][1:]) for log in logs]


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
            of_budget = solution.cost.radio_j / problem.budget_j.sum()
            periods.append(Period(solution, quality, of_budget, cpu_s))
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
        plan = make_plan(scenario)
        return f"{plan.fair_share:.3f} | {len(plan.silent)} | {plan.oldest_s / 3600:.2f}", periods
    return "- | - | -", periods


def main() -> int:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("scenarios", nargs="*", default=list(COLD_TARGETS))
    parser.add_argument("--methods", default="mdg-eh,mdg-eh-h,wang,best")
    parser.add_argument("--periods", type=int)
    parser.add_argument("--fields", type=int, default=3)
    args = parser.parse_args()
    print(
        "| Scenario | Method | Central start | Fair share | Silent | Oldest h | Periods that relay "
        "| Cold rounds | Later, median | Later, most | Of optimal, worst "
        "| kB a period | Of the budgets | CPU s, cold | CPU s, later |\n" + "|---" * 15 + "|"
    )
    missed = []
    for name in args.scenarios:
        path = Path(name) if name.endswith(".yaml") else CONFIG / f"{name}.yaml"
        for method, central_start in product(args.methods.split(","), (True, False)):
            score, periods = measure(path, method, args.periods, central_start)
            relaying = sum(len(period.solution.flows.kbps) > 0 for period in periods)
            cold, later = periods[0], periods[1:] or periods
            rounds = [period.solution.rounds for period in later]
            worst = min(period.of_optimal for period in periods)
            print(
                f"| {path.stem} | `{method}` | {'yes' if central_start else 'no'} | {score} "
                f"| {relaying} | {cold.solution.rounds} | {median(rounds):g} "
                f"| {max(rounds)} | {worst:.4f} "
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
    for name in {"short", "relay"} & set(args.scenarios):
        medians = closed_loop(CONFIG / f"{name}.yaml", args.fields)
        print(f"\nMissions on fields like {name}: medians of {medians} rounds in later periods")
        missed += [f"missions like {name}"] * (max(medians, default=0) > MISSION_TARGET)
    if missed:
        print("\nMissed a target:", ", ".join(missed))
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
