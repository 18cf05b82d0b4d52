"""The named QoS profiles, as rclpy takes them."""

from __future__ import annotations

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from mdg_ros.mission.topics import Qos


def profile(qos: Qos, *, reading: bool = False, best_effort: bool = False) -> QoSProfile:
    return QoSProfile(
        depth=max(qos.depth, qos.reader_depth) if reading else qos.depth,
        reliability=ReliabilityPolicy.BEST_EFFORT if best_effort else ReliabilityPolicy.RELIABLE,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if qos.latched else DurabilityPolicy.VOLATILE,
    )
