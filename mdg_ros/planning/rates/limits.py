"""The set (31) of what one sensor can do, once conservation has replaced sending."""

from __future__ import annotations

from dataclasses import dataclass

from mdg_ros.planning.site import Costs


@dataclass(frozen=True)
class Limits:
    """What all sensors share, with flows in a unit that makes rates about 1.

    A sensor's power is written as the rate that it would buy with nothing to relay. Then
    rate + relay_cost * received <= power, and rate + 2 * received <= airtime.
    """

    relay_cost: float
    airtime: float
    max_rate: float
    max_upload: float
    unit_w: float
    """The power that sensing and sending one unit takes."""

    @classmethod
    def of(cls, costs: Costs, period_s: float, unit_kbps: float) -> Limits:
        own_j_per_kbit = costs.sense_j_per_kbit + costs.tx_j_per_kbit
        return cls(
            relay_cost=(costs.rx_j_per_kbit + costs.tx_j_per_kbit) / own_j_per_kbit,
            airtime=costs.radio_kbps / unit_kbps,
            max_rate=costs.max_rate_kbps / unit_kbps,
            max_upload=costs.max_upload_kbit / period_s / unit_kbps,
            unit_w=own_j_per_kbit * unit_kbps,
        )
