"""The one interface through which a proxy reaches its sensor, simulated or real."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

from mdg_ros.mission.messages import BatchKey, Poll, Relay, RelayReceipt, SensorState
from mdg_ros.mission.role import Role

BATCHES_PER_PERIOD = 30


@dataclass(frozen=True)
class SensorCommand:
    """One sensor's part of a rate plan. Data leaves in proportion to the three kinds of flow."""

    period: int
    rate_kbps: float
    next_hops: tuple[str, ...]
    hop_kbps: tuple[float, ...]
    keep_kbps: float
    """What it keeps to upload itself."""


class SensorLink(Role, ABC):
    """It shares its proxy's node, and sends an `Upload` for each poll that the sensor answers."""

    @abstractmethod
    def command(self, command: SensorCommand) -> None: ...

    @abstractmethod
    def poll(self, poll: Poll, airtime_s: float) -> None: ...

    @abstractmethod
    def acknowledge(self, keys: tuple[BatchKey, ...]) -> None:
        """These are on the sink's disk, and the sensor may drop them."""

    @abstractmethod
    def state(self, period: int, is_final: bool) -> SensorState:
        """As of now, the start of `period`."""

    def expect(self, budget_j: float, harvest_j: float) -> None:
        """This period's budget and forecast, for estimating a battery that cannot be read."""

    def hear(self, message: Relay | RelayReceipt) -> None:
        """From a neighbour. Real sensors have their own radios for this."""
