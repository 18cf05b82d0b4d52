"""Our wire format, against ROS's own."""

import array
import struct
from typing import get_args, get_origin

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mdg_ros.arrays import Floats, Ints
from mdg_ros.mission.codec import decoder, encoder, fields_of, to_plain
from mdg_ros.mission.messages import BatchKey, Odometry, Receipt, Velocity
from mdg_ros.mission.topics import TOPICS
from mdg_ros.nodes import cdr
from mdg_ros.nodes.lockstep import Heartbeat

OURS = [Heartbeat, *(kind for kind, t in TOPICS.items() if t.ros_type.startswith("mdg_ros"))]
PLAIN = {
    float: st.floats(allow_nan=False),
    int: st.integers(-(2**63), 2**63 - 1),
    bool: st.booleans(),
    str: st.text("aé字", max_size=9),
    bytes: st.binary(max_size=9),
}
RECEIPT = Receipt(1.5, "s1", (BatchKey("s2", 3, 4),))


def any_of(kind):
    if kind in (Floats, Ints):
        item = float if kind == Floats else int
        return st.lists(PLAIN[item], max_size=2).map(lambda values: np.array(values, item))
    if get_origin(kind) is tuple:
        return st.lists(any_of(get_args(kind)[0]), max_size=2).map(tuple)
    if kind in PLAIN:
        return PLAIN[kind]
    return st.tuples(*map(any_of, fields_of(kind).values())).map(lambda values: kind(*values))


@pytest.mark.ros
@pytest.mark.parametrize("kind", OURS, ids=lambda kind: kind.__name__)
@settings(max_examples=12)
@given(data=st.data())
def test_ros_reads_what_we_write_and_we_read_what_it_writes(kind, data):
    from rclpy.serialization import deserialize_message, serialize_message

    from mdg_ros.nodes.convert import our_type

    message = data.draw(any_of(kind))
    theirs = encoder(kind, our_type, lambda blob: array.array("B", blob))(message)
    record = deserialize_message(cdr.encode(message), our_type(kind))
    read_by_ros = decoder(kind, getattr, bytes)(record)
    read_by_us = cdr.decode(kind, serialize_message(theirs))
    assert to_plain(read_by_ros) == to_plain(read_by_us) == to_plain(message)


@pytest.mark.ros
@pytest.mark.parametrize("frame", ["", "map", "robot/odom"])
def test_odometry_is_as_ros_has_it(frame):
    from nav_msgs import msg as nav
    from rclpy.serialization import deserialize_message, serialize_message

    from mdg_ros.nodes.convert import Converter, Timeline, set_pose

    ours, converter = Odometry(2.5, 1, 2, 0.5, 4, 5, 3, frame), Converter(Timeline(100), False)
    theirs = nav.Odometry(header=Timeline().header(102.5, frame), child_frame_id="base_link")
    set_pose(theirs.pose.pose, 1, 2, 3, 0.5)
    theirs.twist.twist.linear.x, theirs.twist.twist.angular.z = 4.0, 5.0
    assert deserialize_message(converter.encode(ours), nav.Odometry) == theirs
    theirs.pose.covariance[:], theirs.twist.twist.linear.y = 9.0, 9.0
    read = converter.decode(Odometry, serialize_message(theirs), 0.0)
    assert to_plain(read) == pytest.approx(to_plain(ours))


@pytest.mark.ros
@pytest.mark.parametrize("stamped", [False, True])
def test_a_velocity_is_as_ros_has_it(stamped):
    from geometry_msgs.msg import Twist, TwistStamped, Vector3
    from rclpy.serialization import deserialize_message, serialize_message

    from mdg_ros.nodes.convert import Converter, Timeline

    ours, converter = Velocity(2.5, 1, 2, 3), Converter(Timeline(100), stamped)
    theirs = Twist(linear=Vector3(x=1.0, z=3.0), angular=Vector3(z=2.0))
    if stamped:
        theirs = TwistStamped(header=Timeline().header(102.5, "base_link"), twist=theirs)
    assert deserialize_message(converter.encode(ours), type(theirs)) == theirs
    assert to_plain(converter.decode(Velocity, serialize_message(theirs), 2.5)) == to_plain(ours)


def test_a_message_that_is_cut_short_is_refused():
    whole = cdr.encode(RECEIPT)
    for size in range(len(whole)):
        with pytest.raises(ValueError):
            cdr.decode(Receipt, whole[:size])


@pytest.mark.ros
def test_a_big_endian_peer_is_understood():
    from mdg_ros.nodes.convert import our_message

    data = bytes(4) + struct.pack(">dI4sII8sqq", 1.5, 3, b"s1", 1, 3, b"s2", 3, 4)
    assert to_plain(our_message(Receipt, data)) == to_plain(RECEIPT)
