"""The length of one round, beside PyVRP's, under the same limit and in the same search time.

    pip install pyvrp
    python benchmarks/round_length.py [--seconds 10] [--seeds 3] [SCENARIO ...]

PyVRP routes through the sensors themselves. Each of its routes is then pulled tight to radio range
by our close-enough solver, in time that is not counted. Both may fly any number of routes from each
depot, none over 17.1 km. Without a scenario it reads `catchment` and `fleet` from beside MDG_DATA.
Fails unless ours is at least 5% shorter in the mean.
"""

from __future__ import annotations

import argparse
import os
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyvrp
import shapely
from pyvrp.stop import MaxRuntime

from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.geometry.route import Route
from mdg_ros.planning.sorties.search import shortest_trips
from mdg_ros.planning.tours.close_enough import shortest_tour
from mdg_ros.scenario.load import load_scenario

LIMIT_M, LEAST_GAIN = 17_100, 0.05


def depots_of(path: Path) -> dict[str, FieldModel]:
    """One vehicle like the scenario's `vehicle` at each depot."""
    scenario = load_scenario(path)
    field = FieldModel.of(scenario)
    field = replace(field, tour_limit_s=LIMIT_M / field.speed_mps)
    places = dict.fromkeys(tuple(own.depot) for own in scenario.vehicles.values())
    return {str(place): replace(field, depot=np.array(place)) for place in places}


def theirs(fleet: dict[str, FieldModel], seconds: float, seed: int) -> tuple[float, list[Route]]:
    """The length through the sensors, and the routes once they are pulled tight."""
    fields, model = list(fleet.values()), pyvrp.Model()
    xy, range_m = fields[0].xy, fields[0].radio.sink_range_m
    places = np.vstack([[field.depot for field in fields], xy])
    spots = [model.add_location(x, y) for x, y in places.tolist()]
    for depot in [model.add_depot(spot) for spot in spots[: len(fields)]]:
        model.add_vehicle_type(20, start_depot=depot, end_depot=depot, max_distance=LIMIT_M)
    for spot in spots[len(fields) :]:
        model.add_client(spot)
    for start, row_m in zip(spots, np.linalg.norm(places[:, None] - places, axis=2), strict=True):
        for end, distance_m in zip(spots, row_m.tolist(), strict=True):
            model.add_edge(start, end, round(distance_m))
    solution = model.solve(MaxRuntime(seconds), seed, display=False).best
    assert solution.is_feasible()
    tight = []
    for route in solution.routes():
        visited = [activity.idx for activity in route.schedule() if activity.is_client()]
        centres = np.vstack([places[route.start_depot()], xy[visited]])
        radii_m = np.append(0.0, np.full(len(visited), range_m))
        tight.append(Route(shortest_tour(centres, radii_m, start=centres).route))
    return solution.distance(), tight


def ours(fleet: dict[str, FieldModel], seconds: float, seed: int) -> list[Route]:
    count, rng = len(next(iter(fleet.values())).xy), np.random.default_rng(seed)
    trips = shortest_trips(fleet, np.arange(count), np.zeros(count), 1e9, rng, seconds=seconds)
    return [trip.route for trip in trips]


def checked_km(routes: list[Route], field: FieldModel) -> float:
    lines = shapely.MultiLineString([route.points for route in routes])
    assert lines.distance(shapely.points(field.xy)).max() <= field.radio.sink_range_m + 1e-6
    assert max(route.length_m for route in routes) <= LIMIT_M + 1
    return lines.length / 1000


def main() -> int:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("scenarios", nargs="*", type=Path)
    parser.add_argument("--seconds", type=float, default=10.0)
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    if not (paths := args.scenarios):
        folder = Path(os.environ.get("MDG_DATA") or sys.exit("set MDG_DATA")).parent / "scenarios"
        paths = [folder / "catchment.yaml", folder / "fleet.yaml"]
    print(
        "| Field | PyVRP, km | Pulled tight | Ours | Shorter by | Our seconds |\n"
        + "|---" * 6
        + "|"
    )
    gains = []
    for path in paths:
        fleet = depots_of(path)
        field, rows = next(iter(fleet.values())), []
        ours(fleet, 0.01, 0)  # compiles
        for seed in range(args.seeds):
            through_m, tight = theirs(fleet, args.seconds, seed)
            began_s = time.monotonic()
            routes = ours(fleet, 0.95 * args.seconds, seed)  # the rest is for pulling them tight
            spent_s = time.monotonic() - began_s
            rows.append(
                (through_m / 1000, checked_km(tight, field), checked_km(routes, field), spent_s)
            )
        *lengths_km, spent_s = np.array(rows).T
        gains.append(1 - lengths_km[2].mean() / lengths_km[1].mean())
        cells = " | ".join(f"{km.mean():.1f} ({km.min():.1f}-{km.max():.1f})" for km in lengths_km)
        print(f"| {path.stem} | {cells} | {gains[-1]:.1%} | {spent_s.max():.1f} |", flush=True)
    return int(min(gains) < LEAST_GAIN)


if __name__ == "__main__":
    sys.exit(main())
