"""Writes a rosbag2 in MCAP that is a whole, valid bag after every `sync`."""

from __future__ import annotations

import os
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, cast

import yaml
from mcap.data_stream import RecordBuilder
from mcap.records import DataEnd, Footer
from mcap.writer import MCAP0_MAGIC, Writer

from mdg_ros import __version__
from mdg_ros.analysis.bags.channel import Channel, Record
from mdg_ros.analysis.bags.reader import METADATA, METADATA_KEY, splits
from mdg_ros.analysis.bags.storage import DamagedError, read_file
from mdg_ros.files import write_whole

# A file's index stays in memory until it is closed, so start a new file after this many syncs.
SYNCS_PER_SPLIT = 7200
MOST_WAITING_BYTES = 64_000_000
# Every ROS release reads Humble's metadata version, and Humble reads no later one.
_METADATA_VERSION = 5
_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


@dataclass
class _Contents:
    name: str
    first_ns: int = 0
    last_ns: int = 0
    counts: Counter[Channel] = field(default_factory=Counter)

    def count(self, record: Record) -> None:
        self.first_ns = self.first_ns if self.counts else record.time_ns
        self.last_ns = record.time_ns
        self.counts[record.channel] += 1


class _File:
    """Buffers the MCAP library's output, so that a disk error cannot corrupt its state."""

    def __init__(self, path: Path) -> None:
        self._path, self._saved = path, 0
        self.waiting = bytearray()

    def write(self, data: bytes) -> None:
        self.waiting += data

    def tell(self) -> int:
        return self._saved + len(self.waiting)

    def flush(self) -> None:
        pass

    def save(self, ending: bytes) -> None:
        """Append the buffer and `ending`, which the next save overwrites. It is safe to retry."""
        self._path.parent.mkdir(exist_ok=True)
        with os.fdopen(os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as file:
            file.seek(self._saved)
            file.write(self.waiting + ending)
            file.flush()
            os.fsync(file.fileno())
        if not self._saved:
            _sync_folder(self._path.parent)
            _sync_folder(self._path.parent.parent)
        self._saved, self.waiting = self.tell(), bytearray()


class BagWriter:
    """Adds a new file to the bag in `folder`. Only `sync` and `close` touch the disk."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._splits = [_contents_of(file) for file in splits(folder)]
        self._last_ns = max((split.last_ns for split in self._splits), default=0)
        self._latched: dict[Channel, bytes] = {}
        self._syncs: int = 0
        self.dropped = 0
        """Messages for which there was room neither on the disk nor in memory."""
        self._begin_split()

    def write(self, channel: Channel, time_ns: int, data: bytes) -> None:
        """Time never runs backwards in the bag, so that every reader plays it in this order."""
        if len(self._file.waiting) > MOST_WAITING_BYTES:
            self.dropped += 1
            return
        if channel not in self._channel_ids:
            self._register(channel)
        self._last_ns, self._is_saved = max(time_ns, self._last_ns), False
        self._mcap.add_message(self._channel_ids[channel], self._last_ns, data, self._last_ns)
        self._splits[-1].count(Record(channel, self._last_ns, data))
        if channel in self._latched:
            self._latched[channel] = data

    def sync(self) -> None:
        """On OSError the messages stay in memory, for the next call."""
        if self._is_saved:
            return
        self._mcap.flush()
        self._file.save(_ending())
        self._write_metadata()
        self._is_saved, self._syncs = True, self._syncs + 1
        if self._syncs >= SYNCS_PER_SPLIT:
            with suppress(OSError):  # the messages are saved; only the index could be lost
                self.close()
            self._begin_split()
            for channel, data in list(self._latched.items()):  # so that each split has the scenario
                self.write(channel, self._last_ns, data)

    def close(self) -> None:
        if self._splits[-1].counts:
            self._mcap.finish()
            self._file.save(b"")
            self._write_metadata()

    def _begin_split(self) -> None:
        number = len(self._splits)
        while (path := self._folder / f"{self._folder.name}_{number}.mcap").exists():
            number += 1
        self._splits.append(_Contents(path.name))
        self._file, self._is_saved = _File(path), True
        self._syncs = 0
        self._channel_ids: dict[Channel, int] = {}
        self._mcap: Writer = Writer(cast(IO[bytes], self._file))
        self._mcap.start("ros2", f"mdg_ros {__version__}")

    def _register(self, channel: Channel) -> None:
        schema = self._mcap.register_schema(
            channel.ros_type, "ros2msg", channel.definition.encode()
        )
        metadata = {"offered_qos_profiles": channel.offered_qos}
        self._channel_ids[channel] = self._mcap.register_channel(
            channel.topic, "cdr", schema, metadata
        )
        if channel.is_latched:
            self._latched[channel] = b""

    def _write_metadata(self) -> None:
        files = [split for split in self._splits if split.counts]
        counts: Counter[tuple[str, str]] = Counter()
        qos = {}
        for channel, count in (item for split in files for item in split.counts.items()):
            counts[channel.topic, channel.ros_type] += count
            qos[channel.topic] = channel.offered_qos
        metadata = {
            "version": _METADATA_VERSION,
            "storage_identifier": "mcap",
            **_span(files),
            "topics_with_message_count": [
                {
                    "topic_metadata": {
                        "name": topic,
                        "type": ros_type,
                        "serialization_format": "cdr",
                        "offered_qos_profiles": qos[topic],
                    },
                    "message_count": count,
                }
                for (topic, ros_type), count in counts.items()
            ],
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [split.name for split in files],
            "files": [{"path": split.name, **_span([split])} for split in files],
        }
        text = yaml.dump({METADATA_KEY: metadata}, Dumper=_DUMPER, sort_keys=False)
        write_whole(self._folder / METADATA, text)


def _span(files: list[_Contents]) -> dict[str, Any]:
    return {
        "starting_time": {"nanoseconds_since_epoch": files[0].first_ns},
        "duration": {"nanoseconds": files[-1].last_ns - files[0].first_ns},
        "message_count": sum(split.counts.total() for split in files),
    }


def _contents_of(path: Path) -> _Contents:
    contents = _Contents(path.name)
    with suppress(DamagedError):
        for record in read_file(path, lambda channel: True):
            contents.count(record)
    return contents


def _ending() -> bytes:
    """The closing records of an MCAP file with no index. Readers scan such a file."""
    builder = RecordBuilder()
    DataEnd(0).write(builder)
    Footer(0, 0, 0).write(builder)
    return builder.end() + MCAP0_MAGIC


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some file systems cannot sync a folder
            os.fsync(descriptor)
    finally:
        os.close(descriptor)
