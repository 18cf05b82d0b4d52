"""A bag's files as one stream, and the mission that it holds."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import yaml

from mdg_ros.analysis.bags.channel import SCENARIO_TOPIC, SCENARIO_TYPE, Channel, Record
from mdg_ros.analysis.bags.definitions import message_reader, record_reader
from mdg_ros.analysis.bags.storage import SUFFIXES, DamagedError, Wanted, read_file
from mdg_ros.analysis.log import LOGGED, MissionLog
from mdg_ros.errors import InputError
from mdg_ros.mission.messages import Budgets, MissionState, Upload
from mdg_ros.mission.run_folder import RunFolder
from mdg_ros.mission.topics import TOPICS
from mdg_ros.scenario.load import parse_scenario
from mdg_ros.scenario.model import Scenario, period_at
from mdg_ros.wording import abbreviate

METADATA, METADATA_KEY = "metadata.yaml", "rosbag2_bagfile_information"


def splits(folder: Path) -> list[Path]:
    """A bag's files in order, found by name because a killed recorder may leave no metadata."""
    files = [file for file in folder.glob("[!.]*") if file.name.endswith(SUFFIXES)]
    # While rosbag2 compresses a split, both forms are there.
    files = [file for file in files if file.suffix != ".zstd" or not file.with_suffix("").exists()]
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda m: m[0].zfill(20), file.name))


class Bag:
    def __init__(self, path: Path) -> None:
        """`path` is a bag's folder, one of its files, or a run folder."""
        if not path.exists():
            raise InputError(f"{path} does not exist: give a bag's folder, such as RUN/bag")
        path = path.parent if path.name == METADATA else path
        self.path = RunFolder(path).bag if RunFolder(path).bag.is_dir() else path
        self.files = splits(self.path) if self.path.is_dir() else [self.path]
        if not self.files or not self.files[0].name.endswith(SUFFIXES):
            raise InputError(
                f"{path} is no bag: give a folder of .mcap or .db3 files, or one such file. "
                "`mdg run` records one; `mdg simulate` does not"
            )
        self._notes = {name: f"{name} is missing from the bag." for name in self._missing()}

    @property
    def notes(self) -> list[str]:
        """Warnings about damage in the parts of the bag that have been read so far."""
        return list(self._notes.values())

    @property
    def name(self) -> str:
        path = self.path.resolve()
        return path.parent.name if path == RunFolder(path.parent).bag else path.name

    def records(self, wanted: Wanted) -> Iterator[Record]:
        for file in self.files:
            try:
                yield from read_file(file, wanted)
            except DamagedError as error:
                self._notes[file.name] = f"{file.name} {error}; all that is whole was read."

    @cached_property
    def _survey(self) -> tuple[list[Channel], dict[str, dict[bytes, Record]]]:
        """Every channel, and the different scenarios on each topic."""
        channels: dict[Channel, None] = {}

        def is_scenario(channel: Channel) -> bool:
            channels[channel] = None
            name = channel.topic.rpartition("/")[2]
            return (name, channel.ros_type) == (SCENARIO_TOPIC, SCENARIO_TYPE)

        scenarios: dict[str, dict[bytes, Record]] = {}
        for record in self.records(is_scenario):
            scenarios.setdefault(record.channel.topic, {})[record.data] = record
        return list(channels), scenarios

    @property
    def channels(self) -> list[Channel]:
        return self._survey[0]

    def namespace(self, chosen: str | None = None) -> str:
        """The mission's namespace, with a slash at each end."""
        topics = (TOPICS[kind] for kind in LOGGED if kind is not MissionState)
        ours = {(topic.name, topic.ros_type) for topic in topics if not topic.per_vehicle}
        parts = ((*c.topic.rpartition("/"), c.ros_type) for c in self.channels)
        found = sorted({f"{space}/" for space, _, name, kind in parts if (name, kind) in ours})
        if not found:
            held = sorted({f"{c.topic} ({c.ros_type})" for c in self.channels})
            raise InputError(
                f"{self.path} has no topic of an mdg_ros mission, such as /mdg/sensor_states. "
                + " ".join([f"It has {abbreviate(held, 40) or 'no topics at all'}.", *self.notes])
            )
        if not chosen and len(found) == 1:
            return found[0]
        if chosen and (space := f"/{chosen.strip('/')}/".replace("//", "/")) in found:
            return space
        names = ", ".join(space.rstrip("/") or "/" for space in found)
        raise InputError(f"{self.path} has missions in {names}: choose one with --namespace")

    def scenario(self, namespace: str) -> Scenario:
        topic = namespace + SCENARIO_TOPIC
        records = self._survey[1].get(topic, {}).values()
        try:
            texts = {record_reader(record.channel)(record.data).data for record in records}
        except ValueError:
            texts = set()
        if not texts:
            raise InputError(
                f"{self.path} has no message on {topic}: add --scenario RUN/scenario.yaml"
            )
        if len(texts) > 1:
            raise InputError(
                f"{self.path} holds {len(texts)} different missions, one after the other: "
                "record each in a bag of its own, or cut this one with `ros2 bag convert`"
            )
        return parse_scenario(texts.pop(), f"{self.path}, topic {topic}")

    def log(self, namespace: str, scenario: Scenario) -> MissionLog:
        kinds = {
            (namespace + TOPICS[kind].name_for(vehicle), TOPICS[kind].ros_type): kind
            for kind in LOGGED
            for vehicle in scenario.vehicles
        }
        readers = {
            channel: message_reader(channel, kinds[channel.topic, channel.ros_type])
            for channel in self.channels
            if (channel.topic, channel.ros_type) in kinds
        }
        log, unread = MissionLog(scenario), Counter[str]()
        for channel, _, data in self.records(readers.__contains__):
            try:
                message = readers[channel](data)
            except (ValueError, TypeError):
                unread[channel.topic] += 1
                continue
            if isinstance(message, Budgets) and message.sensor_ids != scenario.ids:
                raise InputError(
                    f"{self.path} is of other sensors than the scenario's: "
                    "give the scenario.yaml of the run that it recorded"
                )
            log.add(message)
        if log.heard.any() and not log.oldest_s:
            self._add_oldest_from_uploads(log, namespace)
        for topic, count in unread.items():
            self._notes[topic] = f"Messages on {topic} that could not be decoded: {count:,}."
        return log

    def _add_oldest_from_uploads(self, log: MissionLog, namespace: str) -> None:
        """For a bag of a release whose deliveries do not say how long data waited."""
        topic, index = namespace + TOPICS[Upload].name, log.scenario.index
        period_s = log.scenario.settings.mission.period_s
        oldest_s: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(len(index)))
        readers = {c: message_reader(c, Upload) for c in self.channels if c.topic == topic}
        for channel, _, data in self.records(readers.__contains__):
            with suppress(ValueError, TypeError, KeyError):
                upload = readers[channel](data)
                for batch in upload.batches:
                    row, i = (
                        oldest_s[period_at(batch.sensed_at_s, period_s)],
                        index[batch.sensor_id],
                    )
                    row[i] = max(row[i], upload.time_s - batch.sensed_at_s)
        for number, period in list(log.periods.items()):
            if period.delivery:
                log.add(replace(period.delivery, oldest_s=oldest_s[number]))

    def _missing(self) -> list[str]:
        try:
            metadata = yaml.safe_load((self.path / METADATA).read_bytes())[METADATA_KEY]
            names = [Path(name).name for name in metadata["relative_file_paths"]]
        except (OSError, yaml.YAMLError, KeyError, TypeError):
            return []
        return [name for name in names if not (self.path / name).exists()]
