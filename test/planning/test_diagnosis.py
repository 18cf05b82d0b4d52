import pytest
from scenario_files import make

from mdg_ros.planning.diagnosis import diagnose

# The vehicle comes within range of this one after 75 m.
FAR = [{"id": "far", "x": 100, "y": 0}]


@pytest.mark.parametrize(
    ("changes", "limit"),
    [
        ({}, "sun"),
        ({"mission": {"travel_budget_m": 200}}, "travel"),
        ({"mission": {"travel_budget_m": 0}}, "travel"),
        ({"vehicle": {"endurance_s": 100}}, "time"),
        ({"radio": {"rate_kbps": 0.5}}, "radio"),
        ({"sensor": {"buffer_kbit": 100}}, "buffer"),
    ],
)
def test_the_scarcest_thing_is_named(changes, limit):
    diagnosis = diagnose(make(sensors=FAR, **changes))
    assert diagnosis.limit == limit
    assert diagnosis.demands["travel"].needed == pytest.approx(150, rel=0.01)
    assert diagnosis.sun_kbps == pytest.approx(200e-5 / 2.2e-3)


def test_sensors_that_no_plan_can_serve_are_named_with_the_reason():
    spots = {"near": (10, 0), "relayed": (30, 0), "remote": (0, 900), "walled": (-200, 0)}
    sensors = [{"id": name, "x": x, "y": y} for name, (x, y) in spots.items()]
    diagnosis = diagnose(
        make(
            sensors=[*sensors, {"id": "dark", "x": 0, "y": 5, "shade": 1}],
            sensor={"initial_j": 0, "neutral_j": 0},
            boundary=[[-50, -50], [2, -50], [2, 1000], [-50, 1000]],
        )
    )
    assert {name: why.split()[0] for name, why in diagnosis.cut_off.items()} == {
        "dark": "no",
        "walled": "walled",
        "remote": "beyond",
    }
    assert diagnosis.groups == 3
