"""A first scenario for a file of sensors, as commented YAML."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.scenario.geo import LocalFrame
from mdg_ros.scenario.readers.sensors import SensorFile
from mdg_ros.scenario.readers.yaml_io import dump_yaml
from mdg_ros.scenario.values import LatLon

_HEADING = """# A first scenario. `mdg inspect` explains it, and `mdg simulate` runs it.
# Units are metres, seconds, joules and kbit. Hardware figures are examples.
"""
_NOTES = {
    "sensors": "paths are relative to this file",
    "depot": "where tours start and end; a guess, at the middle of the field",
    "mission.period_s": "budgets and rates are set once a period",
    "mission.max_age_s": "the longest that data may wait; sorties take turns to keep to it",
    "mission.travel_budget_m": "for all tours together",
    "radio.range_m": "a guess from the sensors' spacing: put in what you measured",
    "radio.tx_j_per_kbit": "energy to send",
    "radio.rx_j_per_kbit": "energy to receive",
    "radio.reach": "sensors hear only the vehicle and each other; `always` needs a side channel",
    "sensor.battery_j": "it starts half full, and is to end so",
    "sensor.efficiency": "from sunlight to battery",
    "solar.clear_sky": "a cloudless sky over the field; replace it with a file",
    "solar.irradiance_w_m2": "a made-up day; replace it with a file",
}
_SUGGESTIONS = {
    "mission": [
        "hours: [8, 18]  # tours only at these hours of the day",
        "max_age_s: 21600  # rounds of sorties, in place of a tour after each period",
    ],
    "vehicle": [
        "altitude_m: 20  # for a drone",
        "endurance_s: 1200  # the longest tour",
        "recharge_s: 1800  # at the depot, after each",
        "clearance_m: 2  # from obstacles",
    ],
    "radio": [
        "preset: lora-sf7  # or cc2500, 802.15.4, esp-now; it fills in the figures you remove",
        "duty_cycle: 0.01  # the share of an hour that a sensor may transmit: LoRa in Europe",
        "coverage: survey/coverage.csv  # from `mdg survey`, or an earlier run's radio/ folder",
        "links: survey/links.csv  # from,to,delivery",
    ],
    "sensor": ["idle_w: 3e-5  # sleep power", "buffer_kbit: 8000"],
    "solar": [
        "file: sun.csv  # MIDC, TMY3, EPW, NSRDB, PVGIS, SURFRAD, or time and irradiance",
        "forecast: learned  # from the past alone",
    ],
    "": [
        "obstacles: buildings.geojson  # or a shapefile, GeoPackage, KML, or rings of [x, y]",
        "boundary: field.kml  # the same, a QGroundControl fence, or a Nav2 map",
        "terrain: heights.tif  # a GeoTIFF; without it the ground is taken as flat",
        "world: {shadowing_db: 4}  # rehearse with a made-up, uneven radio",
    ],
}


def template_document(sensors_path: str, found: SensorFile, year: int) -> dict[str, Any]:
    """Twelve hours of the paper's hardware, with a depot and a radio range that suit the field."""
    xy = found.positions
    middle = np.quantile(xy, 0.5, axis=0, method="lower").tolist()
    depot: Any = [round(value, 1) for value in middle]
    solar: dict[str, Any] = {
        "irradiance_w_m2": [round(600 * math.sin(math.pi * (h + 0.5) / 12)) for h in range(12)],
        "start": "06:00",
    }
    if found.in_degrees:
        # Clamp swapped or invalid degrees, so that loading is reached and reports the mistake.
        lon, lat = middle[::-1] if abs(middle[1]) > 90 else middle
        lat, lon = min(max(lat, -90), 90), (lon + 180) % 360 - 180
        depot = {"lat": round(lat, 6), "lon": round(lon, 6)}
        xy = np.c_[LocalFrame(LatLon(**depot)).to_xy(xy[:, 1], xy[:, 0])]
        solar = {"clear_sky": True, "start": f"{year}-03-21 06:00"}
    return {
        "sensors": sensors_path,
        "depot": depot,
        "mission": {"periods": 12, "period_s": 3600, "travel_budget_m": 0},
        "vehicle": {"speed_mps": 1},
        "radio": {
            "range_m": _range_m(xy),
            "rate_kbps": 250,
            "tx_j_per_kbit": 0.00024,
            "rx_j_per_kbit": 0.00024,
            "reach": "by_contact",
        },
        "sensor": {
            "sense_j_per_kbit": 0.002,
            "battery_j": 108,
            "panel_m2": 1e-4,
            "efficiency": 0.1,
        },
        "solar": solar,
    }


def commented(document: dict[str, Any]) -> str:
    return _HEADING + "".join(f"{line}\n" for line in _lines(document, ""))


def _lines(values: dict[str, Any], section: str) -> Iterator[str]:
    indent = "  " if section else ""
    for key, value in values.items():
        if value is None and key != "periods":
            continue
        if not section and isinstance(value, dict) and key not in ("depot", "origin"):
            yield from ("", f"{key}:", *_lines(value, key))
            continue
        note = _NOTES.get(f"{section}.{key}".lstrip("."))
        yield f"{indent}{key}: {_inline_yaml(value)}" + (f"  # {note}" if note else "")
    suggestions = [
        line for line in _SUGGESTIONS.get(section, []) if line.split(":")[0] not in values
    ]
    yield from [""] * (not section) + [f"{indent}# {line}" for line in suggestions]


def _inline_yaml(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "{" + ", ".join(f"{key}: {_inline_yaml(inner)}" for key, inner in value.items()) + "}"
        )
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline_yaml, value)) + "]"
    plain = isinstance(value, str) and value.isprintable() and value.replace(".", "", 1).isdecimal()
    plain = plain or dump_yaml([value]) == f"[{value}]\n"
    return str(value) if plain else json.dumps(value, ensure_ascii=False)


def _range_m(xy: Floats) -> int:
    """A radio range that gives nine sensors in ten at least four neighbours."""
    from scipy.spatial import cKDTree

    spots = np.unique(xy[np.isfinite(xy).all(axis=1)], axis=0)
    if len(spots) < 5:
        return 30
    return max(math.ceil(np.quantile(cKDTree(spots).query(spots, k=5)[0][:, -1], 0.9)), 2)
