import math

from mdg_ros.nodes.lockstep import ABSENT, Heartbeat, LockstepBarrier


def writer(sent, wake_s=5.0, beat=0, matched=1, incarnation=1):
    return Heartbeat(
        "w", incarnation, beat, "running", wake_s, (sent,), (ABSENT,), (matched,), (1,)
    )


def reader(received, beat=0, incarnation=1):
    return Heartbeat(
        "r", incarnation, beat, "running", math.inf, (ABSENT,), (received,), (0,), (1,)
    )


def barrier_of(*beats):
    barrier = LockstepBarrier(["w", "r"])
    for beat in beats:
        barrier.update(beat)
    return barrier


def test_the_mission_waits_for_every_process_and_every_connection():
    assert barrier_of(writer(0)).missing() == ["r"]
    deaf = barrier_of(writer(0, matched=0), reader(0))
    assert not deaf.is_connected() and deaf.unconnected() == [("w", 0)]
    assert barrier_of(writer(0), reader(0)).is_connected()


def test_time_moves_to_the_next_wake_only_when_all_is_heard_and_done():
    assert barrier_of(writer(2), reader(1)).next_time_s(1.0) is None
    assert barrier_of(writer(2, wake_s=1.0), reader(2)).next_time_s(1.0) is None
    assert barrier_of(writer(2), reader(1), reader(2)).next_time_s(1.0) == 5.0


def test_a_stalled_process_is_waited_for_however_long():
    assert barrier_of(writer(2), reader(1), writer(2, beat=10_000)).next_time_s(1.0) is None


def test_what_a_restarted_process_never_got_is_written_off_once_all_have_idled():
    barrier = barrier_of(writer(2), reader(1), reader(0, incarnation=2), writer(2, beat=1))
    assert barrier.next_time_s(1.0) is None
    barrier.update(writer(2, beat=11))
    barrier.update(reader(0, beat=10, incarnation=2))
    assert barrier.next_time_s(1.0) == 5.0
    barrier.update(writer(3, beat=11))
    assert barrier.next_time_s(1.0) is None
    barrier.update(reader(1, beat=10, incarnation=2))
    assert barrier.next_time_s(1.0) == 5.0
