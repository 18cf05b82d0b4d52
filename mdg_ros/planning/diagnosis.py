"""A quick look at a field, before any plan: who is cut off, and what holds the rates back."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from mdg_ros.arrays import Bools, Floats
from mdg_ros.planning.energy.budget import horizon, period_budget
from mdg_ros.planning.field import Costs, FieldModel
from mdg_ros.planning.geometry.free_space import best_reachable, walled_off
from mdg_ros.planning.radio import Radio
from mdg_ros.planning.timetable import Timetable
from mdg_ros.planning.tours.paper.planner import PaperPlanner
from mdg_ros.scenario.model import DAY_S, Scenario

_MOST_TOURED = 3_000
_AMPLE = 1e18


@dataclass(frozen=True)
class Demand:
    """What a tour or a round needs to collect all that the sun pays for, with no relaying."""

    needed: float
    available: float
    unit: str

    @property
    def load(self) -> float:
        if self.available > 0:
            return self.needed / self.available
        return math.inf if self.needed > 0 else 0.0


@dataclass(frozen=True)
class Diagnosis:
    cut_off: dict[str, str]
    """Sensors that no plan can serve, and why."""
    critical_relays: dict[str, list[str]]
    """Sensors whose loss would cut others off, and those others. The most critical come first."""
    groups: int
    """Sets of sensors that cannot relay to one another."""
    sun_kbps: float
    """The mean rate that the other sensors' energy pays for."""
    demands: dict[str, Demand]
    """For travel, time, radio and, where there is one, the buffer."""
    rate_kbps: Floats
    needs_rounds: bool
    """One tour after each period would leave out sensors that sorties could serve."""

    @property
    def limit(self) -> str:
        """The demand that is furthest from being met, or the sun if all of them are."""
        loads = {"sun": 1.0} | {name: demand.load for name, demand in self.demands.items()}
        return max(loads, key=loads.__getitem__)


def diagnose(scenario: Scenario) -> Diagnosis:
    """An estimate for the mean period. A better tour, or relaying, softens travel and time."""
    timetable, mission = Timetable(scenario), scenario.settings.mission
    field = timetable.fleet[next(iter(timetable.fleet))]
    fleet = list(timetable.fleet.values()) if timetable.in_rounds else [field]
    rate_kbps = field.direct_kbps(_mean_budget_j(scenario))
    powered, walled = rate_kbps > 0, np.all([walled_off(own) for own in fleet], axis=0)
    wanted = powered & ~walled

    tour_m = timetable.length_bound_m(0, 0.0, 1.0)
    one_trip_m = math.inf if timetable.in_rounds else tour_m
    one_trip_m = one_trip_m if mission.travel_budget_m is None else mission.travel_budget_m
    heard = np.any([_in_reach(own, one_trip_m) for own in fleet], axis=0)
    unserved = wanted & ~field.radio.connected(heard, powered)
    reasons = {
        "no energy beyond sleep": ~powered,
        "walled off from the vehicle": powered & walled,
        "beyond any tour, with no relay": unserved,
    }

    needs_rounds, kbps = False, rate_kbps * wanted
    if timetable.in_rounds:
        demands, span_s = _round_demands(scenario, timetable, kbps)
    else:
        route_m, span_s = covering_length_m(field, wanted), 0.0
        upload_s = kbps.sum() * field.period_s / field.costs.radio_kbps / timetable.duty
        demands = {
            "travel": Demand(route_m, tour_m, "m"),
            "time": Demand(route_m / field.speed_mps + field.pace.ends_s, field.tour_limit_s, "s"),
            "radio": Demand(float(upload_s), field.tour_limit_s, "s"),
        }
        bound_m = min(tour_m, field.longest_route_m)
        needs_rounds = route_m > bound_m and _length_to_every_group_m(field, wanted) > bound_m
    if (capped := wanted & np.isfinite(scenario.hardware.buffer_kbit)).any():
        periods = range(min(scenario.periods or 2**31, math.ceil(DAY_S / field.period_s)))
        held_kbit = np.min(
            [timetable.field(t, span_s).costs.max_upload_kbit for t in periods], axis=0
        )
        demands["buffer"] = Demand(
            _mean(rate_kbps, capped) * field.period_s, _mean(held_kbit, capped), "kbit"
        )
    return Diagnosis(
        cut_off={scenario.ids[i]: why for why, who in reasons.items() for i in np.flatnonzero(who)},
        critical_relays=_critical_relays(scenario.ids, field.radio, heard, powered),
        groups=len(np.unique(field.radio.clusters(np.ones(len(field.xy), bool)))),
        sun_kbps=_mean(rate_kbps, wanted),
        demands=demands,
        rate_kbps=kbps,
        needs_rounds=needs_rounds,
    )


def _in_reach(field: FieldModel, one_trip_m: float) -> Bools:
    in_range = best_reachable(field) > 0
    return_trip_m = 2 * (np.linalg.norm(field.xy - field.depot, axis=1) - field.radio.sink_range_m)
    return in_range & (return_trip_m <= min(field.longest_route_m, one_trip_m))


def _length_to_every_group_m(field: FieldModel, wanted: Bools) -> float:
    """Of a tour past one sensor of each radio group, the one nearest the depot."""
    sensors = np.flatnonzero(wanted)
    sensors = sensors[np.argsort(np.linalg.norm(field.xy[sensors] - field.depot, axis=1))]
    firsts = sensors[np.unique(field.radio.clusters(wanted)[sensors], return_index=True)[1]]
    return covering_length_m(field, np.isin(np.arange(len(wanted)), firsts))


def _round_demands(
    scenario: Scenario, timetable: Timetable, kbps: Floats
) -> tuple[dict[str, Demand], float]:
    """Also returns the longest time between two visits."""
    from mdg_ros.planning.sorties.sizing import quick_round  # it needs numba

    if (found := quick_round(scenario, kbps)) is None:
        return {}, timetable.aim_s
    (fit, round_), room_s = found, timetable.room_s(timetable.aim_s)
    airtime_s = float(kbps.sum()) * timetable.aim_s / timetable.field(0).costs.radio_kbps
    demands = {
        "travel": Demand(round_.length_m, round_.length_m / max(fit.travel_load, 1e-9), "m"),
        "time": Demand(fit.time_load * room_s, room_s, "s"),
        "radio": Demand(airtime_s, room_s * len(timetable.fleet), "s"),
    }
    return demands, round_.span_s


def _critical_relays(
    ids: tuple[str, ...], radio: Radio, heard: Bools, powered: Bools
) -> dict[str, list[str]]:
    """A relay is critical to a sensor if it lies on every path from that sensor to the vehicle."""
    import networkx as nx

    links = radio.links[powered[radio.links].all(axis=1) & ~heard[radio.links].all(axis=1)]
    graph = nx.Graph(links.tolist())
    nx.add_star(graph, ["vehicle", *np.flatnonzero(heard & powered).tolist()])
    dominators = nx.immediate_dominators(graph.to_directed(as_view=True), "vehicle")
    tree = nx.DiGraph((relay, i) for i, relay in dominators.items() if relay != "vehicle")
    behind = {ids[i]: [ids[j] for j in sorted(nx.descendants(tree, i))] for i in sorted(tree)}
    return dict(sorted(((k, v) for k, v in behind.items() if v), key=lambda item: -len(item[1])))


def covering_length_m(field: FieldModel, wanted: Bools) -> float:
    """The length of the paper's tour past every `wanted` sensor; in a huge field, past a sample."""
    xy, cell_m = field.xy[wanted], field.radio.sink_range_m / 2
    while len(xy) > _MOST_TOURED:
        xy = xy[np.unique(xy // cell_m, axis=0, return_index=True)[1]]
        cell_m *= 1.2
    if not len(xy):
        return 0.0
    ones = np.ones(len(xy))
    costs = Costs(1.0, 1.0, _AMPLE, ones, 0 * ones, ones, ones)  # every sensor has data to send
    unbounded = replace(
        field,
        radio=Radio(xy, field.radio.link_range_m, field.radio.sink_range_m),
        tour_limit_s=_AMPLE,
        costs=costs,
    )
    return PaperPlanner(unbounded, in_passing=True).plan(ones, _AMPLE).route.length_m


def _mean_budget_j(scenario: Scenario) -> Floats:
    """The mission's energy spread evenly, as if the battery never filled or emptied."""
    sensor, period_s = scenario.hardware, scenario.settings.mission.period_s
    count = scenario.periods or min(math.ceil(365 * DAY_S / period_s), 100_000)
    sun_j = scenario.sun.mean_w_m2(0, count).sum() * period_s * scenario.panel_gain_m2
    budget_j = (sun_j + sensor.initial_j - sensor.neutral_j) / count
    if (is_short := budget_j <= sensor.idle_w * period_s).any():
        # Where the neutral level is out of reach, a plan may still spend some of the charge.
        harvest_j = scenario.harvest_j(0, horizon(scenario, 0))
        budget_j[is_short] = period_budget(scenario, sensor.initial_j, harvest_j).budget_j[is_short]
    return budget_j


def _mean(values: Floats, among: Bools) -> float:
    return float(values[among].mean()) if among.any() else 0.0
