"""The tour planner behind each method's name."""

from __future__ import annotations

from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.tours.paper.planner import PaperPlanner
from mdg_ros.planning.tours.tour import TourPlanner


def tour_planner(
    method: str, field: FieldModel, seed: int, seconds: float | None = None
) -> TourPlanner:
    """`seconds` is the whole mission's search time; without it, a seed always gives one tour."""
    if method != "best":
        return PaperPlanner(field, in_passing=method != "wang")
    from mdg_ros.planning.tours.best.planner import BestPlanner

    return BestPlanner(field, seed, seconds)
