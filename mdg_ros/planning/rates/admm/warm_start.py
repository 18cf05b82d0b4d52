"""The optimum, worked out centrally, to start ADMM from when the tour's stops have moved."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mdg_ros.arrays import Floats
from mdg_ros.planning.rates.scaled import ScaledProblem, Traffic


class WarmStart(NamedTuple):
    traffic: Traffic
    receive_price: Floats
    link_price: Floats
    upload_price: Floats


def central_warm_start(scaled: ScaledProblem) -> WarmStart | None:
    from mdg_ros.planning.rates.central import optimum  # slow to import

    if (found := optimum(scaled)) is None:
        return None
    ends = np.array([scaled.low, scaled.high])
    send, relay = np.maximum([found.send_price, found.relay_price], 0.0)
    # An idle link stays idle at any price between these two. For a busy one they are the same.
    floor = (send[ends] - relay[ends] * scaled.send_load).max(axis=0)
    roof = (send[ends] + relay[ends] * scaled.receive_load).min(axis=0)
    upload_price = np.maximum(send - relay * scaled.upload_load, 0.0) * scaled.uploads
    return WarmStart(found.traffic, send + relay, (floor + roof) / 2, upload_price)
