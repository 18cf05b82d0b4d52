"""What the firmware must do. test_firmware.py runs each check under CPython and MicroPython."""

import json
import os

from mote import _pack
from rig import PERIOD_S, key_of, orders


def check_data_is_kept_until_it_is_acknowledged(rig):
    a = rig.add(orders("a", 0.4))
    rig.run(10)
    readings, last = a.poll(0.0)
    assert (readings, last["waiting_bits"], last["reports"][0]["buffered_bits"]) == ([], 4000, 4000)
    readings, last = a.poll(0.012003, before_s=6)  # the time for a batch and a half
    assert [r["sensed_at_s"] for r in readings] == [1] and last["waiting_bits"] == 1200
    assert last["reports"][0]["buffered_bits"] == 3200
    assert [r["seq"] for r in a.poll(0.004, before_s=6)[0]] == [1]
    a.tell("ack", batches=readings)
    rig.run(5)
    assert [r["seq"] for r in a.collect()] == [1, 2, 3, 4, 5, 6, 7]
    assert os.listdir(a.folder) == ["state"]


def check_a_batch_that_is_never_acknowledged_does_not_block_the_rest(rig):
    a, sent = rig.add(orders("a", 0.4)), []
    for _ in range(6):
        rig.run(10)
        [reading] = a.poll(0.008)[0]  # the time for one
        a.tell("ack", batches=[reading] if reading["seq"] else [])
        sent.append(reading["seq"])
    assert sent == [0, 0, 0, 1, 2, 3] and a.collect()[-1]["seq"] == 0


def check_it_follows_its_schedule_to_the_missions_end(rig):
    a = rig.add(orders("a", [0.4, 0.0, 0.8]), periods=4)
    a.poll()
    rig.run(5 * PERIOD_S + 2, 1000)
    assert a.reports()["a"]["sensed_bits"] == (400 + 0 + 800 + 800) * PERIOD_S
    assert a.reports()["a"]["harvests_j"] == [PERIOD_S] * 5


def check_times_are_corrected_when_the_clock_is_first_set(rig):
    a, b = rig.add(orders("a", 0.0)), rig.add(orders("b", 0.4, ["a"]))
    rig.links, rig.began_ms = [("a", "b")], 4000
    rig.run(10)
    assert [r["sensed_at_s"] for r in a.collect()] == [-3, -1, 1, 3, 5]
    rig.run(10)
    assert b.mote.time_ms == 16_000  # its neighbour told it


def check_a_reboot_keeps_data_commands_and_times_and_reuses_no_key(rig):
    a = rig.add(orders("a", 0.0))
    a.command(orders("a", 0.4, period=1))
    rig.run(4)
    rig.now_ms += 100_000  # the power is off
    a.boot()
    rig.run(4)
    report, readings = a.reports()["a"], a.collect()
    assert (report["period"], report["restored_bits"], report["sensed_bits"]) == (1, 1600, 1600)
    assert [r["sensed_at_s"] for r in readings] == [1, 3, 106, 108]
    for _ in range(2):
        os.remove(a.folder + "/state")
        a.boot()
        a.command(orders("a", 0.4))
        rig.run(4)
    assert len(set(rig.sensed)) == len(rig.sensed) == 8


def check_damaged_files_are_never_sent(rig):
    a = rig.add(orders("a", 0.4))
    rig.run(8)

    def cut_short(name):
        with open(f"{a.folder}/{name}", "rb") as file:
            raw = file.read()
        with open(f"{a.folder}/{name}", "wb") as file:
            file.write(raw[:-7])

    cut_short(1)
    cut_short("state")
    a.boot()
    cut_short(3)
    assert [r["seq"] for r in a.collect()] == [1, 3]
    report = a.reports()["a"]
    assert (report["restored_bits"], report["lost_bits"], report["buffered_bits"]) == (2400, 800, 0)


def check_it_guards_its_battery_and_its_buffer(rig):
    weak, planned = rig.add(orders("weak", 0.4)), rig.add(orders("planned", [0.4] * 9))
    small, few = (
        rig.add(orders("small", 0.4), buffer_bits=2500),
        rig.add(orders("few", 0.4), most_batches=5),
    )
    planned.poll()
    weak.battery_j, planned.battery_j = 10.1, 1.1
    rig.run(PERIOD_S)
    # With no plan it keeps a night's charge. With one, it keeps half the reserve.
    assert [len(board.collect()) for board in (weak, planned, small, few)] == [10, 10, 3, 5]
    assert weak.battery_j > 10 and planned.battery_j > 1


def check_no_hour_exceeds_the_duty_cycle_even_across_reboots(rig):
    slow = {"radio_kbps": 5, "duty_cycle": 0.01, "period_ms": 3_600_000, "batch_bytes": 1250}
    a = rig.add(orders("a", 0.1), **slow)
    for step in range(36):
        rig.run(300, 60_000)
        a.tell("poll", airtime_s=100, before_s=1e9, time_s=rig.time_s)
        a.tell("ack", batches=[r for _, part in a.said for r in part["batches"]])
        if step % 7 == 6:
            a.boot()
    hours = [sum(n for t, n in a.sent if 0 <= t - start <= 3_600_000) for start, _ in a.sent]
    assert 30 < max(hours) * 8 / 5000 <= 36


def check_a_lossy_chain_brings_data_and_reports_in_and_commands_out(rig):
    a = rig.add(orders("a", 0.0))
    rig.add(orders("b", 0.4, ["a"]))
    c = rig.add(orders("c", 0.4, ["b"]))
    rig.links, rig.loss = [("a", "b"), ("b", "c")], 0.3
    rig.run(PERIOD_S)
    new = [orders("b", 0.0, ["a"], period=1), orders("c", 0.0, ["b"], period=1)]
    a.command(orders("a", 0.0, period=1), orders("stranger", 1.0, ["x"], period=1), *new)
    rig.run(2 * PERIOD_S)
    assert {key_of(r) for r in a.collect()} == set(rig.sensed) and len(rig.sensed) >= 60
    report = a.reports()["c"]
    assert (report["period"], report["buffered_bits"]) == (1, 0)
    assert report["sensed_bits"] == 800 * sum(key[0] == "c" for key in rig.sensed)
    assert rig.time_s - PERIOD_S < report["at_s"] < rig.time_s
    [link] = report["links"]
    assert link["sensor_id"] == "b" and 0.35 < link["acks"] / link["tries"] < 0.65
    assert list(c.mote.commands) == ["c"]


def check_data_is_split_as_commanded(rig):
    boards = [rig.add(orders("a", 0.0)), rig.add(orders("b", 0.0))]
    boards.append(rig.add(orders("c", 0.4, ["a", "b"], keep=3.0)))
    rig.links = [("a", "c"), ("b", "c")]
    rig.run(PERIOD_S)
    assert [len(board.poll()[0]) for board in boards] == [6, 6, 18]
    boards[2].command(orders("c", 0.0, ["b"], period=1))  # it is to keep nothing
    rig.run(10)
    assert [len(board.collect()) for board in boards] == [6, 24, 0]


def check_it_falls_back_and_then_keeps_its_data_and_then_recovers(rig):
    a, spare = rig.add(orders("a", 0.0)), rig.add(orders("spare", 0.0))
    c = rig.add(orders("c", 0.4, ["a"], ["absent", "spare"]))
    rig.links = [("spare", "c")]
    rig.run(20)
    assert len(spare.collect()) == 10
    rig.links = []
    rig.run(20)
    assert c.reports()["c"]["buffered_bits"] == 8000
    rig.links = [("a", "c")]
    rig.run(20)
    assert len(a.collect()) == 20 and not c.collect()


def check_a_full_relay_takes_nothing_and_nothing_is_lost(rig):
    a, b = rig.add(orders("a", 0.0), most_batches=4), rig.add(orders("b", 0.4, ["a"]))
    rig.links = [("a", "b")]
    rig.run(20)
    assert [[r["seq"] for r in x.collect()] for x in (a, b)] == [[0, 1, 2, 3], [4, 5, 6, 7, 8, 9]]


def check_a_routing_loop_loses_nothing_and_falls_quiet(rig):
    boards = [
        rig.add(orders(x, [0.4 * (x == "a"), 0], [y]), period_ms=6000, batches_per_period=3)
        for x, y in ("ab", "bc", "ca")
    ]
    rig.links, rig.loss = [("a", "b"), ("b", "c"), ("c", "a")], 0.1
    rig.run(100)
    before = [[b.number for b in board.mote.flash.batches] for board in boards]
    rig.run(20)
    assert before == [[b.number for b in board.mote.flash.batches] for board in boards]
    assert {key_of(r) for board in boards for r in board.collect()} == set(rig.sensed) != set()


def check_hellos_are_twelve_at_first_and_then_four_a_period(rig):
    a, _ = rig.add(orders("a", 0.0)), rig.add(orders("b", 0.0))
    rig.links = [("a", "b")]
    for hellos in (12, 16, 20):
        rig.run(PERIOD_S)
        report = a.reports()["a"]
        assert report["hellos"] == hellos
        assert report["links"] == [{"sensor_id": "b", "tries": hellos, "acks": hellos}]


def check_polls_that_were_held_up_are_dropped_but_a_wrong_clock_is_corrected(rig):
    a = rig.add(orders("a", 0.4))
    a.poll()
    rig.run(20)
    for time_s in (10.0, 10.0, 10.2, 15.0):
        assert a.tell("poll", airtime_s=9, before_s=99, time_s=time_s) == "stale" and not a.said
    assert a.mote.time_ms == 20_000
    rig.began_ms = 8000
    assert a.tell("poll", airtime_s=0, before_s=99, time_s=rig.time_s) == "stale"
    rig.run(0.2)
    a.poll(0.0)
    assert a.mote.time_ms == 12_200


def check_bad_messages_change_nothing(rig):
    a = rig.add(orders("a", 0.4))
    rig.run(4)
    for raw in (b"\xff", b"[]", b"{}", b'{"v": 1}', b"[" * 5000, b'{"v": 1, "time_s": "x"}'):
        assert {a.mote.on_broker(kind, raw) for kind in ("command", "poll", "ack")} == {"malformed"}
    assert "version" in a.mote.on_broker("poll", b'{"v": 2, "airtime_s": 1, "before_s": 9}')
    for bad in ({"schedule_kbps": [-1]}, {"next_hops": [7]}, {"period": None}, {"commands": [{}]}):
        assert a.tell("command", **dict(orders("a", 9.0, period=3), **bad)) == "malformed"
    offer = {"from": "b", "to": "a", "period": 0, "ask": [1, 1], "batch": [["b", 1, "x"], 0, 0, 0]}
    for raw in (b"", _pack(offer, b"data")[:-1], _pack(offer, b"data"), _pack({"to": "a"})):
        assert a.mote.on_air(raw) == "malformed"
    rig.run(4)
    assert [key_of(r) for r in a.collect()] == rig.sensed and a.reports()["a"]["period"] == 0


def check_with_a_side_channel_it_waits_for_a_command_and_sends_states(rig):
    a = rig.add(orders("a", 0.4), by_contact=False, commands=[])
    rig.run(3)
    assert [kind for kind, _ in a.said] == ["state"] * 3 and "period" not in a.said[0][1]
    first_release = {"time_s": 0, "period": 0, "rate_kbps": 0.4, "next_hops": [], "keep_kbps": 1}
    assert a.mote.on_broker("command", json.dumps(dict(first_release, v=1)).encode()) == ""
    rig.run(4)
    a.tell("poll", airtime_s=1, before_s=60)
    assert [kind for kind, _ in a.said] == ["data", "data", "data", "state"]
    assert (a.said[-1][1]["period"], a.said[-1][1]["buffered_bits"]) == (0, 1600)
