"""Ruin and recreate under simulated annealing, for routes that need only touch a disk.

The string removal and the blinks are those of Christiaens and Vanden Berghe, Transportation Science
2020, doi:10.1287/trsc.2019.0914. Limits may be broken on the way, at a price in metres a second.
"""

from __future__ import annotations

import math

import numpy as np

from mdg_ros.arrays import Floats, Ints
from mdg_ros.planning.sorties.kernel import (
    UNPLACED,
    Draft,
    added_m,
    assign,
    empty,
    extend,
    link,
    overwork_s,
    overwrite,
    pull,
    totals,
    unlink,
)
from mdg_ros.planning.tours.close_enough.geometry import norm, touch_point
from mdg_ros.planning.tours.jit import compiled

_MEAN_REMOVED, _LONGEST_STRING = 10, 12
_BLINK = 0.01  # the chance of overlooking a place to insert
_NEW_VEHICLE, _NEW_TAILS = 0.03, 0.1  # the shares of steps that also make these moves
_OVERWORK_FIRST = 1e4  # among rounds to keep, a second's overwork outweighs this many metres


def cost_m(draft: Draft) -> float:
    """What ranks the rounds that keep every endurance."""
    length_m, _, over_s = totals(draft)
    return length_m + _OVERWORK_FIRST * over_s


@compiled
def anneal(
    drafts: tuple[Draft, ...],
    near: Ints,
    steps: int,
    heat_m: float,
    prices: Floats,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """`drafts` are the current round, a copy to edit, and the best that keeps every endurance.

    Returns after how many steps the current round kept every endurance, and every vehicle's room.
    """
    current, draft, best = drafts
    sites, others = np.empty(len(near), np.int64), np.empty(len(near), np.int64)
    now, (best_m, _, best_s) = totals(current), totals(best)
    within_endurance = within_room = 0
    for _ in range(steps):
        seed, move = int(rng.random() * len(near)), rng.random()
        if move < _NEW_VEHICLE and len(draft.vehicles) > 1:
            _change_vehicle(draft, seed, sites, others, rng)
        elif move < _NEW_VEHICLE + _NEW_TAILS:
            other = near[seed, int(rng.random() ** 2 * near.shape[1])]
            _exchange_tails(draft, seed, other, sites, others, rng.random() < 0.5)
        _ruin(draft, near[seed], others, rng)
        recreate(draft, near, sites, prices, rng)

        new = totals(draft)
        change_m = new[0] - now[0] + prices[0] * (new[1] - now[1]) + prices[1] * (new[2] - now[2])
        if new[1] == 0 and new[0] + _OVERWORK_FIRST * (new[2] - best_s) < best_m:
            overwrite(best, draft)
            best_m, best_s = new[0], new[2]
        if change_m < -heat_m * math.log(1 - rng.random()):
            overwrite(current, draft)
            now = new
        else:
            overwrite(draft, current)
        within_endurance += now[1] == 0
        within_room += now[2] == 0
    return within_endurance, within_room


@compiled
def _change_vehicle(
    draft: Draft, seed: int, sites: Ints, others: Ints, rng: np.random.Generator
) -> None:
    """Hand the seed's sortie to another vehicle, which may hand one back."""
    one = draft.nodes[seed]["sortie"]
    other = draft.nodes[int(rng.random() * len(sites))]["sortie"]
    vehicle = int(rng.random() * len(draft.vehicles))
    if other != one and rng.random() < 0.5:
        vehicle, count = draft.sorties[other]["vehicle"], empty(draft, other, others)
        assign(draft, other, draft.sorties[one]["vehicle"])
        extend(draft, other, others, 0, count, 1)
    count = empty(draft, one, sites)
    assign(draft, one, vehicle)
    extend(draft, one, sites, 0, count, 1)


@compiled
def _exchange_tails(draft: Draft, a: int, b: int, sites: Ints, others: Ints, flip: bool) -> None:
    """Join site a to site b of another sortie, and join the two parts that are left over."""
    one, other = draft.nodes[a]["sortie"], draft.nodes[b]["sortie"]
    if one == other:
        return
    count, other_count = empty(draft, one, sites), empty(draft, other, others)
    i = j = 0
    while sites[i] != a:
        i += 1
    while others[j] != b:
        j += 1
    extend(draft, one, sites, 0, i + 1, 1)
    if flip:
        extend(draft, one, others, j, -1, -1)
        extend(draft, other, others, other_count - 1, j, -1)
    else:
        extend(draft, one, others, j, other_count, 1)
        extend(draft, other, others, 0, j, 1)
    extend(draft, other, sites, i + 1, count, 1)


@compiled
def _ruin(draft: Draft, near: Ints, ruined: Ints, rng: np.random.Generator) -> None:
    """Remove a string of sites from each of a few sorties that pass near one place."""
    nodes, count, done = draft.nodes, draft.disks.shape[1], 0
    strings = int(1 + rng.random() * (4 * _MEAN_REMOVED / (1 + _LONGEST_STRING) - 1))
    for site in near:
        index = nodes[site]["sortie"]
        is_new = index != UNPLACED
        for place in range(done):
            is_new &= ruined[place] != index
        if not is_new:
            continue
        ruined[done], done = index, done + 1
        length = 1 + int(rng.random() * min(_LONGEST_STRING, draft.sorties[index]["visits"]))
        for _ in range(int(rng.random() * length)):
            if nodes[site]["before"] < count:
                site = nodes[site]["before"]
        # A site that the route passes straight by would pin the new leg, so it goes too.
        while nodes[site]["before"] < count and _is_slack(draft, nodes[site]["before"]):
            if length >= 2 * _LONGEST_STRING:
                break
            site, length = nodes[site]["before"], length + 1
        while site < count and (
            length > 0 or (length > -_LONGEST_STRING and _is_slack(draft, site))
        ):
            following = nodes[site]["after"]
            unlink(draft, site)
            site, length = following, length - 1
        pull(draft, site)
        pull(draft, nodes[site]["before"])
        if done == strings:
            return


@compiled
def _is_slack(draft: Draft, site: int) -> bool:
    node = draft.nodes[site]
    disk = draft.disks[draft.sorties[node["sortie"]]["vehicle"], site]
    return norm(node["point"] - disk["centre"]) < 0.999 * disk["radius_m"]


@compiled
def recreate(
    draft: Draft, near: Ints, sites: Ints, prices: Floats, rng: np.random.Generator
) -> None:
    """Insert every unplaced site where it costs least: in random order, or the furthest first."""
    count, rule = 0, rng.random()
    keys = np.empty(len(sites))
    for site in range(len(sites)):
        if draft.nodes[site]["sortie"] == UNPLACED:
            key = rng.random()
            if rule < 0.5:
                key = np.inf
                for vehicle in range(len(draft.vehicles)):
                    offset = draft.disks[vehicle, site]["centre"] - draft.vehicles[vehicle]["depot"]
                    key = min(key, norm(offset))
                key = key if rule < 0.1 else -key
            place, count = count, count + 1
            while place and keys[place - 1] > key:
                keys[place], sites[place], place = keys[place - 1], sites[place - 1], place - 1
            keys[place], sites[place] = key, site
    for place in range(count):
        _insert(draft, sites[place], near, prices, rng)
    for place in range(count):
        pull(draft, sites[place])


@compiled
def _insert(draft: Draft, site: int, near: Ints, prices: Floats, rng: np.random.Generator) -> None:
    nodes, sorties, count = draft.nodes, draft.sorties, draft.disks.shape[1]
    spare = UNPLACED
    for index in range(len(sorties)):
        if sorties[index]["visits"] == 0:
            spare = index
    least, best_before, best_point, best_vehicle = np.inf, UNPLACED, 0j, 0
    # The choices: the legs on each side of near sites and of depots, then a new sortie each.
    legs = 2 * (near.shape[1] + len(sorties))
    blink = int(rng.random() / _BLINK / 4)
    for choice in range(legs + len(draft.vehicles) * (spare != UNPLACED)):
        if choice >= legs:
            before, vehicle = count + spare, choice - legs
            assign(draft, spare, vehicle)
        else:
            place = choice // 2 - near.shape[1]
            node = near[site, choice // 2] if place < 0 else count + place
            index = nodes[node]["sortie"]
            if index == UNPLACED or sorties[index]["visits"] == 0 or choice == blink:
                continue
            before, vehicle = (
                nodes[node]["before"] if choice % 2 else node,
                sorties[index]["vehicle"],
            )
        disk, after = draft.disks[vehicle, site], nodes[before]["after"]
        a, b, centre = nodes[before]["point"], nodes[after]["point"], disk["centre"]
        at_least_m = norm(a - centre) + norm(b - centre) - norm(a - b) - 2 * disk["radius_m"]
        if disk["radius_m"] < 0 or at_least_m >= least:
            continue
        point = touch_point(a, b, centre, disk["radius_m"])
        cost = added_m(draft, vehicle, before, site, after, point)
        sortie, owner = sorties[nodes[before]["sortie"]], draft.vehicles[vehicle]
        seconds = cost / owner["speed_mps"] + disk["service_s"]
        over_s = sortie["out_s"] - owner["limit_s"] - 1e-6
        cost += prices[0] * (max(over_s + seconds, 0.0) - max(over_s, 0.0))
        busy_s = owner["busy_s"] + seconds + owner["turnaround_s"] * (choice >= legs)
        room_s = owner["room_s"]
        cost += prices[1] * (overwork_s(busy_s, room_s) - overwork_s(owner["busy_s"], room_s))
        if cost < least:
            least, best_before, best_point, best_vehicle = cost, before, point, vehicle
    if best_before == count + spare and spare != UNPLACED:
        assign(draft, spare, best_vehicle)
    link(draft, site, best_before, best_point)
    pull(draft, best_before)
    pull(draft, nodes[site]["after"])
