"""Problem P3 (24-27) for one period, and its answer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mdg_ros.arrays import Floats, Ints
from mdg_ros.planning.field import FieldModel
from mdg_ros.planning.tours.contacts import Window


@dataclass(frozen=True, eq=False)
class RateProblem:
    """A sensor with no power for data, or no path to a window, neither senses nor relays."""

    field: FieldModel
    budget_j: Floats
    windows: Sequence[Window]


@dataclass(frozen=True, eq=False)
class Flows:
    """A feasible plan with no routing cycles. Links and uploads that carry nothing are left out."""

    rate_kbps: Floats
    tail: Ints
    head: Ints
    kbps: Floats
    upload_sensor: Ints
    upload_window: Ints
    """Indices into the problem's windows."""
    upload_kbit: Floats
    """For the whole period."""

    @classmethod
    def silent(cls, sensor_count: int) -> Flows:
        nobody, nothing = np.zeros(0, np.int64), np.zeros(0)
        return cls(np.zeros(sensor_count), nobody, nobody, nothing, nobody, nobody, nothing)
