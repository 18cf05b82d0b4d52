from __future__ import annotations

import json
import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mdg_ros.cli import options
from mdg_ros.cli.radio import radio_document, radio_lines
from mdg_ros.cli.sizing import size, sizing_lines
from mdg_ros.wording import abbreviate, counted

if TYPE_CHECKING:
    from mdg_ros.planning.diagnosis import Diagnosis
    from mdg_ros.scenario.model import Scenario

_MOST_RELAYS = 5
_NEEDS = {
    "travel": "to pass every sensor",
    "time": "to drive that far",
    "radio": "to upload it all",
    "buffer": "to hold a period's data",
}
_ADVICE = {
    "sun": "A tour can collect all that the sensors' energy pays for.",
    "travel": "Sensors off the tour must relay. Raise the mission's travel budget.",
    "time": "Sensors off the tour must relay. Raise the speed, the endurance or the period.",
    "radio": "The vehicle cannot hear it all. Raise radio.rate_kbps or the time that it is out.",
    "buffer": "Sensors cannot hold their data until a tour comes. Raise sensor.buffer_kbit.",
}
_NEEDS_IN_ROUNDS = {"time": "for the busiest vehicle, recharging included"}
_ADVICE_IN_ROUNDS = {
    "sun": "The sorties can collect all that the sensors' energy pays for.",
    "travel": "Sensors must relay, or data will be late. Raise the travel or mission.max_age_s.",
    "time": "Sensors must relay, or data will be late. Add a vehicle, or raise mission.max_age_s.",
}


def command(
    scenario_path: options.ScenarioPath,
    as_json: Annotated[bool, typer.Option("--json", help="For scripts, with every value.")] = False,
    overrides: options.SetOption = None,
) -> None:
    """Show what was understood, who is cut off, what limits the field, and the fleet it needs."""
    from mdg_ros.planning.diagnosis import diagnose
    from mdg_ros.planning.energy.budget import horizon

    scenario = options.read_scenario(scenario_path, overrides)
    diagnosis = diagnose(scenario)
    # A mission with no end shows the sun of its first planning horizon.
    sun_w_m2 = scenario.sun.mean_w_m2(0, scenario.periods or horizon(scenario, 0)).tolist()
    if as_json:
        sizing = {"sizing": asdict(size(scenario, diagnosis))}
        typer.echo(json.dumps(_as_document(scenario, diagnosis, sun_w_m2) | sizing))
        return
    for label, text in _as_lines(scenario, diagnosis, sun_w_m2):
        typer.echo(f"{label:<10}{text}")
    for label, text in sizing_lines(scenario, diagnosis, size(scenario, diagnosis)):
        typer.echo(f"{label:<10}{text}")


def _as_document(scenario: Scenario, diagnosis: Diagnosis, sun_w_m2: list[float]) -> dict[str, Any]:
    hardware = {key: values.tolist() for key, values in vars(scenario.hardware).items()}
    return {
        "sensors": [
            row.model_dump(include={"id", "x", "y", "shade"})
            | {key: values[i] for key, values in hardware.items() if math.isfinite(values[i])}
            for i, row in enumerate(scenario.settings.rows)
        ],
        "irradiance_w_m2": sun_w_m2,
        "periods": scenario.periods,
        **scenario.settings.model_dump(
            include={"depot", "fleet", "origin", "obstacles", "boundary"}
        ),
        **radio_document(scenario),
        "cut_off": diagnosis.cut_off,
        "critical_relays": diagnosis.critical_relays,
        "limit": diagnosis.limit,
        "demands": {name: asdict(demand) for name, demand in diagnosis.demands.items()},
        "sources": scenario.sources,
        "warnings": scenario.warnings,
    }


def _over_terrain(scenario: Scenario) -> str:
    from mdg_ros.planning.geometry.cruise import Cruise

    terrain, vehicle, cruise = scenario.terrain, scenario.settings.vehicle, Cruise.of(scenario)
    assert terrain is not None
    depot = f"the depot is {cruise.depot_ground_m:,.0f} m high"
    if vehicle.altitude_m:
        top_m = terrain.highest_m.max() - cruise.depot_ground_m + vehicle.altitude_m
        return f"{depot}; an autopilot's own return clears every hill at {top_m:,.0f} m above it"
    steep = (terrain.slope_deg[terrain.is_known] > (vehicle.max_slope_deg or 90)).mean()
    limit = f"{steep:.0%} of the ground is too steep" if vehicle.max_slope_deg else ""
    return f"{depot}; {limit or 'no vehicle.max_slope_deg keeps the rover off steep ground'}"


def _as_lines(
    scenario: Scenario, diagnosis: Diagnosis, sun_w_m2: list[float]
) -> Iterator[tuple[str, str]]:
    settings, ids = scenario.settings, scenario.ids
    for source in scenario.sources:
        yield "Read", source
    width_m, height_m = scenario.xy.max(axis=0) - scenario.xy.min(axis=0)
    extent, groups = f"{width_m:,.0f} x {height_m:,.0f} m", counted(diagnosis.groups, "radio group")
    yield "Sensors", f"{len(ids):,} ({abbreviate(ids, 4)}) over {extent}, in {groups}"
    differing = {key: v for key, v in vars(scenario.hardware).items() if v.min() < v.max()}
    spans = [f"{key} {v.min():g} to {v.max():g}" for key, v in differing.items()]
    yield "Hardware", ", ".join(spans).replace("to inf", "to no limit") or "the same for all"
    yield from radio_lines(scenario)
    origin = scenario.origin
    on_globe = f"; (0, 0) is at {origin.lat:.6f}, {origin.lon:.6f}" if origin else ""
    yield "Depot", f"({scenario.depot[0]:.1f}, {scenario.depot[1]:.1f}){on_globe}"
    for name, own in scenario.vehicles.items() if settings.fleet else ():
        vehicle = own.settings.vehicle
        how = f"{vehicle.speed_mps:g} m/s" + f" at {vehicle.altitude_m:g} m" * bool(
            vehicle.altitude_m
        )
        yield "Fleet", f"{name}, from ({own.depot[0]:.1f}, {own.depot[1]:.1f}), {how}"
    if scenario.obstacles or scenario.boundary:
        fence = scenario.boundary and f"a boundary round {scenario.boundary.area / 1e4:,.2f} ha"
        yield "Ground", f"{counted(len(scenario.obstacles), 'obstacle')}, {fence or 'no boundary'}"
    for name, own in scenario.vehicles.items() if scenario.terrain else ():
        yield "Terrain", f"{name}: " * bool(name) + _over_terrain(own)
    periods = counted(scenario.periods, "period") if scenario.periods else "endless periods"
    yield "Mission", f"{periods} of {settings.mission.period_s:g} s, method {settings.method}"
    first = abbreviate([f"{value:.0f}" for value in sun_w_m2], 12)
    yield "Sun", f"{first} W/m²; forecast {settings.solar.forecast}"
    yield "", f"pays for about {diagnosis.sun_kbps:.3g} kbit/s a sensor"
    for reason in dict.fromkeys(diagnosis.cut_off.values()):
        names = [name for name, why in diagnosis.cut_off.items() if why == reason]
        yield "Cut off", f"{abbreviate(names, 20)} ({reason})"
    if not diagnosis.cut_off:
        yield "Cut off", "none"
    relays = list(diagnosis.critical_relays.items())
    for relay, behind in relays[:_MOST_RELAYS]:
        yield "Relay", f"losing {relay} would cut off {abbreviate(behind)}"
    if rest := [relay for relay, _ in relays[_MOST_RELAYS:]]:
        yield "Relay", f"others depend on {abbreviate(rest)}"
    for name, demand in diagnosis.demands.items():
        needed, available = (f"{v:,.0f} {demand.unit}" for v in (demand.needed, demand.available))
        need = (_NEEDS | _NEEDS_IN_ROUNDS if settings.in_rounds else _NEEDS)[name]
        yield (
            name.capitalize(),
            f"about {needed} {need}, of {available} a {'round' if settings.in_rounds else 'tour'}",
        )
    advice = _ADVICE | _ADVICE_IN_ROUNDS if settings.in_rounds else _ADVICE
    starves = (
        "One tour cannot reach every radio group. It takes a longer tour, or rounds of sorties."
    )
    yield (
        "Limit",
        f"{diagnosis.limit}. {starves if diagnosis.needs_rounds else advice[diagnosis.limit]}",
    )
