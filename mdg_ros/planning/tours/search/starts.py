"""Routes for the search to start from."""

from __future__ import annotations

import numpy as np

from mdg_ros.arrays import Bools, Floats
from mdg_ros.planning.route import Route
from mdg_ros.planning.tours.close_enough import shortest_tour
from mdg_ros.planning.tours.order import visiting_order
from mdg_ros.planning.tours.search.field import Draft, Field


def stay_home(field: Field) -> Draft:
    return field.draft(field.landscape.rows(np.array([field.site.depot] * 2)))


def scattered(field: Field, bound_m: float, rng: np.random.Generator) -> Draft:
    """A tour by places spread at random over the field, as many as fit."""
    landscape, depot = field.landscape, field.site.depot
    ground = landscape.ground
    doors = landscape.doors[field.active & landscape.audible]
    doors = doors[2 * np.linalg.norm(doors - depot, axis=1) <= bound_m]
    gap_m = np.linalg.norm(doors - depot, axis=1)
    places, points = depot[None], np.array([depot, depot])
    while gap_m.any():
        for _ in range(1 + len(places) // 4):
            door = doors[(gap_m * rng.random(len(doors)) ** 2).argmax()]
            places = np.vstack([places, door])
            gap_m = np.minimum(gap_m, np.linalg.norm(doors - door, axis=1))
        longer = ground.through(places[visiting_order(ground.distances_m(places, places))])[0]
        if Route(longer).length_m > bound_m:
            break
        points = longer
    return field.draft(landscape.rows(points))


def touching(field: Field, sensors: Bools, start: Route, effort: float, seed: int) -> Draft:
    """The shortest tour found that hears these sensors on open ground, then led round obstacles."""
    landscape, site = field.landscape, field.site
    centres = np.vstack([site.depot, site.xy[sensors]])
    radii_m = np.r_[0.0, np.full(len(centres) - 1, landscape.reach_m)]
    points = shortest_tour(centres, radii_m, seed=seed, effort=effort, start=start.points).route
    places: Floats = np.vstack([site.depot, landscape.ground.nearest(points[1:-1]), site.depot])
    return field.draft(landscape.rows(landscape.ground.through(places)[0]))
