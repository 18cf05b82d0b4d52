"""What a role keeps on disk, so that it can be killed and carry on."""

from __future__ import annotations

import json
import logging
import sqlite3
from contextlib import suppress
from pathlib import Path
from typing import Any

_log = logging.getLogger(__name__)
# In place. REPLACE would move the row, and write three times as many pages.
_SAVE = "INSERT INTO memory VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET value = excluded.value"


class Checkpoint:
    """JSON values by key. `path` None keeps them in this process alone."""

    def __init__(self, path: Path | None = None) -> None:
        if path is not None:
            path.parent.mkdir(parents=True, exist_ok=True)
        self._db = sqlite3.connect(path or ":memory:", isolation_level=None)
        self._db.execute("PRAGMA page_size = 1024")  # each save writes whole pages
        # Written many times a second: a power cut may cost the last writes, but never the file.
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA synchronous = NORMAL")
        self._db.execute("PRAGMA wal_autocheckpoint = 4000")  # each one waits for the disk
        self._db.execute("CREATE TABLE IF NOT EXISTS memory (key TEXT PRIMARY KEY, value TEXT)")
        self._failing = False

    def save(self, key: str, value: Any) -> None:
        try:
            self._db.execute(_SAVE, (key, json.dumps(value)))
        except sqlite3.OperationalError as error:  # a full disk must not stop the vehicle
            if not self._failing:
                _log.warning("cannot save what a restart would need: %s", error)
            self._failing = True
        else:
            self._failing = False

    def sync(self) -> None:
        """Put all that has been saved beyond the reach of a power cut."""
        with suppress(sqlite3.OperationalError):  # `save` has told of a full disk
            self._db.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def load(self, key: str) -> Any:
        row = self._db.execute("SELECT value FROM memory WHERE key = ?", (key,)).fetchone()
        return None if row is None else json.loads(row[0])

    def items(self) -> dict[str, Any]:
        return {key: json.loads(value) for key, value in self._db.execute("SELECT * FROM memory")}

    def replace(self, items: dict[str, Any]) -> None:
        """All that it holds, at once and durably."""
        self._db.execute("PRAGMA synchronous = FULL")
        with self._db:
            self._db.execute("BEGIN")
            self._db.execute("DELETE FROM memory")
            rows = [(key, json.dumps(value)) for key, value in items.items()]
            self._db.executemany("INSERT INTO memory VALUES (?, ?)", rows)

    def close(self) -> None:
        self._db.close()
