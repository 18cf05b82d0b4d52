"""The collected batches as CSV, a row at a time."""

from __future__ import annotations

import csv
import math
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TextIO

from mdg_ros.errors import InputError
from mdg_ros.mission.store import check_version
from mdg_ros.wording import abbreviate, text_cell

_COLUMNS = ("sensor_id", "boot_id", "seq", "sensed_at_s", "collected_at_s", "bits")


@contextmanager
def selected(
    store: Path, sensors: Sequence[str] = (), from_s: float = -math.inf, to_s: float = math.inf
) -> Iterator[Iterable[Any]]:
    """Those sensed from `from_s` until before `to_s`, oldest first. The mission may be running."""
    if not store.is_file():
        raise InputError(f"{store} does not exist: give a run folder, or its data.sqlite")
    try:
        with closing(sqlite3.connect(f"{store.absolute().as_uri()}?mode=ro", uri=True)) as db:
            check_version(db, store)
            _check_sensors(db, store, sensors)
            among = f"AND sensor_id IN ({','.join('?' * len(sensors))})" if sensors else ""
            yield db.execute(
                f"SELECT {', '.join(_COLUMNS)}, lower(hex(payload)) FROM batches"
                f" WHERE sensed_at_s >= ? AND sensed_at_s < ? {among}"
                " ORDER BY sensed_at_s, sensor_id, boot_id, seq",
                (from_s, to_s, *sensors),
            )
    except sqlite3.Error as error:
        raise InputError(f"{store}: cannot be read as a data store ({error})") from None


def write_csv(rows: Iterable[Any], file: TextIO) -> int:
    """Returns the number of batches."""
    writer, count = csv.writer(file), 0
    writer.writerow([*_COLUMNS, "payload_hex"])
    for sensor_id, *rest in rows:
        writer.writerow([text_cell(sensor_id), *rest])
        count += 1
    return count


def _check_sensors(db: sqlite3.Connection, store: Path, sensors: Sequence[str]) -> None:
    for sensor in sensors:
        if not db.execute("SELECT 1 FROM batches WHERE sensor_id = ?", [sensor]).fetchone():
            ids = [row[0] for row in db.execute("SELECT DISTINCT sensor_id FROM batches")]
            near = get_close_matches(sensor, ids) or ids
            hint = f"It has {abbreviate(near)}" if ids else "It is empty"
            raise InputError(f"{store} has no batch from sensor {sensor!r}. {hint}")
