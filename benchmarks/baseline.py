"""Our `wang` beside a plain reading of the paper's steps, on random fields like config/paper.yaml.

    python benchmarks/baseline.py [--fields 20] [SCENARIO]

The plain one sets the budgets once, and drives one tour in every period. Fails if it ever wins.
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from mdg_ros.evaluation.layouts import random_field
from mdg_ros.planning.energy.budget import period_budget
from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.planner import make_plan
from mdg_ros.planning.rates.central import optimal_kbps
from mdg_ros.planning.rates.problem import RateProblem
from mdg_ros.planning.score import score
from mdg_ros.planning.tours.contacts import Window
from mdg_ros.planning.tours.tsp import visiting_order
from mdg_ros.scenario.load import load_scenario
from mdg_ros.scenario.model import Scenario

ADMM_TOLERANCE = 0.01


def plain_share(scenario: Scenario) -> float:
    field, harvest_j = FieldModel.of(scenario), scenario.harvest_j(0, scenario.periods)
    budget_j = period_budget(scenario, scenario.hardware.initial_j, harvest_j).budget_j
    ranking, stops = np.argsort(-budget_j, kind="stable"), []
    for count in range(1, len(ranking) + 1):
        nodes = ranking[:count]
        gaps_m = cdist(*[np.vstack([field.depot, field.xy[nodes]])] * 2)
        order = visiting_order(gaps_m)
        length_m = gaps_m[order[:-1], order[1:]].sum()
        if length_m > scenario.settings.mission.travel_budget_m / scenario.periods:
            break
        s_per_j = (field.period_s - length_m / field.speed_mps) / budget_j[nodes].sum()
        stops = [Window(0, 0, s_per_j * budget_j[i], np.array([i]), True) for i in nodes]
    rate_kbps = optimal_kbps(RateProblem(field, budget_j, stops))
    return score(scenario.ids, rate_kbps[None], field.direct_kbps(budget_j)[None]).fair_share


def main() -> int:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument(
        "scenario", nargs="?", default=Path(__file__).parents[1] / "config/paper.yaml"
    )
    parser.add_argument("--fields", type=int, default=20)
    args = parser.parse_args()
    scenario = load_scenario(args.scenario, ["method=wang"])
    fields = [random_field(scenario, 101 + n) for n in range(args.fields)]
    plain, ours = np.array([(plain_share(f), make_plan(f).fair_share) for f in fields]).T
    print(f"Mean fair share: {plain.mean():.3f} plain, and {ours.mean():.3f} ours.")
    print(f"Ours over plain: {(ours / plain).min():.3f} to {(ours / plain).max():.3f}.")
    return int((ours < (1 - ADMM_TOLERANCE) * plain).any())


if __name__ == "__main__":
    sys.exit(main())
