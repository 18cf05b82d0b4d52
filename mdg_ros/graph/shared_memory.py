"""Frees the shared memory of nodes that have gone, which Fast DDS would keep until a reboot."""

from __future__ import annotations

import fcntl
from contextlib import suppress
from pathlib import Path

_SEGMENTS = "fast*_" + "[0-9a-f]" * 16


def free_dead_segments() -> None:
    """A segment's owner locks a file beside it, from before it is made until the owner ends."""
    for segment in Path("/dev/shm").glob(_SEGMENTS):
        lock = segment.with_name(f"{segment.name}_el")
        with suppress(OSError), lock.open() as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            segment.unlink()
            lock.unlink()
