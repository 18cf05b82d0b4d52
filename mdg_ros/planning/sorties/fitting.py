"""Fits the visits to some sensors, and the time for their data, into a fleet's time and travel."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mdg_ros.arrays import Bools, Floats
from mdg_ros.planning.sorties.rota import Rota, Situation
from mdg_ros.planning.sorties.search import Trip, reach_of, shortest_trips
from mdg_ros.planning.sorties.sortie import Fleet, Round, Sortie, loaded, within_limit
from mdg_ros.planning.timetable import Timetable

_LEAST_SHARE = 0.1  # of its data that a round must carry, or it is better late
_QUICK = 0.1  # the effort of a search that only finds out what fits
_MOST_CORRECTIONS = 3
# A round that is late anyway may get this much later, to carry the data that piles up.
_MOST_DELAY = 1.6
_MOST_IN_HAND = 0.25  # of the age
_LATE_SHARE = 0.2  # of a sortie's spare time: a far sensor then senses less, and gets no own sortie


@dataclass(frozen=True, eq=False)
class Fit:
    heard: Bools
    kbps: Floats
    """What each sensor would gather for the vehicle."""
    share: float
    """How much of that there is time for, over an interval."""
    round: Round
    trips: list[Trip]
    stopped: Floats
    """The share of each sensor's airtime for which the vehicle stands still."""
    time_load: float
    travel_load: float

    @property
    def load(self) -> float:
        return max(self.time_load, self.travel_load)

    @property
    def fits(self) -> bool:
        return self.load <= 1


@dataclass(frozen=True, eq=False)
class RoundFitter:
    timetable: Timetable
    rota: Rota
    fleet: Fleet
    now: Situation
    buffer_kbit: Floats
    rng: np.random.Generator
    seconds: float | None = None

    def quick(self, heard: Bools, kbps: Floats, last: Round, airtime_share: float = 1.0) -> Fit:
        """With all the data, unless its airtime would be over this share of the fleet's time."""
        blank = Fit(heard, kbps, 1.0, Round(), _trips_of(last), np.ones(len(kbps)), 0.0, 0.0)
        airtime_s = self._kbit(blank).sum() / self.timetable.field(0).costs.radio_kbps
        most_s = airtime_share * len(self.fleet) * self.timetable.room_s(self.timetable.aim_s)
        return self._fitted(replace(blank, share=min(most_s / airtime_s, 1.0)), _QUICK)

    def fullest(self, heard: Bools, kbps: Floats, last: Round) -> Fit:
        """A quick round with as much of the data as fits. If none fits, the one with the least."""
        high = self.quick(heard, kbps, last)
        if high.fits:
            return high
        if high.load < 1.15 and (closer := self.polished(high, last)).fits:
            return closer
        low = self._fitted(replace(high, share=high.share * _LEAST_SHARE), _QUICK)
        for _ in range(3 if low.fits else 0):
            middle = self._fitted(replace(low, share=(low.share + high.share) / 2), _QUICK)
            low, high = (middle, high) if middle.fits else (low, middle)
        return self._filled(low) if low.fits else low

    def polished(self, fit: Fit, last: Round) -> Fit:
        """The same after a full search. That starts afresh, unless a round is being flown."""
        stopped = np.full(len(fit.kbps), np.average(fit.stopped, weights=fit.kbps + 1e-12))
        start = replace(fit, trips=fit.trips if last.sorties else [], stopped=stopped)
        again = self._fitted(start, 1.0)
        again = self._filled(again) if again.fits else again
        return min(again, fit, key=lambda f: (max(f.load, 1.0), f.round.length_m))

    def late(self, fit: Fit) -> Fit:
        """A round that cannot be on time, with stops for the data that its delay piles up."""
        fit = self._affordable(fit)
        aim_s, left_m = self.timetable.aim_s, self.timetable.travel_left_m(self.now.travelled_m)
        paced = self.rota.paced(fit.round, aim_s, self.now)
        latest_s, held_s = _MOST_DELAY * paced.span_s, paced.span_s
        for _ in range(3 if fit.round.sorties else 0):
            wanted = replace(fit, share=min(held_s, self.timetable.end_s) / self.timetable.gap_s)
            again = self._fitted(wanted, 0.3, paced.interval_s, _LATE_SHARE)
            repaced = self.rota.paced(again.round, aim_s, self.now)
            if repaced.span_s <= latest_s and again.round.length_m <= left_m:
                if repaced.span_s <= 1.02 * held_s:
                    return again
                fit, paced, held_s = again, repaced, 1.1 * repaced.span_s
            else:  # more data would only make it later still
                held_s = (held_s * self.timetable.gap_s * fit.share) ** 0.5
        return fit

    def shortest_s(self, fit: Fit) -> float:
        """The interval to keep: the age, less time for a relief, or less if buffers would fill."""
        fills_s = 0.95 * float((self.buffer_kbit / np.maximum(fit.kbps, 1e-12)).min())
        aim_s, cycle_s = self.timetable.aim_s, self.rota.cycle_s(fit.round)
        wanted_s = min(fills_s, aim_s - self._relief_s(fit.round))
        return min(aim_s, max(wanted_s, cycle_s, self.timetable.least_interval_s))

    def _relief_s(self, round_: Round) -> float:
        """On an uneven radio a visit may fail, so time is kept in hand to come again.

        The sortie must first be back. A lone vehicle must also recharge, which may cost too much.
        """
        field, *others = self.fleet.values()
        if field.radio.known_disks is None:
            return 0.0
        relief_s = max(map(self.rota.back_s, round_.sorties), default=0.0)
        relief_s += 0.0 if others else field.recharge_s
        return relief_s if relief_s <= _MOST_IN_HAND * self.timetable.aim_s else 0.0

    def _affordable(self, fit: Fit) -> Fit:
        """Without the furthest sensors, if the travel that is left is short of a single round."""
        if self.now.now_s >= self.timetable.end_s:
            return fit  # part of the last round has been flown
        left_m = self.timetable.travel_left_m(self.now.travelled_m)
        alone_s = np.min([reach_of(field).alone_s for field in self.fleet.values()], axis=0)
        while fit.round.length_m > left_m:
            sensors = np.flatnonzero(fit.heard)[np.argsort(alone_s[fit.heard], kind="stable")]
            kept = int(len(sensors) * np.clip(left_m / fit.round.length_m, 0.7, 0.95))
            heard = np.isin(np.arange(len(alone_s)), sensors[:kept])
            fit = self._fitted(replace(fit, heard=heard, kbps=fit.kbps * heard), _QUICK, np.inf)
        return fit

    def _fitted(
        self, fit: Fit, effort: float, interval_s: float = 0.0, most_share: float = 1.0
    ) -> Fit:
        """Search with an estimate of each visit's time, and correct it where it proves short."""
        interval_s = interval_s or self.timetable.aim_s
        room_s, kbit = self.timetable.room_s(min(interval_s, 1e9)), self._kbit(fit)
        airtime_s = kbit / self.timetable.field(0).costs.radio_kbps
        sensors, trips, stopped = np.flatnonzero(fit.heard), fit.trips, fit.stopped.copy()
        seconds = self.seconds if effort == 1 else None
        for correction in range(_MOST_CORRECTIONS + 1):
            service_s = stopped * airtime_s
            trips = shortest_trips(
                self.fleet,
                sensors,
                service_s,
                room_s,
                self.rng,
                start=trips,
                effort=effort,
                seconds=seconds,
                most_share=most_share,
            )
            whole = [self._loaded(trip, kbit) for trip in trips]
            is_right = True
            for trip, (sortie, _) in zip(trips, whole, strict=True):
                real = sortie.wait_s / max(airtime_s[trip.sensors].sum(), 1e-9)
                over_s = sortie.out_s - self.fleet[trip.vehicle].tour_limit_s
                if over_s > 0 and len(trip.sensors) > 1 and most_share == 1:
                    is_right = False
                    stopped[trip.sensors] += 1.2 * over_s / airtime_s[trip.sensors].sum() + 0.01
                elif effort < 1 and not correction and not fit.round.sorties:
                    stopped[trip.sensors] = real + 0.02
            if is_right:
                break
            effort, seconds = _QUICK, None
        sorties = [within_limit(self.fleet[s.vehicle], s, contacts)[0] for s, contacts in whole]
        return self._judged(replace(fit, trips=trips, stopped=stopped), sorties, interval_s)

    def _filled(self, fit: Fit) -> Fit:
        """Give the vehicles' spare time to the data that was cut."""
        low, high = fit, 1.0
        for _ in range(5 if fit.share < 1 else 0):
            trial = replace(fit, share=(low.share + high) / 2)
            whole = (self._loaded(trip, self._kbit(trial)) for trip in fit.trips)
            sorties = [within_limit(self.fleet[s.vehicle], s, contacts)[0] for s, contacts in whole]
            trial = self._judged(trial, sorties, self.timetable.aim_s)
            low, high = (trial, high) if trial.fits else (low, trial.share)
        return replace(low, share=fit.share)

    def _judged(self, fit: Fit, sorties: list[Sortie], interval_s: float) -> Fit:
        round_ = Round(tuple(sorties), interval_s)
        return replace(
            fit,
            round=round_,
            time_load=self.rota.cycle_s(round_) / self.timetable.room_s(min(interval_s, 1e9)),
            travel_load=self.rota.rehearse(round_, self.now).travel_share,
        )

    def _kbit(self, fit: Fit) -> Floats:
        """A visited sensor always gets a moment, in case relaying comes to favour it."""
        kbit = np.minimum(fit.kbps * self.timetable.gap_s * fit.share, self.buffer_kbit)
        return np.maximum(kbit, 1e-4 * kbit.max()) * fit.heard

    def _loaded(self, trip: Trip, kbit: Floats) -> tuple[Sortie, tuple]:
        return loaded(self.fleet[trip.vehicle], trip.vehicle, trip.route, trip.sensors, kbit)


def _trips_of(round_: Round) -> list[Trip]:
    return [Trip(s.vehicle, s.sensors[np.argsort(s.visit_m)], s.route) for s in round_.sorties]
