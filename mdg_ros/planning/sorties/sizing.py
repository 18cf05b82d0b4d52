"""How many vehicles a field needs, how fresh they keep its data, and why a round is late."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.planning.sorties.fitting import Fit, RoundFitter
from mdg_ros.planning.sorties.rota import Rota, Situation
from mdg_ros.planning.sorties.search import reach_of, within_reach
from mdg_ros.planning.sorties.sortie import Fleet, Round
from mdg_ros.planning.timetable import Timetable
from mdg_ros.scenario.model import DAY_S, Scenario
from mdg_ros.scenario.settings import FleetVehicle
from mdg_ros.wording import counted, duration

_MOST_TRIES, _MOST_ADDED = 8, 8
_MOST_AIRTIME = 0.6  # of the fleet's time: beyond that, no age lets a round take all the data


@dataclass(frozen=True)
class Option:
    """What a fleet can do if it visits every sensor that it can reach."""

    vehicles: int
    max_age_s: int
    sorties: int
    round_m: float
    travel_share: float
    """The travel that it needs, as a share of what the mission allows."""
    out_of_reach: int


def quick_round(scenario: Scenario, kbps: Floats) -> tuple[Fit, Round] | None:
    """A rough round past every sensor with data, and the same with its timetable rehearsed."""
    timetable = Timetable(scenario)
    if not (heard := within_reach(timetable.fleet) & (kbps > 0)).any():
        return None
    now, rota = (
        Situation(0.0, 0 * kbps, dict.fromkeys(timetable.fleet, 0.0), 0.0),
        Rota(scenario, timetable),
    )
    rng = np.random.default_rng(scenario.settings.seed)
    fitter = RoundFitter(timetable, rota, timetable.fleet, now, scenario.hardware.buffer_kbit, rng)
    fit = fitter.quick(heard, kbps * heard, Round(), _MOST_AIRTIME)
    return fit, replace(fit.round, span_s=rota.rehearse(fit.round, now).span_s)


def freshest(
    scenario: Scenario,
    kbps: Floats,
    vehicles: int,
    from_s: float = 0.0,
    *,
    within_travel: bool = False,
) -> Option | None:
    """About the least age that this many vehicles keep. Added ones are like the fleet's own."""
    period_s = scenario.settings.mission.period_s
    age_s, too_short_s = age_for_s(max(from_s, period_s / 12), period_s), 0
    if given_s := scenario.settings.mission.max_age_s:
        age_s = max(age_s, math.ceil(given_s)) if not from_s else age_s
    best = None
    for _ in range(_MOST_TRIES):
        if (found := quick_round(_with(scenario, vehicles, age_s), kbps)) is None:
            return None
        fit, round_ = found
        out_of_reach = int(((kbps > 0) & ~fit.heard).sum())
        option = Option(
            vehicles, age_s, len(round_.sorties), round_.length_m, fit.travel_load, out_of_reach
        )
        load = max(fit.time_load, fit.travel_load * within_travel)
        is_once = age_s > (scenario.periods or math.inf) * period_s  # no age would save more travel
        if (load <= 1 or (is_once and fit.time_load <= 1)) and round_.span_s <= age_s:
            best = option
        else:
            too_short_s = age_s
        age_s = age_for_s(max(round_.interval_s * load, round_.span_s * (best is None)), period_s)
        if best and not too_short_s < age_s < best.max_age_s:
            age_s = age_for_s(0.96 * (too_short_s + best.max_age_s) / 2, period_s)
            if not too_short_s < age_s < 0.96 * best.max_age_s or (load > 0.95 and best is option):
                break
    return best or option


def fleet_options(scenario: Scenario, kbps: Floats) -> list[Option]:
    """The fleet as it is, with one fewer, and with more until the age is kept or stalls."""
    count, wanted_s = len(scenario.vehicles), scenario.settings.mission.max_age_s or math.inf
    if (own := freshest(scenario, kbps, count)) is None:
        return []
    fewer = freshest(scenario, kbps, count - 1, own.max_age_s) if count > 1 else None
    found = [*filter(None, [fewer]), own]
    for vehicles in range(count + 1, count + _MOST_ADDED + 1):
        more = freshest(
            scenario, kbps, vehicles, 0.7 * found[-1].max_age_s * (vehicles - 1) / vehicles
        )
        if more is None or more.max_age_s >= found[-1].max_age_s:
            break
        found.append(more)
        if more.max_age_s <= wanted_s:
            break
    return found


def _with(scenario: Scenario, vehicles: int, max_age_s: float) -> Scenario:
    settings, own = scenario.settings, [view.settings for view in scenario.vehicles.values()]
    fleet = [
        FleetVehicle(
            name=f"v{i}", depot=like.depot, **like.vehicle.model_dump() | {"separation_m": 0}
        )
        for i, like in zip(range(vehicles), own * vehicles, strict=False)
    ]
    mission = settings.mission.model_copy(update={"max_age_s": max_age_s})
    changes = {"method": "best", "mission": mission, "fleet": fleet}
    return replace(scenario, settings=settings.model_copy(update=changes))


def age_for_s(span_s: float, period_s: float) -> int:
    """A round figure for `mission.max_age_s` that leaves this much time between two visits."""
    step_s = 600 if span_s > 3600 else 60
    return math.ceil((1.02 * span_s + min(period_s / 30, span_s / 9)) / step_s) * step_s


def why_late(
    scenario: Scenario, timetable: Timetable, rota: Rota, round_: Round, fleet: Fleet
) -> str:
    """Empty if the round keeps to the age."""
    mission = scenario.settings.mission
    if mission.max_age_s is None or round_.span_s <= mission.max_age_s or not round_.sorties:
        return ""
    aim_s, visited = timetable.aim_s, round_.visited(len(scenario.ids))
    turns_s = [
        np.where(reach_of(f).within, reach_of(f).alone_s + f.recharge_s, np.inf)
        for f in fleet.values()
    ]
    turn_s = np.min(turns_s, axis=0)[visited]
    busy_s = sum(map(rota.busy_s, round_.sorties))
    more = max(math.ceil(busy_s / timetable.room_s(aim_s)) - len(fleet), 1)
    remedy = ""
    if turn_s.min() > aim_s:
        cause = (
            f"it is shorter than any sortie with its recharging, {duration(round(turn_s.min()))}"
        )
    elif turn_s.max() > aim_s:
        furthest = scenario.ids[np.flatnonzero(visited)[turn_s.argmax()]]
        longest = duration(round(turn_s.max()))
        cause = f"a sortie to {furthest} alone, with its recharging, takes {longest}"
    elif DAY_S - mission.open_s > aim_s - busy_s / len(fleet) / 2 > 0:
        cause = f"no vehicle may be out for {duration(DAY_S - mission.open_s)} each day"
    elif round_.interval_s > aim_s:
        cause, remedy = "the travel does not pay for so many rounds", ", or allow more travel"
    else:
        cause = f"a round of {counted(len(round_.sorties), 'sortie')} takes too long"
        remedy = f", or add about {counted(more, 'vehicle')}"
    return (
        f"mission.max_age_s ({mission.max_age_s:g} s) cannot be kept: {cause}. Sensors are still "
        f"served, with data up to {duration(round(round_.span_s))} old. Raise it to about "
        f"{age_for_s(round_.span_s, mission.period_s)}{remedy}."
    )
