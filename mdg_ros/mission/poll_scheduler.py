"""Shares the sink's one radio among the sensors in range, the most pressing first."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.mission.messages import Itinerary
from mdg_ros.planning.radio import Radio
from mdg_ros.planning.tours.contacts import uploads_kbit

_LONGEST_POLL_S = 5.0
_ANSWER_WITHIN_S = 2.0
_NOTHING_KBIT = 1e-6
# A sensor that is never acknowledged must not keep the vehicle for ever.
_MOST_TIMES_OVER = 2.0


@dataclass
class _Quota:
    """What a sensor is to upload during one spell in range, which ends at `until_m`."""

    until_m: float
    kbit: float


class PollScheduler:
    def __init__(self, radio: Radio, radio_kbps: float, plan: Itinerary) -> None:
        self._radio, self._radio_kbps, self.plan = radio, radio_kbps, plan
        self._waiting_kbit: list[float] = plan.waiting_kbit.tolist()
        self._allowed_kbit: list[float] = (plan.waiting_kbit * _MOST_TIMES_OVER).tolist()
        self._quotas = self._quotas_by_sensor()
        self._awaited = np.flatnonzero(plan.waiting_kbit > 0)
        self._awaited_radio = radio.among(self._awaited)
        self._later_kbit = lru_cache(1)(self._planned_after_kbit)
        self._heard: set[int] = set()
        self._granted_s: dict[int, float] = {}
        self._answered: set[int] = set()
        self._unanswered: dict[int, tuple[float, float]] = {}
        self._listened_s = 0.0
        self._along_m = math.inf
        self._opens_m = np.zeros(len(radio.xy))
        for contact in reversed(plan.contacts):
            self._opens_m[contact.sensors] = contact.from_m - 2 * radio.sink_range_m

    def grant(
        self, xy: tuple[float, float], seconds: float, step_m: float, along_m: float = math.inf
    ) -> dict[int, float]:
        """Count the `seconds` that ended at `xy`. Returns the airtime to poll for now, if any.

        Only sensors in range at both ends of the time get any of it. Grants are gathered into
        fewer polls, but never kept past a sensor's last moment in range, `step_m` from here.
        Given `along_m`, no sensor is polled on an earlier pass than planned: its next visit would
        then fall due sooner.
        """
        self._along_m = along_m
        heard = set(self._awaited[self._awaited_radio.heard_at(xy, 0.0)].tolist())
        for sensor in self._granted_s.keys() - heard:  # the position jumped
            self._waiting_kbit[sensor] += self._granted_s.pop(sensor) * self._radio_kbps
        self._listened_s += seconds
        for sensor, (polled_s, kbit) in list(self._unanswered.items()):
            if self._listened_s > polled_s + _ANSWER_WITHIN_S:  # the poll was lost: ask again
                self._waiting_kbit[sensor] += kbit
                del self._unanswered[sensor]
        able = [i for i in heard & self._heard if self._wanted_kbit(i) > _NOTHING_KBIT]
        self._heard = heard

        left_kbit, finished = seconds * self._radio_kbps, False
        while able and left_kbit > _NOTHING_KBIT:
            sensor = min(able, key=self._urgency)
            quotas = self._quotas[sensor]
            kbit = min(left_kbit, self._wanted_kbit(sensor), quotas[0].kbit if quotas else math.inf)
            left_kbit -= kbit
            self._waiting_kbit[sensor] -= kbit
            self._allowed_kbit[sensor] -= kbit
            self._granted_s[sensor] = self._granted_s.get(sensor, 0.0) + kbit / self._radio_kbps
            if quotas:
                quotas[0].kbit -= kbit
                if quotas[0].kbit <= _NOTHING_KBIT:
                    quotas.popleft()
            if self._wanted_kbit(sensor) <= _NOTHING_KBIT:
                able.remove(sensor)
                finished = True

        leaving = not all(self._radio.hears(i, xy, -step_m) for i in self._granted_s)
        if finished or leaving or sum(self._granted_s.values()) >= _LONGEST_POLL_S:
            return self.flush()
        return {}

    def flush(self) -> dict[int, float]:
        granted_s, self._granted_s = self._granted_s, {}
        for sensor, seconds in granted_s.items():
            polled_s, kbit = self._unanswered.get(sensor, (self._listened_s, 0.0))
            self._unanswered[sensor] = (polled_s, kbit + seconds * self._radio_kbps)
        return granted_s

    def reported(self, sensor: int, waiting_kbit: float) -> None:
        """A sensor has said what it really has left."""
        granted_kbit = self._granted_s.get(sensor, 0.0) * self._radio_kbps
        self._waiting_kbit[sensor] = waiting_kbit - granted_kbit
        self._unanswered.pop(sensor, None)
        if sensor not in self._answered:  # the itinerary had only an estimate of a real sensor's
            self._answered.add(sensor)
            self._allowed_kbit[sensor] = max(
                self._allowed_kbit[sensor], waiting_kbit * _MOST_TIMES_OVER
            )

    def needs_more(self, at_m: float) -> bool:
        """Whether leaving this stop now would leave data that the rest of the tour cannot take."""
        return any(self._wanted_kbit(i) > self._later_kbit(at_m)[i] + 1e-3 for i in self._heard)

    def _planned_after_kbit(self, at_m: float) -> Floats:
        later = [contact for contact in self.plan.contacts if contact.to_m > at_m + 1e-3]
        return uploads_kbit(later, len(self._radio.xy)) * self._scale

    def _wanted_kbit(self, sensor: int) -> float:
        if self._along_m < self._opens_m[sensor]:
            return 0.0
        return min(self._waiting_kbit[sensor], self._allowed_kbit[sensor])

    def _urgency(self, sensor: int) -> tuple[float, int]:
        quotas = self._quotas[sensor]
        return (quotas[0].until_m if quotas else math.inf, sensor)

    def _quotas_by_sensor(self) -> dict[int, deque[_Quota]]:
        """The planned uploads, scaled to what sensors hold, and joined while they stay in range."""
        plan, route = self.plan, self.plan.route
        planned_kbit = uploads_kbit(plan.contacts, len(self._radio.xy))
        self._scale = plan.waiting_kbit / np.maximum(planned_kbit, _NOTHING_KBIT)
        quotas: dict[int, deque[_Quota]] = defaultdict(deque)
        stop_m = -math.inf
        for contact in sorted(plan.contacts, key=lambda contact: contact.to_m):
            # A stop comes after the pass that ends at it.
            until_m = contact.to_m + (1e-6 if contact.wait_s else 0.0)
            for sensor, kbit in zip(contact.sensors.tolist(), contact.kbit.tolist(), strict=True):
                quota, earlier = _Quota(until_m, kbit * self._scale[sensor]), quotas[sensor]
                # Quotas are not joined across a stop: the vehicle would wait there for the first.
                if earlier and earlier[-1].until_m > stop_m:
                    between = slice(*route.arc_m.searchsorted([earlier[-1].until_m, until_m]))
                    if self._radio.hears(sensor, route.points[between], 0.0).all():
                        quota.kbit += earlier.pop().kbit
                earlier.append(quota)
            if contact.wait_s:
                stop_m = until_m
        return quotas
