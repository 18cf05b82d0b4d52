"""Converts the roles' messages to and from what ROS sends."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from struct import Struct
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs import msg as nav
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import BatteryState
from std_msgs.msg import Header

import mdg_ros.msg
from mdg_ros.mission.messages import Battery, Odometry, Path, Velocity
from mdg_ros.mission.topics import TOPICS
from mdg_ros.nodes import cdr

# Odometry and velocities go at every step, so they do without rclpy's classes, as our own do.
_HEADER = (Struct("<iI"), str)
_TWIST = Struct("<d8xd16xd")  # linear x and z, and angular z
_ODOMETRY = (*_HEADER, str, Struct("<7d288xd32xd288x"))  # the pose, linear x and angular z


@dataclass
class Timeline:
    """Mission time is (ROS time - epoch_s) x time_scale."""

    epoch_s: float = 0.0
    time_scale: float = 1.0
    ahead_s: float = 0.0
    """Mission seconds by which that is exceeded, for a while after ROS time was set back."""

    def stamp(self, time_s: float) -> Time:
        sec, nanosec = self._ros_time(time_s)
        return Time(sec=sec, nanosec=nanosec)

    def header(self, time_s: float, frame: str = "") -> Header:
        return Header(stamp=self.stamp(time_s), frame_id=frame)

    def live_header(self, time_s: float, frame: str = "") -> Header:
        """For what a robot compares with its own clock. A plan's stamps must never shift."""
        return self.header(time_s - self.ahead_s, frame)

    def live_stamp(self, time_s: float) -> tuple[int, int]:
        return self._ros_time(time_s - self.ahead_s)

    def time_s(self, stamp: Time) -> float:
        return self.mission_s(stamp.sec, stamp.nanosec)

    def mission_s(self, sec: int, nanosec: int) -> float:
        return round((sec - self.epoch_s + nanosec / 1e9) * self.time_scale, 6)

    def _ros_time(self, time_s: float) -> tuple[int, int]:
        time_us = round((self.epoch_s + time_s / self.time_scale) * 1e6)
        return time_us // 10**6, time_us % 10**6 * 1000


def yaw_of(q: Any) -> float:
    return _yaw_rad(q.x, q.y, q.z, q.w)


def _yaw_rad(x: float, y: float, z: float, w: float) -> float:
    return math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))


def set_pose(pose: Any, x_m: float, y_m: float, z_m: float, yaw_rad: float) -> None:
    """Fill in a geometry_msgs/Pose."""
    pose.position.x, pose.position.y, pose.position.z = float(x_m), float(y_m), float(z_m)
    pose.orientation.z, pose.orientation.w = math.sin(yaw_rad / 2), math.cos(yaw_rad / 2)


def battery_state(
    header: Header, share: float, location: str = "", present: bool = True
) -> BatteryState:
    unmeasured = ("voltage", "temperature", "current", "charge", "capacity", "design_capacity")
    known = {"location": location, "percentage": float(share), "present": bool(present)}
    return BatteryState(header=header, **known, **dict.fromkeys(unmeasured, math.nan))


@cache
def our_type(kind: type) -> Any:
    name = TOPICS[kind].ros_type.rpartition("/")[2] if kind in TOPICS else kind.__name__
    return getattr(mdg_ros.msg, name)


@lru_cache(2)  # nodes that share a process often get the same message
def our_message(kind: type, data: bytes) -> Any:
    return _decode(kind, our_type(kind), data)


def _decode(kind: Any, ros_type: Any, data: bytes) -> Any:
    try:
        return cdr.decode(kind, data)
    except ValueError:  # ROS reads the other encodings, and writes ours
        return cdr.decode(kind, serialize_message(deserialize_message(data, ros_type)))


class Converter:
    def __init__(self, timeline: Timeline, stamped_cmd_vel: bool) -> None:
        self._timeline, self._header = timeline, timeline.header
        self._twist = (*_HEADER, _TWIST) if stamped_cmd_vel else (_TWIST,)
        twist = TwistStamped if stamped_cmd_vel else Twist
        self._standard = {
            Path: nav.Path,
            Odometry: nav.Odometry,
            Velocity: twist,
            Battery: BatteryState,
        }

    def ros_type(self, kind: type) -> Any:
        return self._standard.get(kind) or our_type(kind)

    def encode(self, message: Any) -> bytes:
        if isinstance(message, Odometry):
            place, half_rad = (message.x_m, message.y_m, message.z_m), message.yaw_rad / 2
            pose = (*place, 0, 0, math.sin(half_rad), math.cos(half_rad))
            header = (self._timeline.live_stamp(message.time_s), message.frame)
            motion = (*pose, message.speed_mps, message.turn_radps)
            return cdr.encode((*header, "base_link", motion), _ODOMETRY)
        if isinstance(message, Velocity):
            twist = (message.speed_mps, message.climb_mps, message.turn_radps)
            parts = (self._timeline.live_stamp(message.time_s), "base_link", twist)
            return cdr.encode(parts[-len(self._twist) :], self._twist)
        if isinstance(message, Path):
            return serialize_message(self._path(message))
        if isinstance(message, Battery):
            return serialize_message(battery_state(self._header(message.time_s), message.share))
        return cdr.encode(message)

    def decode(self, kind: type, data: bytes, now_s: float) -> Any:
        if not (ros_type := self._standard.get(kind)):
            return our_message(kind, data)
        timeline = self._timeline
        if kind is Odometry:
            stamp, frame, _, motion = _decode(_ODOMETRY, ros_type, data)
            x_m, y_m, z_m, *turn, speed_mps, turn_radps = motion
            time_s = timeline.mission_s(*stamp) + timeline.ahead_s if any(stamp) else now_s
            return Odometry(time_s, x_m, y_m, _yaw_rad(*turn), speed_mps, turn_radps, z_m, frame)
        if kind is Velocity:
            speed_mps, climb_mps, turn_radps = _decode(self._twist, ros_type, data)[-1]
            return Velocity(now_s, speed_mps, turn_radps, climb_mps)
        message = deserialize_message(data, ros_type)
        if kind is Battery:
            return Battery(now_s, message.percentage)
        positions = [p.pose.position for p in message.poses]
        return Path(
            timeline.time_s(message.header.stamp),
            np.array([p.x for p in positions]),
            np.array([p.y for p in positions]),
            np.array([timeline.time_s(p.header.stamp) for p in message.poses]),
            positions[0].z if positions else 0.0,
        )

    def _path(self, path: Path) -> nav.Path:
        poses, yaw_rad = [], 0.0
        z_m = path.heights_m if len(path.heights_m) else np.full(len(path.at_s), path.z_m)
        for i, (x_m, y_m, at_s) in enumerate(zip(path.x_m, path.y_m, path.at_s, strict=True)):
            if i and (x_m, y_m) != (path.x_m[i - 1], path.y_m[i - 1]):
                yaw_rad = math.atan2(y_m - path.y_m[i - 1], x_m - path.x_m[i - 1])
            poses.append(PoseStamped(header=self._header(at_s, "map")))
            set_pose(poses[-1].pose, x_m, y_m, z_m[i], yaw_rad)
        return nav.Path(header=self._header(path.time_s, "map"), poses=poses)
