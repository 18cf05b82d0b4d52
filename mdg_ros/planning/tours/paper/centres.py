"""The paper's collection centres: places that each hear as many aggregation nodes as can be."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from mdg_ros.arrays import Floats, Ints
from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.geometry.free_space import FreeSpace

_PARTNERS = 24  # keeps the number of candidates linear in a crowded field
_ROUNDING_M = 1e-7


class Centres:
    """Some place where two range circles cross hears the most, so those are the candidates."""

    def __init__(self, field: FieldModel, free_space: FreeSpace) -> None:
        tree = cKDTree(field.xy)
        crossings = _crossings(tree, field.radio.sink_range_m)
        places = np.vstack([free_space.nearest(field.xy), crossings])
        places = places[free_space.allows(places)]
        # Among equals, the first and so the nearest to the depot wins.
        places = places[np.argsort(np.linalg.norm(places - field.depot, axis=1), kind="stable")]
        self._places = np.vstack([field.depot, places])
        self._hears = field.radio.heard_at_each(self._places, _ROUNDING_M)
        self._heard_at = self._hears.T.tocsr()

    def cover(self, nodes: Ints) -> tuple[Floats, list[Ints]]:
        """Greedy centres and the nodes given to each. The first is the depot, which is free."""
        waiting = np.zeros(self._hears.shape[1], bool)
        waiting[nodes] = True
        counts = self._hears @ waiting.astype(np.int32)
        picks: list[int] = []
        groups, pick = [], 0
        while not picks or counts[pick] > 0:
            heard = _row(self._hears, pick)
            picks.append(pick)
            groups.append(heard[waiting[heard]])
            waiting[heard] = False
            for node in groups[-1]:
                counts[_row(self._heard_at, node)] -= 1
            pick = int(counts.argmax())
        return self._places[picks], groups


def _row(matrix: sparse.csr_matrix, index: int) -> Ints:
    return matrix.indices[matrix.indptr[index] : matrix.indptr[index + 1]].astype(np.int64)


def _crossings(tree: cKDTree, radius_m: float) -> Floats:
    gap_m, other = tree.query(tree.data, _PARTNERS + 1, distance_upper_bound=2 * radius_m)
    one, column = np.nonzero(np.isfinite(gap_m) & (gap_m > 0))
    pairs = np.unique(np.sort(np.column_stack([one, other[one, column]]), axis=1), axis=0)
    a, b = tree.data[pairs[:, 0]], tree.data[pairs[:, 1]]
    share = np.sqrt(np.maximum(radius_m**2 / ((b - a) ** 2).sum(axis=1) - 0.25, 0.0))
    aside = (b - a)[:, ::-1] * (-1, 1) * share[:, None]
    return np.vstack([(a + b) / 2 + aside, (a + b) / 2 - aside])
