"""How well each pair of sensors is believed to hear each other, from their own counts."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Protocol

import numpy as np

from mdg_ros.planning.learning.attempts import HALF_LIFE_S, is_surprising
from mdg_ros.planning.learning.coverage import is_uneven
from mdg_ros.planning.radio import stated_links
from mdg_ros.scenario.model import Scenario

Pair = tuple[int, int]
_MOST_NEW_TRIES, _MOST_OLD_TRIES = 40.0, 60.0
_PRIOR_TRIES = 1.5
_UNANSWERED_TRIES = 8  # after so many in a row, the other end's word for a link is not taken
_DOUBT = 0.8  # in an uneven field, an untried link is expected to have this much of its delivery


class Counted(Protocol):
    """A sensor's totals since it booted. Each link is a neighbour's id, tries and acks."""

    @property
    def sensor_id(self) -> str: ...
    @property
    def heard_at_s(self) -> float: ...
    @property
    def alive(self) -> bool: ...
    @property
    def hellos(self) -> int: ...
    @property
    def links(self) -> Iterable[tuple[str, int, int]]: ...


class LinkBelief:
    def __init__(self, scenario: Scenario) -> None:
        self._index, self._kept = scenario.index, 1 - scenario.settings.radio.loss
        self.stated = stated_links(scenario)
        self._expected: list[set[int]] = [set() for _ in scenario.ids]
        self.counts: dict[Pair, tuple[float, float, float]] = {}
        """Tries, acks, and when they were last added to."""
        self.totals: dict[int, tuple[float, int, dict[str, tuple[int, int]]]] = {}
        """By sensor, its last report: when, the hellos, and the counts by neighbour."""
        self._unanswered: dict[Pair, int] = {}
        """A sensor's tries of a neighbour since the last that was answered."""
        for low, high in self.stated:
            self._expected[low].add(high)
            self._expected[high].add(low)

    def hear(self, state: Counted) -> None:
        sensor = self._index[state.sensor_id]
        then_s, hellos, before = self.totals.get(sensor, (-1.0, 0, {}))
        if state.heard_at_s <= then_s:
            return
        now = {name: (tries, acks) for name, tries, acks in state.links if name in self._index}
        self.totals[sensor] = (state.heard_at_s, state.hellos, now)
        if state.hellos < hellos or any(now.get(n, (0, 0)) < before[n] for n in before):
            hellos, before = 0, {}  # it has rebooted
        new = dict.fromkeys(self._expected[sensor], (state.hellos - hellos, 0))
        for name, (tries, acks) in now.items():
            old_tries, old_acks = before.get(name, (hellos, 0))
            new[self._index[name]] = (tries - old_tries, acks - old_acks)
        for other, (tries, acks) in new.items():
            if tries > 0 and other != sensor:
                unanswered = self._unanswered.get((sensor, other), 0) + tries
                self._unanswered[sensor, other] = 0 if acks > 0 else unanswered
                # Or one sensor could draw the others' data onto links that do not exist.
                if acks <= 0 or self._unanswered.get((other, sensor), 0) < _UNANSWERED_TRIES:
                    self._add(sensor, other, tries, min(max(acks, 0), tries), state.heard_at_s)

    def forget(self, sensor: int) -> None:
        self.counts = {pair: each for pair, each in self.counts.items() if sensor not in pair}
        self._unanswered = {pair: n for pair, n in self._unanswered.items() if sensor not in pair}

    def delivery(self, deviations: float = 0.0) -> dict[Pair, float] | None:
        """Less so many standard deviations. None while all agrees with the scenario."""
        pairs = list(self.stated.keys() | self.counts.keys())
        stated = np.array([self.stated.get(pair, 0.0) for pair in pairs])
        counts = np.array([self.counts.get(pair, (1e-9, 0.0, 0.0)) for pair in pairs])
        tries, acks, _ = counts.reshape(-1, 3).T
        is_off = is_surprising(tries, acks, tries * stated * self._kept) & (tries >= 1)
        if not is_off.any():
            return None
        is_off |= is_uneven(int(is_off.sum()), int((acks > 0).sum()))
        weight = tries + _PRIOR_TRIES
        mean = np.minimum((acks / self._kept + _PRIOR_TRIES * _DOUBT * stated) / weight, 1.0)
        sure = np.clip(mean - deviations * np.sqrt(mean * (1 - mean) / (weight + 1)), 0.0, 1.0)
        return dict(sorted(zip(pairs, np.where(is_off, sure, stated).tolist(), strict=True)))

    def _add(self, sensor: int, other: int, tries: float, acks: float, time_s: float) -> None:
        pair = (min(sensor, other), max(sensor, other))
        self._expected[sensor].add(other)
        self._expected[other].add(sensor)
        old_tries, old_acks, then_s = self.counts.get(pair, (1e-9, 0.0, time_s))
        old = 0.5 ** (max(time_s - then_s, 0) / HALF_LIFE_S) * min(_MOST_OLD_TRIES / old_tries, 1)
        new = min(_MOST_NEW_TRIES / tries, 1.0)
        totals = (old * old_tries + new * tries, old * old_acks + new * acks)
        self.counts[pair] = (*totals, max(time_s, then_s))
