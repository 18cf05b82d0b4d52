"""Small scenarios, and files for them, written for each test."""

import math

from mdg_ros.scenario.load import scenario_from_dict

COOK = {"lat": 46.7815, "lon": -117.083}


def document(**changes):
    """Two sensors for two hours. A section's changes are merged in, except the sun's."""
    base = {
        "sensors": [{"id": "a", "x": 10, "y": 0}, {"id": "b", "x": 30, "y": 0, "shade": 0.5}],
        "depot": [0, 0],
        "mission": {"periods": 2, "period_s": 3600, "travel_budget_m": 400},
        "vehicle": {"speed_mps": 1},
        "radio": {"range_m": 25, "rate_kbps": 250, "tx_j_per_kbit": 2e-4, "rx_j_per_kbit": 2e-4},
        "sensor": {"sense_j_per_kbit": 2e-3, "battery_j": 100, "panel_m2": 1e-4, "efficiency": 0.1},
        "solar": {"irradiance_w_m2": [100, 300]},
    }
    merged = ("mission", "vehicle", "radio", "sensor")
    return base | {key: base[key] | new if key in merged else new for key, new in changes.items()}


def make(**changes):
    return scenario_from_dict(document(**changes))


def written(folder, content, name="input.txt"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return str(path)


def daylight_w_m2(hour):
    """A day that is dark from 18:00 to 06:00."""
    return round(max(600 * math.sin(math.pi * (hour % 24 - 6) / 12), 0.0), 1)
