"""Flies sorties just as they are planned, for planning ahead with no vehicle."""

from __future__ import annotations

import math

from mdg_ros.planning.sorties.dispatcher import Dispatcher, Load, Outing
from mdg_ros.planning.sorties.holdings import Collected
from mdg_ros.planning.tours.contacts import uploads_kbit


class PaperFlights:
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher, self._now_s = dispatcher, 0.0
        self._out: list[tuple[Outing, Load]] = []
        self.oldest_s = 0.0
        """The longest that any data has waited."""

    def fly(self, until_s: float) -> list[tuple[Outing, Load]]:
        """Returns the sorties that leave by then."""
        dispatcher = self._dispatcher
        flown: list[tuple[Outing, Load]] = []
        while True:
            line_up = dispatcher.line_up(self._now_s)
            leaves_s = line_up[0].leaves_s if line_up else math.inf
            back_s = _back_s(self._out[0]) if self._out else math.inf
            if (next_s := min(leaves_s, back_s)) > until_s or next_s == math.inf:
                self._now_s = until_s
                return flown
            self._now_s, since_s = (
                max(self._now_s, next_s),
                dispatcher.books.holdings.since_s.copy(),
            )
            if back_s <= leaves_s:
                self._land(*self._out.pop(0))
            elif sent := dispatcher.send_off(line_up[0], self._now_s):
                sortie = sent[1].sortie
                waits_s = self._now_s + sortie.visit_s - since_s[sortie.sensors]
                self.oldest_s = float(waits_s.max(initial=self.oldest_s))
                self._out = sorted([*self._out, sent], key=_back_s)
                flown.append(sent)

    def _land(self, outing: Outing, load: Load) -> None:
        sortie, since_s = load.sortie, self._dispatcher.books.holdings.since_s
        taken_kbit, collected = uploads_kbit(load.contacts, len(since_s)), []
        for i, at_s in zip(sortie.sensors.tolist(), outing.leaves_s + sortie.visit_s, strict=True):
            left = max(1 - taken_kbit[i] / max(load.waiting_kbit[i], 1e-9) - 1e-6, 0.0)
            until_s = at_s - left * (at_s - since_s[i])
            collected.append(Collected(i, at_s, until_s, left * load.waiting_kbit[i]))
        self._dispatcher.returned(outing.tour_id, self._now_s, sortie.route.length_m, collected)


def _back_s(sent: tuple[Outing, Load]) -> float:
    return sent[0].leaves_s + sent[1].sortie.out_s
