"""What `mdg inspect` says of the fleet's size and the data's age."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mdg_ros.wording import counted, distance, duration

if TYPE_CHECKING:
    from mdg_ros.planning.diagnosis import Diagnosis
    from mdg_ros.planning.sorties.sizing import Option
    from mdg_ros.scenario.model import Scenario


@dataclass(frozen=True)
class Sizing:
    options: list[Option]
    """For fleets of several sizes, with travel to spare."""
    serves_all: Option | None
    """For this fleet within the mission's travel, if one tour would starve sensors."""


def size(scenario: Scenario, diagnosis: Diagnosis) -> Sizing:
    """With a mission's margins. Nothing is searched for a field that one tour serves."""
    if not (diagnosis.needs_rounds or scenario.settings.asks_for_rounds):
        return Sizing([], None)
    from mdg_ros.graph.vehicles import with_mission_margins
    from mdg_ros.planning.sorties.sizing import fleet_options, freshest

    scenario, count = with_mission_margins(scenario), len(scenario.vehicles)
    options = fleet_options(scenario, diagnosis.rate_kbps)
    own = next((o for o in options if o.vehicles == count and diagnosis.needs_rounds), None)
    if own and own.travel_share > 1:
        own = freshest(scenario, diagnosis.rate_kbps, count, own.max_age_s, within_travel=True)
    return Sizing(options, own)


def sizing_lines(
    scenario: Scenario, diagnosis: Diagnosis, sizing: Sizing
) -> Iterator[tuple[str, str]]:
    mission = scenario.settings.mission
    if not sizing.options and not scenario.settings.in_rounds:
        time = diagnosis.demands["time"]
        oldest = duration(round(mission.period_s + min(time.needed, time.available), -1))
        night = ", or a night more" if mission.hours else ""
        yield (
            "Vehicles",
            f"one will do, with a tour after each period: data waits about {oldest}{night}",
        )
    allowed_m = mission.travel_budget_m or mission.travel_per_day_m or 0.0
    for o in sizing.options:
        travel = distance(o.travel_share * allowed_m) + (
            " a day" if mission.travel_per_day_m else " in all"
        )
        unreached = f"; {counted(o.out_of_reach, 'sensor')} out of reach" * bool(o.out_of_reach)
        work = f"{counted(o.sorties, 'sortie')} and {distance(o.round_m)} a round, {travel}"
        yield (
            "Vehicles",
            f"with {o.vehicles}, data can be kept under {duration(o.max_age_s)}: {work}{unreached}",
        )
    if mission.max_age_s and sizing.options:
        least = min(o.out_of_reach for o in sizing.options)
        enough = [
            o
            for o in sizing.options
            if o.max_age_s <= mission.max_age_s and o.out_of_reach == least
        ]
        answer = (
            f"takes {counted(enough[0].vehicles, 'vehicle')}"
            if enough
            else "is too short for any of these fleets"
        )
        yield "Age", f"max_age_s of {duration(mission.max_age_s)} {answer}, with no relaying"
    for o in filter(None, [sizing.serves_all]):
        whom = (
            f"all but {o.out_of_reach:,} that need more endurance" if o.out_of_reach else "them all"
        )
        travel = (
            f", given {distance(o.travel_share * allowed_m)} of travel"
            if o.travel_share > 1
            else ""
        )
        method = "" if scenario.settings.method == "best" else " with the method best"
        yield (
            "Age",
            f"one tour would starve sensors. mission.max_age_s: {o.max_age_s}{method} "
            f"serves {whom}{travel}",
        )
