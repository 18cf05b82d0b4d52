"""What a sortie has brought onto the vehicle's disk, sensor by sensor."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from mdg_ros.mission.messages import BatchKey, Receipt, Upload
from mdg_ros.planning.sorties.holdings import Collected


class Takings:
    def __init__(self, index: dict[str, int], earlier: Iterable[Collected] = ()) -> None:
        self._index = index
        self._latest = {collected.sensor: collected for collected in earlier}
        # A receipt may overtake its upload, so both are kept.
        self._uploaded: dict[int, set[BatchKey]] = defaultdict(set)
        self._stored: set[BatchKey] = set()

    def uploaded(self, upload: Upload, before_s: float) -> None:
        """Only data from before `before_s` was asked for."""
        sensor = self._index[upload.sensor_id]
        self._uploaded[sensor].update(batch.key for batch in upload.batches)
        # A sensor sends its oldest data first.
        known_s = self._latest[sensor].until_s if sensor in self._latest else 0.0
        sent_s = max([known_s, *(batch.sensed_at_s for batch in upload.batches)])
        until_s = sent_s if upload.waiting_kbit else min(upload.time_s, before_s)
        self._latest[sensor] = Collected(sensor, upload.time_s, until_s, upload.waiting_kbit)

    def stored(self, receipt: Receipt) -> None:
        self._stored.update(receipt.keys)

    def collected(self) -> tuple[Collected, ...]:
        """Only of the sensors whose uploads were all stored."""
        stored = (i for i in sorted(self._latest) if self._uploaded[i] <= self._stored)
        return tuple(self._latest[i] for i in stored)
