import errno
import os

import pytest
import yaml
from mcap.reader import make_reader
from recordings import small_records, write_bag
from rosbags.interfaces import QosDurability
from rosbags.rosbag2 import Reader

from mdg_ros.analysis.bags import writer as writing
from mdg_ros.analysis.bags.reader import Bag
from mdg_ros.analysis.bags.writer import BagWriter


def by_rosbags(folder):
    with Reader(folder) as reader:
        found = [(c.topic, time_ns, bytes(data)) for c, time_ns, data in reader.messages()]
        assert reader.message_count == len(found)
        return found


def plain(records):
    return [(channel.topic, time_ns, data) for channel, time_ns, data in records]


def test_metadata_is_humbles_and_keeps_latching(tmp_path):
    bag = write_bag(tmp_path / "bag", small_records())
    metadata = yaml.safe_load((bag / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    assert (metadata["version"], metadata["storage_identifier"]) == (5, "mcap")
    for topic in metadata["topics_with_message_count"]:
        (profile,) = yaml.safe_load(topic["topic_metadata"]["offered_qos_profiles"])
        assert profile["history"] == profile["reliability"] == 1  # Humble knows no names

    with Reader(bag) as reader:
        offers = {c.topic: c.ext.offered_qos_profiles[0].durability for c in reader.connections}
    assert offers["/mdg/path"] == offers["/mdg/scenario"] == QosDurability.TRANSIENT_LOCAL
    assert offers["/mdg/uploads"] == QosDurability.VOLATILE


def test_a_finished_file_is_indexed_for_seeking(tmp_path):
    with (write_bag(tmp_path / "bag", small_records()) / "bag_0.mcap").open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        assert reader.get_header().profile == "ros2"
        assert reader.get_summary().chunk_indexes
        paths = list(reader.iter_messages(topics=["/mdg/path"]))
    assert len(paths) == sum(record.channel.topic == "/mdg/path" for record in small_records())


def test_other_tools_read_a_bag_that_was_never_closed_and_then_continued(tmp_path):
    records, killed = small_records(), BagWriter(tmp_path / "bag")
    for count, record in enumerate(records[:250], 1):
        killed.write(*record)
        if count % 100 == 0:
            killed.sync()
    assert by_rosbags(tmp_path / "bag") == plain(records[:200])

    before = (tmp_path / "bag/bag_0.mcap").read_bytes()
    write_bag(tmp_path / "bag", records[200:])
    assert (tmp_path / "bag/bag_0.mcap").read_bytes() == before
    assert by_rosbags(tmp_path / "bag") == plain(records)


def test_time_does_not_run_backwards_even_across_splits(tmp_path):
    record = small_records()[0]
    for times in ((5, 3), (4, 9)):
        write_bag(tmp_path / "bag", [record._replace(time_ns=time_ns) for time_ns in times])
    assert [time_ns for _, time_ns, _ in by_rosbags(tmp_path / "bag")] == [5, 5, 5, 9]


def test_a_long_recording_is_split_and_each_part_has_the_scenario(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "SYNCS_PER_SPLIT", 3)
    bag = Bag(write_bag(tmp_path / "bag", small_records()))
    assert len(bag.files) > 1
    assert Bag(bag.files[-1]).scenario("/mdg/").ids == bag.scenario("/mdg/").ids
    assert set(plain(small_records())) <= set(by_rosbags(bag.path))


@pytest.mark.parametrize("room_bytes", [10**6, 5000])
def test_while_the_disk_is_full_messages_wait_in_bounded_memory(tmp_path, monkeypatch, room_bytes):
    def fail(descriptor):
        os.ftruncate(descriptor, os.fstat(descriptor).st_size - 50)
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", fail)
    monkeypatch.setattr(writing, "MOST_WAITING_BYTES", room_bytes)
    records, writer = small_records()[:60], BagWriter(tmp_path / "bag")
    for record in records:
        writer.write(*record)
        with pytest.raises(OSError, match="No space"):
            writer.sync()
    monkeypatch.undo()
    writer.sync()
    assert (writer.dropped > 0) == (room_bytes == 5000)
    assert by_rosbags(tmp_path / "bag") == plain(records[: 60 - writer.dropped])
