"""Lets a stopped mission carry on with a changed scenario, on the same clock and the same store.

Plans are made afresh. What was learned follows each sensor by its id, and each vehicle by its name.
"""

from __future__ import annotations

import logging
import math
import re
import shutil
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from mdg_ros.errors import InputError
from mdg_ros.files import write_whole
from mdg_ros.graph.nodes import all_processes, proxy_names, proxy_shares
from mdg_ros.mission.checkpoint import Checkpoint
from mdg_ros.mission.codec import from_plain, to_plain
from mdg_ros.mission.messages import FINISHED
from mdg_ros.mission.run_folder import RunFolder, vehicle_store
from mdg_ros.mission.store import Store
from mdg_ros.mission.topics import TOPICS
from mdg_ros.planning.learning.belief import renumbered_belief
from mdg_ros.planning.sorties.dispatcher import Books
from mdg_ros.scenario.changes import changes_in_words, check_same_mission
from mdg_ros.scenario.load import dump_scenario, load_scenario
from mdg_ros.scenario.model import Scenario

_log = logging.getLogger(__name__)
_LATCHED = re.compile(f".*/({'|'.join(topic.name for topic in TOPICS.values())})/\\d+")
_PLANS = ("round", "progress", "takings")
_MOVED_M = 1.0


def is_finished(folder: RunFolder) -> bool:
    """Where the recorder runs, not before it has written the last report."""
    if folder.summary.exists() or folder.checkpoint("recorder").exists():
        return bool(folder.read_summary().get("complete"))
    return any(mission["phase"] == FINISHED for mission in _saved(folder, "mission"))


def check_amendment(folder: RunFolder, old: Scenario, new: Scenario) -> None:
    try:
        check_same_mission(old, new)
    except InputError as error:
        raise InputError(f"{folder.path} cannot carry on with this scenario: {error}") from None
    if is_finished(folder):
        passed = math.floor(_time_s(folder) / new.settings.mission.period_s)
        if (new.periods or math.inf) <= passed:
            raise InputError(
                f"{folder.path}: this mission has finished, so there is nothing to resume. To "
                f"carry on with it, raise mission.periods above {passed}, or set it to null"
            )


def amend(folder: RunFolder, old: Scenario, new: Scenario) -> None:
    if changes := changes_in_words(old, new):
        _log.warning("Carrying on with these changes: %s.", "; ".join(changes))
    taken = [int(path.name) for path in folder.earlier.glob("*") if path.name.isdecimal()]
    write_whole(folder.state / f"amendment-{max(taken, default=0) + 1}.yaml", dump_scenario(new))
    finish_amendment(folder)


def finish_amendment(folder: RunFolder) -> None:
    """Each step can be repeated, so the next resume finishes what a power cut interrupted."""
    for pending in folder.state.glob("amendment-*.yaml"):
        number = pending.stem.rpartition("-")[2]
        old, new, now_s = load_scenario(folder.scenario), load_scenario(pending), _time_s(folder)
        for path in folder.checkpoints():
            with closing(Checkpoint(path)) as checkpoint:
                if (kept := checkpoint.items()).get("amendment") != number:
                    checkpoint.replace(_amended(kept, old, new, now_s) | {"amendment": number})
        folder.note_removed(set(old.ids) - set(new.ids))
        _merge_orphaned_stores(folder, new)
        (earlier := folder.earlier / number).mkdir(parents=True, exist_ok=True)
        shutil.copyfile(folder.scenario, earlier / folder.scenario.name)
        for output in (folder.bag, folder.plan, folder.report, folder.summary):
            if output.exists():
                output.rename(earlier / output.name)
        pending.replace(folder.scenario)


def share_out_sensors(folder: RunFolder, scenario: Scenario, processes: int) -> None:
    """Move what is kept of each sensor to the process that now speaks for it."""
    names, shares = proxy_names(scenario.ids), proxy_shares(len(scenario.ids), processes)
    hosts = [p for p in all_processes(scenario, "sim", processes) if p.executable == "sensor_proxy"]
    home = {
        names[i]: folder.checkpoint(host.name)
        for host, share in zip(hosts, shares, strict=True)
        for i in share
    }
    for path in folder.checkpoints():
        with closing(Checkpoint(path)) as source:
            kept = source.items()
            leaving = {key: to for key in kept if (to := home.get(_owner(key), path)) != path}
            for to in set(leaving.values()):
                with closing(Checkpoint(to)) as target:
                    arriving = {key: kept[key] for key in leaving if leaving[key] == to}
                    target.replace(target.items() | arriving)
            if leaving:
                source.replace({key: kept[key] for key in kept if key not in leaving})


def _saved(folder: RunFolder, key: str) -> list[Any]:
    found = []
    for path in folder.checkpoints():
        with closing(Checkpoint(path)) as checkpoint:
            found.append(checkpoint.load(key))
    return list(filter(None, found))


def _time_s(folder: RunFolder) -> float:
    """The mission's time, as far as this machine can tell."""
    if simulated_s := _saved(folder, "time_s"):
        return simulated_s[0]
    clocks = [*map(_timeline, _saved(folder, "mission")), *_saved(folder, "timeline")]
    # A simulator's clock begins near 0, and cannot be read now.
    return max([(time.time() - at_s) * scale for at_s, scale in clocks if at_s > 1e9], default=0.0)


def _timeline(mission: dict[str, Any]) -> list[float]:
    return [mission["epoch_s"], mission["time_scale"]]


def _owner(key: str) -> str:
    return key.partition("/")[0]


def _amended(kept: dict[str, Any], old: Scenario, new: Scenario, now_s: float) -> dict[str, Any]:
    """One node's checkpoint."""
    sensors = _places(old.ids, new.ids)
    # A sensor that is taken out and put back later must go on with its sequence numbers.
    old_names, new_names = (dict(zip(s.ids, proxy_names(s.ids), strict=True)) for s in (old, new))
    shelved = {name: f"removed {name.encode().hex()}" for name in (*old.ids, *new.ids)}
    renamed = {old_names.get(n, shelved[n]): new_names.get(n, shelved[n]) for n in shelved}
    found = {}
    for key, value in kept.items():
        owner, what = _owner(key), key.rpartition("/")[2]
        if _LATCHED.fullmatch(key) or what in (*_PLANS, "ended_early") or value is None:
            continue
        if key == "mission":
            key, value = "timeline", _timeline(value)
        elif owner in renamed:
            key = renamed[owner] + key.removeprefix(owner)
        elif key.startswith("energy_budget/harvest/"):
            value = [value[0], np.append(value[1], np.nan)[sensors].tolist()]
        elif key == "trajectory_planner/books":
            value = [value[0], to_plain(_books(from_plain(Books, value[1]), old, new, now_s))]
        elif key == "trajectory_planner/belief":
            is_still = np.hypot(*(old.xy[sensors] - new.xy).T) < _MOVED_M
            value = [renumbered_belief(value[0], np.where(is_still, sensors, -1)), value[1]]
        elif key.endswith("mobile_sink/tour") and value[2]:  # its route may not be safe any more
            value = [*value[:4], "the scenario was changed"]
        found[key] = value
    return found


def _places(old: Sequence[str], new: Sequence[str]) -> Any:
    """For each new name, its index among the old ones, or -1."""
    index = {name: i for i, name in enumerate(old)}
    return np.array([index.get(name, -1) for name in new])


def _books(books: Books, old: Scenario, new: Scenario, now_s: float) -> Books:
    sensors, vehicles = _places(old.ids, new.ids), _places([*old.vehicles], [*new.vehicles])

    def of(places: Any, values: Any, added: float = 0) -> Any:
        return np.append(values, added)[places] if len(values) else values

    held, end_s = books.holdings, (new.periods or math.inf) * new.settings.mission.period_s
    holdings = replace(
        held,
        **{key: of(sensors, getattr(held, key), now_s) for key in ("since_s", "at_s")},
        **{key: of(sensors, getattr(held, key)) for key in ("kbit", "kbps", "misses")},
        tried_s=np.zeros(len(sensors)),
        end_s=end_s,
    )
    per_vehicle = ("ready_s", "refusals", "slowdowns")
    return replace(
        books,
        **{key: of(vehicles, getattr(books, key)) for key in per_vehicle},
        holdings=holdings,
        rested_s=of(sensors, books.rested_s),
        out=(),
        owes_last_tour=books.owes_last_tour or bool(books.out),
    )


def _merge_orphaned_stores(folder: RunFolder, scenario: Scenario) -> None:
    """Take in what is left with vehicles that will never hand it over now."""
    in_use = [vehicle_store(folder.store, name) for name in scenario.vehicles]
    for path in sorted(in_use[0].parent.glob("*.sqlite")):
        if path not in in_use or not scenario.settings.hands_over:
            with closing(Store(folder.store)) as store, closing(Store(path)) as orphan:
                row = 0
                while rows := orphan.rows_after(row, 10_000, 50_000_000):
                    numbers, batches, collected_at_s = zip(*rows, strict=True)
                    store.add(batches, collected_at_s)
                    row = numbers[-1]
