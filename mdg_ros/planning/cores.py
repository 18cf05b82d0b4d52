"""Runs independent jobs on all cores. They are threads, so only compiled code gains by it."""

from __future__ import annotations

import math
import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import TypeVar

_Result = TypeVar("_Result")


def core_count() -> int:
    """Those that this process may use, as `taskset` sets them."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def turns(jobs: int) -> int:
    """How many times as long as one job so many equal ones take."""
    return math.ceil(jobs / core_count())


def in_parallel(jobs: Sequence[Callable[[], _Result]]) -> list[_Result]:
    """The results, in the jobs' order.

    Each job must have its own random state, and share no prepared shape without a lock.
    """
    waiting, results = deque(enumerate(jobs)), {}
    errors: list[BaseException] = []

    def take_jobs() -> None:
        while not errors:
            try:
                index, job = waiting.popleft()
            except IndexError:
                return
            try:
                results[index] = job()
            except BaseException as error:
                errors.append(error)

    # An executor would make Ctrl-C wait for the jobs that have begun.
    others = min(core_count(), len(jobs)) - 1
    threads = [threading.Thread(target=take_jobs, daemon=True) for _ in range(others)]
    for thread in threads:
        thread.start()
    take_jobs()
    for thread in threads:
        if not errors:
            thread.join()
    if errors:
        raise errors[0]
    return [results[index] for index in range(len(jobs))]
