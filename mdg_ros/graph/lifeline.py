"""Stops a launcher's processes, vehicles first, however the launcher itself ends.

The launcher holds a file lock, which the system releases even after kill -9. Each of its processes
waits for that lock. A node that was started by hand is given none to wait for.

Run as a script, it ties another program to the launcher. It therefore imports nothing of ours.
"""

from __future__ import annotations

import fcntl
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import IO

_VARIABLE = "MDG_LIFELINE"
_LAUNCHER, _VEHICLES, _PROCESSES = "launcher.lock", "vehicles.lock", "processes.lock"
_POLL_S = 0.05


def grace_s(executable: str) -> float:
    """How long a process may take to stop before it is killed.

    A sink may have a way home to upload, and the recorder writes the report.
    """
    return {"mobile_sink": 30.0, "recorder": 120.0}.get(executable, 5.0)


def stop_signals() -> list[signal.Signals]:
    """Those that ask this process to stop. Under nohup, a hang-up does not."""
    is_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    return [signal.SIGINT, signal.SIGTERM, *([] if is_nohup else [signal.SIGHUP])]


class Lifeline:
    """The launcher's end. Its locks are kept in `folder`."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, _hold(folder / _LAUNCHER)
        os.register_at_fork(after_in_child=self._lock.close)  # or a fork would keep it held
        self.environment = {_VARIABLE: str(folder)}
        """For our own nodes, which call `follow_launcher`."""
        self.prefix = [sys.executable, "-I", "-S", __file__, str(folder)]
        """To put before the command of any other program."""

    def close(self) -> None:
        """Cut it, and wait until the processes have ended."""
        self._lock.close()
        _await_free(self._folder / _PROCESSES, grace_s("mobile_sink") + grace_s("recorder"))


def follow_launcher(executable: str, stop: Callable[[], None]) -> bool:
    """Call `stop` once the launcher of this node has ended. Returns whether it has a launcher."""
    if not (name := os.environ.pop(_VARIABLE, "")):
        return False
    folder, is_vehicle = Path(name), executable == "mobile_sink"
    locks = [_hold(folder / _PROCESSES), *([_hold(folder / _VEHICLES)] if is_vehicle else [])]
    launcher = (folder / _LAUNCHER).open("a")

    def follow(_kept_open: object) -> None:
        fcntl.flock(launcher, fcntl.LOCK_EX)
        launcher.close()  # for the next process
        if not is_vehicle:
            _await_free(folder / _VEHICLES, grace_s("mobile_sink"))
        stop()
        time.sleep(grace_s(executable))
        os.kill(os.getpid(), signal.SIGKILL)  # such as a planner in the middle of a search

    threading.Thread(target=follow, args=(locks,), daemon=True).start()
    return True


def _become(folder: Path, command: list[str]) -> None:
    """Run a program under this process's id, so that the launcher's own signals reach it."""
    program = os.getpid()
    if os.fork():
        for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores these
            signal.signal(number, signal.SIG_DFL)
        os.execvp(command[0], command)
    os.setsid()  # the watcher must outlive a signal to the launcher's whole group
    os.closerange(0, 3)  # or the launcher would wait for its output

    def has_ended() -> bool:
        return os.getppid() != program

    with _hold(folder / _PROCESSES):
        _await(lambda: has_ended() or _is_free(folder / _LAUNCHER))
        _await(lambda: has_ended() or _is_free(folder / _VEHICLES), grace_s("mobile_sink"))
        # The first pause is for a program that is already stopping, which a signal would disturb.
        for pause_s, number in ((1.0, signal.SIGINT), (5.0, signal.SIGTERM), (5.0, signal.SIGKILL)):
            if not _await(has_ended, pause_s):
                os.kill(program, number)


def _hold(path: Path) -> IO[str]:
    path.parent.mkdir(parents=True, exist_ok=True)
    lock = path.open("a")
    fcntl.flock(lock, fcntl.LOCK_SH)
    return lock


def _is_free(path: Path) -> bool:
    try:
        with path.open() as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except FileNotFoundError:
        pass
    return True


def _await_free(path: Path, timeout_s: float) -> None:
    _await(lambda: _is_free(path), timeout_s)


def _await(condition: Callable[[], bool], timeout_s: float = math.inf) -> bool:
    until_s = time.monotonic() + timeout_s
    while not (is_met := condition()) and time.monotonic() < until_s:
        time.sleep(_POLL_S)
    return is_met


if __name__ == "__main__":
    _become(Path(sys.argv[1]), sys.argv[2:])
