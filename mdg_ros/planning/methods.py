"""The tour planner behind each method's name."""

from __future__ import annotations

from mdg_ros.planning.site import Site
from mdg_ros.planning.tour import TourPlanner
from mdg_ros.planning.tours.ranked import RankedPlanner


def tour_planner(method: str, site: Site, seed: int, seconds: float | None = None) -> TourPlanner:
    """`seconds` is the whole mission's search time; without it, a seed always gives one tour."""
    if method != "best":
        return RankedPlanner(site, in_passing=method != "wang")
    from mdg_ros.planning.tours.search.best import BestPlanner  # only this method needs numba

    return BestPlanner(site, seed, seconds)
