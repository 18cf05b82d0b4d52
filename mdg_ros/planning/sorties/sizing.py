"""Why a round is late, and which age or how many vehicles would do."""

from __future__ import annotations

import math

import numpy as np

from mdg_ros.planning.sorties.rota import Rota
from mdg_ros.planning.sorties.search import reach_of
from mdg_ros.planning.sorties.sortie import Fleet, Round
from mdg_ros.planning.timetable import Timetable
from mdg_ros.scenario.model import DAY_S, Scenario
from mdg_ros.wording import counted, duration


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
    turns_s = [np.where(reach_of(f).within, reach_of(f).alone_s + f.recharge_s, np.inf) for f in fleet.values()]
    turn_s = np.min(turns_s, axis=0)[visited]
    busy_s = sum(map(rota.busy_s, round_.sorties))
    more = max(math.ceil(busy_s / timetable.room_s(aim_s)) - len(fleet), 1)
    remedy = ""
    if turn_s.min() > aim_s:
        cause = f"it is shorter than any sortie with its recharging, {duration(round(turn_s.min()))}"
    elif turn_s.max() > aim_s:
        furthest = scenario.ids[np.flatnonzero(visited)[turn_s.argmax()]]
        cause = f"a sortie to {furthest} alone, with its recharging, takes {duration(round(turn_s.max()))}"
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
