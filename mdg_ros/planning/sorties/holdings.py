"""What the base believes each sensor is holding for a vehicle, and since when."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdg_ros.arrays import Bools, Floats, Ints


class Collected(NamedTuple):
    """At `at_s` a vehicle had all that a sensor held from before `until_s`."""

    sensor: int
    at_s: float
    until_s: float
    left_kbit: float


@dataclass(eq=False)
class Holdings:
    """Each array has a value for each sensor. Relayed data counts where it waits."""

    since_s: Floats
    """Everything from before this has been collected."""
    kbit: Floats
    at_s: Floats
    """When it held `kbit`."""
    kbps: Floats
    tried_s: Floats
    """The visit that is under way, or the last one after which the base stopped retrying."""
    misses: Ints
    """Visits in a row that brought nothing."""
    end_s: float
    """When sensing ends."""

    @classmethod
    def empty(cls, count: int, end_s: float) -> Holdings:
        since_s, kbit, at_s, kbps, tried_s = np.zeros((5, count))
        return cls(since_s, kbit, at_s, kbps, tried_s, np.zeros(count, np.int64), end_s)

    def expected_kbit(self, time_s: float | Floats) -> Floats:
        return self.kbit + self.kbps * np.maximum(np.minimum(time_s, self.end_s) - self.at_s, 0.0)

    def observe(self, time_s: float, kbit: Floats) -> None:
        """`kbit` is NaN for a sensor that has not said."""
        is_news = self.at_s <= time_s
        self.kbit = np.where(is_news & ~np.isnan(kbit), kbit, self.expected_kbit(time_s))
        self.at_s = np.maximum(self.at_s, time_s)
        is_empty = is_news & (self.kbit <= 0)
        self.since_s[is_empty], self.misses[is_empty] = time_s, 0

    def fill_at(self, time_s: float, kbps: Floats) -> None:
        """From then on, sensors fill at these rates."""
        self.observe(time_s, np.full(len(kbps), np.nan))
        self.kbps = kbps

    def relay(self, senders: Bools, tail: Ints, head: Ints, earlier_s: float) -> None:
        """These sensors pass on what they hold along these links, and it keeps its age.

        One that was relaying already has only data from after `earlier_s` left to pass on.
        """
        since_s = np.where(self.kbps > 0, self.since_s, np.maximum(self.since_s, earlier_s))
        since_s[~senders | (self.kbit <= 0)] = np.inf
        while (since_s[tail] < since_s[head]).any():
            np.minimum.at(since_s, head, since_s[tail])
        self.since_s = np.where(senders, self.since_s, np.minimum(self.since_s, since_s))

    def collect(self, collected: Iterable[Collected]) -> None:
        for sensor, at_s, until_s, left_kbit in collected:
            if until_s > self.since_s[sensor] or not left_kbit:
                self.since_s[sensor], self.misses[sensor] = max(until_s, self.since_s[sensor]), 0
            if at_s >= self.at_s[sensor]:
                self.kbit[sensor], self.at_s[sensor] = left_kbit, at_s
            else:  # the report came after newer news, which may have been only an estimate
                since_kbit = self.kbps[sensor] * max(min(self.at_s[sensor], self.end_s) - at_s, 0)
                self.kbit[sensor] = min(self.kbit[sensor], left_kbit + since_kbit)

    @property
    def has_data(self) -> Bools:
        """Those that hold some, or will before sensing ends."""
        end_s = self.end_s
        return (self.since_s < end_s) & ((self.kbit > 0) | (self.kbps > 0) & (self.at_s < end_s))
