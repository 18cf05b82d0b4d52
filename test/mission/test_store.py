import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from missions import Spy, query

from mdg_ros.errors import InputError
from mdg_ros.mission import messages as m
from mdg_ros.mission.checkpoint import Checkpoint
from mdg_ros.mission.roles.data_collector import DataCollector
from mdg_ros.mission.store import Store
from mdg_ros.simulation.bus import LocalBus

SAMPLES = Path(__file__).parents[1] / "samples"


def batch(seq, payload=b"\x00\xff", name="near"):
    return m.Batch(name, 7, seq, 10.0, 8 * len(payload), payload)


class Desk:
    def __init__(self, path):
        self.bus, self.store = LocalBus(), Store(path)
        self.spy = Spy(self.bus.port("spy"))
        self.bus.add(DataCollector(self.bus.port("c"), self.store, len), self.spy)

    def upload(self, *batches):
        """The sequence numbers that were acknowledged."""
        self.spy.heard[m.Receipt].clear()
        self.bus.send("near", m.Upload(20.0, "near", batches, 0.0))
        self.bus.run(lambda: True)
        return [key.seq for receipt in self.spy.heard[m.Receipt] for key in receipt.keys]


def test_a_repeat_is_acknowledged_again_and_stored_once(tmp_path):
    desk = Desk(tmp_path / "d")
    assert desk.upload(batch(0)) == [0]
    assert desk.upload(batch(0), batch(1)) == [0, 1]
    assert query(tmp_path / "d", "SELECT seq, payload FROM batches") == [
        (0, b"\0\xff"),
        (1, b"\0\xff"),
    ]


def test_other_bytes_under_a_stored_name_are_not_acknowledged(tmp_path):
    desk = Desk(tmp_path / "d")
    desk.upload(batch(0))
    assert desk.upload(batch(0, b"new"), batch(1)) == [1]
    assert [notice.kind for notice in desk.spy.heard[m.Notice]] == ["reused_key"]


def test_when_sqlite_runs_out_of_room_nothing_is_acknowledged(tmp_path):
    desk = Desk(tmp_path / "d")
    desk.store._db.execute("PRAGMA max_page_count = 10")
    assert desk.upload(batch(0), batch(1, bytes(100_000))) == []
    assert "full" in desk.spy.heard[m.Notice][0].text
    assert query(tmp_path / "d", "SELECT count(*) FROM batches") == [(0,)]


def test_a_closed_store_is_whole_in_one_file_even_with_a_reader_open(tmp_path):
    store, reader = Store(tmp_path / "d"), sqlite3.connect(tmp_path / "d")
    store.add([batch(0)], [1.0])
    assert reader.execute("SELECT count(*) FROM batches").fetchall() == [(1,)]
    store.close()
    (tmp_path / "copy").write_bytes((tmp_path / "d").read_bytes())
    assert query(tmp_path / "copy", "SELECT count(*) FROM batches") == [(1,)]


def test_an_id_stays_text(tmp_path):
    name = "007'); DROP TABLE batches; --"
    Store(tmp_path / "d").add([batch(0, name=name), batch(0, name="007")], [1.0, 1.0])
    assert query(tmp_path / "d", "SELECT sensor_id FROM batches ORDER BY 1") == [("007",), (name,)]


def test_a_version_1_store_opens_whole(tmp_path):
    sqlite3.connect(tmp_path / "d").executescript((SAMPLES / "store_v1.sql").read_text())
    store = Store(tmp_path / "d")
    assert store.payload(m.BatchKey("007", 3, 0)) == b"\x00\xff\x10"
    assert store.losses() == [(m.BatchKey("007", 3, 1), 16, "sensor died")]
    assert store.add([batch(5)], [30.0]) == [batch(5)]


def test_a_newer_store_is_refused_untouched(tmp_path):
    query(tmp_path / "d", "PRAGMA user_version = 2")
    before = (tmp_path / "d").read_bytes()
    with pytest.raises(InputError, match="version 2 is newer"):
        Store(tmp_path / "d")
    assert (tmp_path / "d").read_bytes() == before


def test_a_batch_from_two_vehicles_is_kept_once_with_the_earlier_time(tmp_path):
    store = Store(tmp_path / "d")
    for at_s in (50.0, 30.0, 40.0):
        assert store.add([batch(0)], [at_s]) == [batch(0)]
    assert store.add([batch(0, b"other")], [20.0]) == []
    assert query(tmp_path / "d", "SELECT collected_at_s FROM batches") == [(30.0,)]


def test_a_synced_checkpoint_needs_nothing_of_its_log(tmp_path):
    """SQLite does not sync the log at each write, so a power cut may cost it."""
    with closing(Checkpoint(tmp_path / "node.sqlite")) as checkpoint:
        checkpoint.save("kept", 1)
        checkpoint.sync()
        checkpoint.save("lost", 2)
        shutil.copy(tmp_path / "node.sqlite", tmp_path / "after.sqlite")
    with closing(Checkpoint(tmp_path / "after.sqlite")) as checkpoint:
        assert checkpoint.items() == {"kept": 1}
