"""`data.sqlite`: every collected batch, exactly once."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from mdg_ros.errors import InputError
from mdg_ros.mission.messages import Batch, BatchKey, Loss

STORE_VERSION = 1
_SCHEMA = f"""
BEGIN;
CREATE TABLE batches (
    sensor_id TEXT NOT NULL, boot_id INTEGER NOT NULL, seq INTEGER NOT NULL,
    sensed_at_s REAL NOT NULL, collected_at_s REAL NOT NULL, bits INTEGER NOT NULL,
    payload BLOB NOT NULL,
    PRIMARY KEY (sensor_id, boot_id, seq)
);
CREATE INDEX batches_by_time ON batches (sensed_at_s);
CREATE TABLE losses (
    sensor_id TEXT NOT NULL, boot_id INTEGER NOT NULL, seq INTEGER NOT NULL,
    holder_id TEXT NOT NULL, sensed_at_s REAL NOT NULL, bits INTEGER NOT NULL, reason TEXT NOT NULL,
    PRIMARY KEY (sensor_id, boot_id, seq, holder_id)
);
PRAGMA user_version = {STORE_VERSION};
COMMIT;
"""


def utc_text(seconds: str) -> str:
    """SQL that writes an expression's seconds since 1970 as 2025-06-21T06:00:00.000Z."""
    return f"strftime('%Y-%m-%dT%H:%M:%fZ', {seconds}, 'unixepoch')"


# Earlier releases ignore these, so the version stays. The totals spare a restart from reading all.
_ADDITIONS = f"""
BEGIN IMMEDIATE;
CREATE TABLE mission (epoch_utc_s REAL);
INSERT INTO mission VALUES (NULL);
CREATE VIEW readings AS SELECT sensor_id, boot_id, seq,
    {utc_text("epoch_utc_s + sensed_at_s")} AS sensed_at_utc,
    {utc_text("epoch_utc_s + collected_at_s")} AS collected_at_utc,
    bits, payload FROM batches, mission;
CREATE TABLE sensors (
    sensor_id TEXT PRIMARY KEY, batches INTEGER NOT NULL, bits INTEGER NOT NULL,
    last_sensed_at_s REAL NOT NULL, last_collected_at_s REAL NOT NULL
);
INSERT INTO sensors SELECT sensor_id, count(*), sum(bits), max(sensed_at_s), max(collected_at_s)
    FROM batches GROUP BY sensor_id;
CREATE TRIGGER count_batches AFTER INSERT ON batches BEGIN
    INSERT INTO sensors VALUES (new.sensor_id, 1, new.bits, new.sensed_at_s, new.collected_at_s)
    ON CONFLICT (sensor_id) DO UPDATE SET batches = batches + 1, bits = bits + new.bits,
        last_sensed_at_s = max(last_sensed_at_s, new.sensed_at_s),
        last_collected_at_s = max(last_collected_at_s, new.collected_at_s);
END;
COMMIT;
"""


def _has_additions(db: sqlite3.Connection) -> bool:
    return bool(db.execute("SELECT 1 FROM sqlite_master WHERE name = 'mission'").fetchone())


def epoch_utc_s(db: sqlite3.Connection) -> float | None:
    """Mission time 0, in seconds since 1970. None if the mission has no date."""
    return db.execute("SELECT * FROM mission").fetchone()[0] if _has_additions(db) else None


def check_version(db: sqlite3.Connection, path: Path) -> int:
    """The store's version, 0 for an empty file. Refuses what this release cannot read."""
    try:
        version = db.execute("PRAGMA user_version").fetchone()[0]
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path}: cannot be read as a data store ({error})") from None
    if version > STORE_VERSION:
        raise InputError(
            f"{path}: store version {version} is newer than this mdg_ros reads "
            f"({STORE_VERSION}); upgrade mdg_ros"
        )
    return version


class Store:
    def __init__(self, path: Path, *, durable: bool = True) -> None:
        """`durable` waits for the disk at every write; only simulated data can do without."""
        self._db = sqlite3.connect(path)
        version = check_version(self._db, path)
        # With a write-ahead log, a user's query during the mission does not hold up uploads.
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
        if version == 0:
            self._db.executescript(_SCHEMA)
        if not _has_additions(self._db):
            self._db.executescript(_ADDITIONS)

    def set_epoch(self, utc_s: float) -> None:
        with self._db:
            self._db.execute("UPDATE mission SET epoch_utc_s = ?", [utc_s])

    def add(self, batches: Sequence[Batch], collected_at_s: Sequence[float]) -> list[Batch]:
        """Returns those that are now on disk, repeats included. On sqlite3.Error, none is new.

        A batch is left out if other bytes are already stored under its name. A repeat keeps the
        earlier of its two times.
        """
        rows = [(*b[:4], at_s, *b[4:]) for b, at_s in zip(batches, collected_at_s, strict=True)]
        with self._db:
            added = self._db.executemany(
                "INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?, ?)"
                " ON CONFLICT (sensor_id, boot_id, seq) DO UPDATE"
                " SET collected_at_s = excluded.collected_at_s"
                " WHERE collected_at_s > excluded.collected_at_s AND payload = excluded.payload",
                rows,
            )
        if added.rowcount == len(batches):
            return list(batches)
        return [batch for batch in batches if self.payload(batch.key) == batch.payload]

    def rows_after(self, row: int, most: int, most_bytes: int) -> list[tuple[int, Batch, float]]:
        """The next batches in the order stored, each with its row and when it was collected."""
        found = []
        for number, at_s, *fields in self._db.execute(
            "SELECT rowid, collected_at_s, sensor_id, boot_id, seq, sensed_at_s, bits, payload"
            " FROM batches WHERE rowid > ? ORDER BY rowid LIMIT ?",
            (row, most),
        ):
            found.append((number, Batch(*fields), at_s))
            if (most_bytes := most_bytes - len(fields[-1])) <= 0:
                break
        return found

    def add_losses(self, losses: Iterable[tuple[str, Loss]]) -> None:
        with self._db:
            self._db.executemany(
                "INSERT OR IGNORE INTO losses VALUES (?, ?, ?, ?, ?, ?, ?)",
                [(*b.key, holder, b.sensed_at_s, b.bits, why) for holder, (b, why) in losses],
            )

    def losses(self) -> list[tuple[BatchKey, int, str]]:
        rows = self._db.execute("SELECT sensor_id, boot_id, seq, bits, reason FROM losses")
        return [(BatchKey(*row[:3]), row[3], row[4]) for row in rows]

    def payload(self, key: BatchKey) -> bytes | None:
        query = "SELECT payload FROM batches WHERE sensor_id = ? AND boot_id = ? AND seq = ?"
        row = self._db.execute(query, key).fetchone()
        return None if row is None else row[0]

    def total_bits(self) -> dict[str, int]:
        """By the sensor that sensed them."""
        return dict(self._db.execute("SELECT sensor_id, bits FROM sensors"))

    def last_sensed_s(self) -> float | None:
        return self._db.execute("SELECT max(sensed_at_s) FROM batches").fetchone()[0]

    def sensed_between(self, from_s: float, to_s: float) -> list[tuple[str, int, float, float]]:
        """Each sensor's id, bits, and mean and greatest age at collection."""
        return self._db.execute(
            "SELECT sensor_id, sum(bits), avg(collected_at_s - sensed_at_s),"
            " max(collected_at_s - sensed_at_s) FROM batches"
            " INDEXED BY batches_by_time WHERE sensed_at_s >= ? AND sensed_at_s < ?"
            " GROUP BY sensor_id",
            (from_s, to_s),
        ).fetchall()

    def close(self) -> None:
        # Users copy only data.sqlite, so empty the write-ahead log, even if a reader has it open.
        with suppress(sqlite3.OperationalError):
            self._db.execute("PRAGMA busy_timeout = 2000")
            self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            self._db.execute("PRAGMA busy_timeout = 0")
            self._db.execute("PRAGMA journal_mode = DELETE")
        self._db.close()
