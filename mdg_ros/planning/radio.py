"""Who can relay to whom."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mdg_ros.arrays import Bools, Ints
from mdg_ros.planning.field import FieldModel


def neighbours(field: FieldModel, powered: Bools) -> sparse.csr_matrix:
    """The symmetric matrix of links between sensors that have power."""
    links = field.links[powered[field.links].all(axis=1)]
    one_way = sparse.csr_matrix((np.ones(len(links)), tuple(links.T)), shape=(len(powered),) * 2)
    return one_way + one_way.T


def clusters(field: FieldModel, powered: Bools) -> Ints:
    """A label for each sensor, shared by all that its data can reach."""
    return connected_components(neighbours(field, powered), directed=False)[1].astype(np.int64)
