"""The folder that a run writes."""

from __future__ import annotations

import json
import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from mdg_ros.errors import InputError
from mdg_ros.files import write_whole
from mdg_ros.planning.plan import LONE_VEHICLE
from mdg_ros.scenario.load import dump_scenario
from mdg_ros.scenario.model import Scenario, ros_name

_STOPPING_S = 8.0
_OURS = ["scenario.yaml", "summary.json", "plan.json", "report.html", "bag", "state", "vehicles"]
_OURS += ["data.sqlite", "data.sqlite-wal", "data.sqlite-shm", "earlier"]
# Not the whole folder, since a user may keep other tables in it.
RADIO_FILES = ("radio/links.csv", "radio/coverage.csv")
_OURS += RADIO_FILES


def vehicle_store(store: Path, vehicle: str) -> Path:
    """Where a vehicle keeps what it will hand over, beside the mission's own store."""
    return store.with_name("vehicles") / f"{ros_name(vehicle or LONE_VEHICLE)}.sqlite"


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path, self.scenario, self.store = path, path / "scenario.yaml", path / "data.sqlite"
        self.summary, self.plan = path / "summary.json", path / "plan.json"
        self.report, self.bag = path / "report.html", path / "bag"
        self.links, self.coverage = (path / name for name in RADIO_FILES)
        self.earlier = path / "earlier"
        """For each scenario that the mission had before, a numbered folder with its outputs."""
        self.state = path / "state"
        """What nodes keep in order to carry on after a restart."""
        self.stuck = self.state / "stuck"
        """It exists if the nodes are all up, but have stopped finding each other."""
        self._removed = self.state / "removed.json"

    def checkpoint(self, node: str) -> Path:
        return self.state / f"{node.replace('/', '.')}.sqlite"

    def checkpoints(self) -> list[Path]:
        return sorted(self.state.glob("*.sqlite"))

    def read_summary(self) -> dict[str, Any]:
        return json.loads(self.summary.read_text()) if self.summary.is_file() else {}

    def removed_ids(self) -> set[str]:
        """The sensors that were ever taken out of the scenario."""
        return set(json.loads(self._removed.read_text()) if self._removed.is_file() else ())

    def note_removed(self, ids: set[str]) -> None:
        write_whole(self._removed, json.dumps(sorted(ids | self.removed_ids())))

    def hold(self) -> IO[str]:
        """Mark the folder as in use, for as long as the result stays open."""
        import fcntl

        self.state.mkdir(parents=True, exist_ok=True)
        lock = (self.state / "lock").open("a")
        fcntl.flock(lock, fcntl.LOCK_SH)
        return lock

    def check_idle(self) -> None:
        """Refuse a folder whose nodes still run, once they have had time to stop."""
        if not (self.state / "lock").exists():
            return None
        import fcntl

        deadline = time.monotonic() + _STOPPING_S
        with (self.state / "lock").open() as lock:
            while time.monotonic() < deadline:
                with suppress(BlockingIOError):
                    return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                time.sleep(0.1)
        raise InputError(f"{self.path}: its mission is still running; stop that first")

    def create(self, scenario: Scenario, *, overwrite: bool = False) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file: give a folder to write the run into")
        if self.links.parent.exists() and not self.links.parent.is_dir():
            raise InputError(f"{self.links.parent} is a file: move it, or choose another folder")
        found = [self.path / name for name in _OURS if (self.path / name).exists()]
        if found and not (self.store.exists() or self.state.exists()):
            raise InputError(
                f"{self.path} has a {found[0].relative_to(self.path)} that no run wrote, and a "
                "run would replace it: choose another folder"
            )
        if found and not overwrite:
            raise InputError(
                f"{self.path} already holds a run: choose another folder, or replace it and its "
                "data with --overwrite (overwrite:=true in a launch file)"
            )
        self.check_idle()
        text = dump_scenario(scenario)
        for entry in found:
            if entry.is_dir() and not entry.is_symlink():
                shutil.rmtree(entry)
            else:
                entry.unlink()
        write_whole(self.scenario, text)
