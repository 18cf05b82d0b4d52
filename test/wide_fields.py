"""Fields that one tour cannot serve, and checks on the sorties that serve them."""

import math

import numpy as np
import shapely
from builders import small_document

from mdg_ros.planning.geometry.route import Route
from mdg_ros.scenario.load import scenario_from_dict

AGE_S = 1800
# Four sensors that cannot relay, too far apart for one sortie of 3 km.
CORNERS = [
    {"id": name, "x": x, "y": y, "shade": shade}
    for name, x, y, shade in [
        ("nw", -800, 500, 0.0),
        ("sw", -800, -500, 0.2),
        ("ne", 800, 500, 0.4),
        ("se", 800, -500, 0.1),
    ]
]
TWO = [{"name": "west", "depot": [-200, 0]}, {"name": "east", "depot": [200, 0]}]


def wide_document(**changes):
    document = small_document(
        method="best",
        sensors=CORNERS,
        mission={"periods": 8, "travel_budget_m": 60_000, "max_age_s": AGE_S},
        vehicle={"speed_mps": 10, "altitude_m": 20, "endurance_s": 330, "recharge_s": 120},
        radio={"range_m": 160},
        solar={"irradiance_w_m2": [400.0] * 300},
    )
    for key, value in changes.items():
        merges = isinstance(value, dict) and isinstance(document.get(key), dict)
        document[key] = document[key] | value if merges else value
    return document


def wide_scenario(**changes):
    return scenario_from_dict(wide_document(**changes))


def scattered(count, side_m, seed):
    places = np.random.default_rng(seed).uniform(-side_m / 2, side_m / 2, (count, 2))
    return [{"id": f"s{i}", "x": x, "y": y} for i, (x, y) in enumerate(places.tolist())]


def assert_flyable(scenario, sorties):
    """Each is closed at its depot, on free ground, within its vehicle's limits and the travel."""
    ready_s = {}
    assert sorties
    for sortie in sorties:
        own = scenario.vehicles.get(sortie.vehicle, scenario)
        vehicle, route = own.settings.vehicle, Route(sortie.route)
        out_s = sortie.returns_at_s - sortie.leaves_at_s
        assert np.allclose(route.points[[0, -1]], own.depot)
        assert route.length_m <= 1.01 * vehicle.speed_mps * out_s
        assert out_s <= (vehicle.endurance_s or math.inf) + 1e-6
        assert sortie.leaves_at_s >= ready_s.get(sortie.vehicle, 0) - 1e-6
        ready_s[sortie.vehicle] = sortie.returns_at_s + (vehicle.recharge_s or 0)
        for obstacle in scenario.obstacles:
            assert shapely.LineString(route.points).distance(obstacle) > vehicle.clearance_m - 0.2
        reach_m = math.sqrt(own.settings.radio.range_m**2 - vehicle.altitude_m**2) + 1e-3
        spans = [(s.at_m, s.at_m, s) for s in sortie.stops]
        for from_m, to_m, contact in spans + [(p.from_m, p.to_m, p) for p in sortie.passes]:
            places = scenario.xy[[scenario.index[name] for name in contact.uploads_kbit]]
            ends = route.at([from_m, to_m])
            assert (
                sortie.cut_short or np.linalg.norm(places[:, None] - ends, axis=2).max() <= reach_m
            )
    allowed_m = scenario.settings.mission.travel_budget_m or math.inf
    assert sum(Route(sortie.route).length_m for sortie in sorties) <= 1.001 * allowed_m
