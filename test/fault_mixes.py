"""Tiny seeded missions under a mix of faults and outages, with an audit of every batch.

The audit takes nothing from the mission's own ledger. It notes each batch that a sensor's
checkpoint or any message shows, and at the end looks for it in the stores and the buffers.
"""

import json
import math
import pickle
from collections import Counter
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from builders import small_scenario
from missions import query

from mdg_ros.mission import messages as m
from mdg_ros.mission.clock import ledger_timeout_s
from mdg_ros.mission.role import Role
from mdg_ros.simulation import Simulation

PERIOD_S, _BATCHES_PER_PERIOD = 200, 6  # a fifth of the usual batches, to save time
_OF_VEHICLES = ("missed_stop", "missed_tour", "full_disk", "lost_vehicle", "weak_battery")
_OTHERS = ("lost_messages", "late_messages", "solver_failure", "weak_radio")
_ROWS = "SELECT sensor_id, boot_id, seq, sensed_at_s, bits, payload FROM batches"
_PATIENCE_S = 40 * PERIOD_S  # from the end of the last outage to that of the mission


class Outage(NamedTuple):
    nodes: tuple[str, ...]
    from_s: float
    """Infinity stands for the moment at which the last tour is over."""
    after_acts: int
    """They die in the midst of their work, as one is about to send or save once more than this."""
    lasts_s: float


def random_scenario(rng):
    count, periods = int(rng.integers(2, 5)), 2 + (rng.random() < 0.25)
    names = [f"s{i}" for i in range(count)]
    keys = {
        "method": str(rng.choice(["mdg-eh", "mdg-eh-h", "wang"])),
        "mission": {"periods": periods, "period_s": PERIOD_S},
        "vehicle": {"speed_mps": 1.0},
    }
    keys["mission"]["travel_budget_m"] = rng.uniform(0, 100 * periods)
    if rng.random() < 0.12:
        keys["method"], keys["mission"]["max_age_s"] = "best", rng.uniform(1, 2) * PERIOD_S
        keys["vehicle"] |= {"endurance_s": 150, "recharge_s": 20}
        if rng.random() < 0.6:
            keys["fleet"] = [{"name": "a"}, {"name": "b", "depot": [50, 50]}]
    faults = []
    for kind in ("dead", "reboot", "silent_proxy"):
        who = [name for name in names if rng.random() < 0.15]
        faults += [{"kind": kind, "sensors": who}] if who else []
    for kind in (kind for kind in (*_OF_VEHICLES, *_OTHERS) if rng.random() < 0.15):
        is_of_one = "fleet" in keys and kind in _OF_VEHICLES
        faults.append({"kind": kind, "vehicle": str(rng.choice(["a", "b"])) if is_of_one else None})
    for fault in faults:
        fault |= {"period": rng.uniform(0, periods + 0.3), "periods": rng.uniform(0.05, 1.5)}
    places = rng.uniform(0, 50, (count, 2)).tolist()
    return small_scenario(
        seed=int(rng.integers(1000)),
        sensors=[
            {"id": name, "x": x, "y": y, "shade": rng.uniform(0, 0.7)}
            for name, (x, y) in zip(names, places, strict=True)
        ],
        radio={
            "loss": float(rng.choice([0, 0.3])),
            "reach": str(rng.choice(["always", "by_contact"])),
        },
        sensor={"buffer_kbit": [None, 400.0][rng.integers(2)]},
        faults=faults,
        **keys,
    )


def random_outages(rng, nodes, periods):
    found = []
    for _ in range(rng.integers(1, 5)):
        count = rng.choice([1, 2, 3, len(nodes)], p=[0.5, 0.15, 0.15, 0.2])
        # Much of what matters happens just after a period ends.
        from_s = [rng.uniform(0, periods + 0.5), rng.integers(periods + 1), math.inf]
        found.append(
            Outage(
                tuple(rng.choice(nodes, count, replace=False).tolist()),
                float(rng.choice(from_s, p=[0.5, 0.3, 0.2])) * PERIOD_S,
                int(2 ** rng.uniform(0, 7)) - 1,
                math.exp(rng.uniform(0, math.log(8 * PERIOD_S))),
            )
        )
    return found


def run_mix(seed, folder):
    """Returns counts of what happened. An AssertionError says what is wrong."""
    with patch("mdg_ros.simulation.sensor.BATCHES_PER_PERIOD", _BATCHES_PER_PERIOD):
        return Mix(seed, folder).run()


class Killed(BaseException):
    pass


class Mix(Role):
    """It stands between the nodes and both their bus and their checkpoint."""

    def __init__(self, seed, folder):
        rng, self._folder = np.random.default_rng(seed), folder
        self.scenario = random_scenario(rng)
        self.batches, self._acknowledged, self._saved = {}, set(), {}
        self._held, self._boot_ids, self._wiped = {}, {}, set()
        self._armed, self._is_watching, self._counts = {}, False, Counter()
        self._finishing_s = math.inf
        self._down_until_s, self._troubled_s, self._ending_s = {}, 0.0, math.inf
        self.simulation = Simulation(self.scenario, folder / "data.sqlite", checkpoint=self)
        bus, nodes = self.simulation.bus, self.simulation.nodes
        super().__init__(bus.port("outages"))
        self.outages = random_outages(rng, [n for n in nodes if nodes[n]], self.scenario.periods)
        self._coming, self._send, bus.send = list(self.outages), bus.send, self._overhear
        bus.add(self)

    def run(self):
        bus, log = self.simulation.bus, self.simulation.log
        while log.phase != m.FINISHED:
            self._begin_and_end_outages()
            ends_s = max(self._troubled_s, self.scenario.periods * PERIOD_S) + _PATIENCE_S
            assert self.now_s < ends_s, "the mission does not end"
            times_s = [*map(self._begins_s, self._coming), *self._down_until_s.values(), ends_s]
            self.wake_s = min(times_s + [self._begins_s(each) + 10 for each in self._armed])
            self._is_watching = True
            try:
                bus.run(lambda: self.wake_s == math.inf or log.phase == m.FINISHED)
            except Killed as killed:
                self._counts["outages that began in the midst of a node's work"] += 1
                self._strike(*killed.args)
            self._is_watching = False
        bus.stop()
        return self._audit()

    def wake(self):
        self.wake_s = math.inf

    def load(self, key):
        return (
            json.loads(json.dumps(pickle.loads(self._saved[key]))) if key in self._saved else None
        )

    def sync(self):
        """No mix cuts the power, so what was saved is as good as on the disk."""

    def save(self, key, value):
        port, _, name = key.rpartition("/")
        if self._armed:
            owners = self.simulation.node_of.items()
            self._act(next(node for each, node in owners if key.startswith(f"{each}/")))
        self._saved[key] = pickle.dumps(value)  # a copy, which is quicker than JSON
        if name == "sensor":
            rows = [*pickle.loads(self._saved[f"{port}/{value['older']}"]), *value["buffer"]]
            self._note_buffer(port.rpartition("/")[2], value["counters"]["boot_id"], rows)

    def _overhear(self, sender, message, vehicle=""):
        self._act(self.simulation.node_of[sender])
        if isinstance(message, m.Upload | m.Relay):
            for batch in message.batches:
                self._note(batch)
        elif isinstance(message, m.Receipt):
            self._acknowledged.update(message.keys)
        elif isinstance(message, m.Schedule) and message.is_done and self._ending_s == math.inf:
            self._ending_s = self.wake_s = self.now_s
        elif isinstance(message, m.MissionState) and message.phase == m.FINISHING:
            self._finishing_s = self.now_s
        self._send(sender, message, vehicle)

    def _note(self, batch):
        assert self.batches.setdefault(batch.key, batch) == batch, f"{batch.key} is reused"

    def _note_buffer(self, holder, boot_id, rows):
        before, held = self._held.get(holder, {}), {row[:3]: row[3:6] for row in rows}
        for key, (sensed_at_s, bits, payload) in held.items() - before.items():
            self._note(m.Batch(*key, sensed_at_s, bits, bytes.fromhex(payload)))
        if boot_id > self._boot_ids.get(holder, 0):
            assert any(
                f.kind in ("dead", "reboot") and f.period * PERIOD_S < self.now_s + 1e-3
                for f in self.scenario.settings.faults
                if holder in f.sensors
            ), f"{holder} lost its buffer to no fault"
            self._wiped |= before.keys() - held.keys()
        self._held[holder], self._boot_ids[holder] = held, boot_id

    def _act(self, node):
        for outage in self._armed if self._is_watching else ():
            if node in outage.nodes:
                self._armed[outage] -= 1
                if self._armed[outage] < 0:
                    raise Killed(outage)

    def _begins_s(self, outage):
        return self._ending_s if outage.from_s == math.inf else outage.from_s

    def _begin_and_end_outages(self):
        for outage in [each for each in self._coming if self._begins_s(each) <= self.now_s]:
            self._coming.remove(outage)
            self._armed[outage] = outage.after_acts % (8 if outage.from_s == math.inf else 128)
        for outage in [each for each in self._armed if self._begins_s(each) + 10 <= self.now_s]:
            self._strike(outage)  # its nodes were idle
        for node in [node for node, at_s in self._down_until_s.items() if at_s <= self.now_s]:
            del self._down_until_s[node]
            self.simulation.restart(node)

    def _strike(self, outage):
        del self._armed[outage]
        self._counts["outages"] += 1
        self._counts["outages of the whole graph"] += len(outage.nodes) > 3
        self._counts["outages of over a period"] += outage.lasts_s > PERIOD_S
        self._counts["outages after the last tour"] += self._ending_s < math.inf
        for place, node in enumerate(outage.nodes):
            self.simulation.kill(node)
            back_s = self.now_s + outage.lasts_s + 0.7 * place  # one by one, in no fixed order
            self._down_until_s[node] = max(self._down_until_s.get(node, 0.0), back_s)
            self._troubled_s = max(self._troubled_s, back_s)

    def _audit(self):
        store = self._folder / "data.sqlite"
        stored = self._stored_in(store)
        on_board = set().union(*map(self._stored_in, self._folder.glob("vehicles/*.sqlite")))
        assert self._acknowledged <= stored | on_board, "an acknowledged batch is not stored"
        held = set().union(*self._held.values())
        places = {"stored": stored, "on board": on_board, "held": held, "lost": self._wiped}
        counts, kbit = self._counts, Counter()
        for key, batch in self.batches.items():
            place = next((name for name, keys in places.items() if key in keys), None)
            assert place, f"{key} has vanished"
            counts[f"batches {place}"] += 1
            kbit[place] += batch.bits / 1000
        settings = self.scenario.settings
        counts["missions by contact"] += settings.radio.by_contact
        counts["missions in rounds"] += settings.in_rounds
        counts["missions of a fleet"] += bool(settings.fleet)
        # The final account waits only so long for a node that is down.
        due_s = self._finishing_s + ledger_timeout_s(self.scenario)
        if min(self._troubled_s, self.now_s) < due_s - 10:
            counts["missions whose ledger was checked too"] += 1
            assert on_board <= stored, "a vehicle did not hand over"
            listed = set(query(store, "SELECT sensor_id, boot_id, seq FROM losses"))
            assert self._wiped - stored - held <= listed, "a loss is not listed"
            ledger = self.simulation.log.ledger
            assert ledger, "there is no ledger"
            said = ledger.delivered_kbit, ledger.buffered_kbit, ledger.lost_kbit.sum()
            found = kbit["stored"], kbit["held"], kbit["lost"]
            assert np.allclose([*said, ledger.sensed_kbit], [*found, sum(found)], 0, 0.01), (
                f"the ledger has {said} of {ledger.sensed_kbit} kbit, and the audit {found}"
            )
        return counts

    def _stored_in(self, path):
        rows = [m.Batch(*row) for row in query(path, _ROWS)]
        assert all(self.batches.get(row.key) == row for row in rows), "a stored batch was altered"
        assert len({(row.sensor_id, row.sensed_at_s) for row in rows}) == len(rows), "doubled"
        return {row.key for row in rows}
