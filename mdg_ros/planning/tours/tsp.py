"""A short closed order of visits: nearest neighbour, then 2-opt and Or-opt."""

from __future__ import annotations

import numpy as np

from mdg_ros.arrays import Floats, Ints

_GAIN_M = 1e-7


def visiting_order(distances_m: Floats, start: Ints | None = None) -> Ints:
    """The places in order, from place 0 back to place 0. `start` is an order to improve."""
    order = _nearest_first(distances_m) if start is None else start.copy()
    while _reverse_stretches(distances_m, order) or _move_stretches(distances_m, order):
        pass
    return order


def _nearest_first(distances_m: Floats) -> Ints:
    order, barred = [0], np.zeros(len(distances_m))
    for _ in range(len(distances_m) - 1):
        barred[order[-1]] = np.inf
        order.append(int((distances_m[order[-1]] + barred).argmin()))
    return np.array([*order, 0])


def _reverse_stretches(d: Floats, order: Ints) -> bool:
    improved, legs = False, d[order[:-1], order[1:]]
    for i in range(len(order) - 3):
        change = d[order[i]][order[i + 2 : -1]] + d[order[i + 1]][order[i + 3 :]] - legs[i + 2 :]
        k = int(change.argmin())
        if change[k] < legs[i] - _GAIN_M:
            order[i + 1 : i + k + 3] = order[i + k + 2 : i : -1].copy()
            improved, legs = True, d[order[:-1], order[1:]]
    return improved


def _move_stretches(d: Floats, order: Ints) -> bool:
    improved, legs = False, d[order[:-1], order[1:]]
    for size in (1, 2, 3):
        for i in range(1, len(order) - size):
            j = i + size
            saved = legs[i - 1] + legs[j - 1] - d[order[i - 1], order[j]]
            head, tail = d[order[i]][order], d[order[j - 1]][order]
            forwards, backwards = head[:-1] + tail[1:], tail[:-1] + head[1:]
            added = np.minimum(forwards, backwards) - legs
            added[i - 1 : j] = np.inf
            k = int(added.argmin())
            if added[k] < saved - _GAIN_M:
                stretch = order[i:j] if forwards[k] <= backwards[k] else order[i:j][::-1]
                rest = np.delete(order, np.s_[i:j])
                order[:] = np.insert(rest, k + 1 if k < i else k + 1 - size, stretch)
                improved, legs = True, d[order[:-1], order[1:]]
    return improved
