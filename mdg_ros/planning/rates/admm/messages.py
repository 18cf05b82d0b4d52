"""The two messages of distributed ADMM. Flows are in the call's `unit_kbps`, prices per unit."""

from __future__ import annotations

from dataclasses import dataclass

from mdg_ros.arrays import Floats, Ints

MAX_SILENT_ROUNDS = 5
"""After this many rounds with no word from a sensor, the others plan without it."""


@dataclass(frozen=True, eq=False)
class AdmmCall:
    """The coordinator opens a round. Penalties and thresholds are indexed by sensor."""

    period: int
    round: int
    """From 0 in each period."""
    unit_kbps: float
    link_penalty: Floats
    """A link's rho is the geometric mean of its two ends'. Zero: this sensor sits out."""
    upload_penalty: Floats
    """Zero: the sink never hears this sensor."""
    upload_threshold: Floats
    """The price of data above which the sensor should upload."""
    guess_sensor: Ints
    """Empty, but for the first call after the tour has moved: where each link should start."""
    guess_neighbour: Ints
    guess_flow: Floats
    guess_price: Floats


@dataclass(frozen=True, eq=False)
class AdmmProposal:
    """A sensor's answer (39), for its neighbours and the coordinator."""

    period: int
    round: int
    sensor: int
    rate: float
    upload: float
    relay_price: float
    """The utility that it gives up to relay one more unit."""
    neighbours: Ints
    flow: Floats
    """What it would send to each of `neighbours`; negative for what it would receive."""
    price: Floats
    """What one more unit over each of those links is worth to it."""
