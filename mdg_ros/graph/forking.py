"""Starts a node as a fork of its launcher, so that libraries are loaded once for all nodes."""

from __future__ import annotations

import gc
import multiprocessing
import os
import signal
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib import import_module
from multiprocessing.process import BaseProcess

from setproctitle import setproctitle

from mdg_ros.graph.lifeline import stop_signals


def preload() -> None:
    with suppress(Exception):  # each node says for itself why ROS cannot be loaded
        import_module("mdg_ros.nodes.preload")
    gc.freeze()  # a collection writes to every object, which would give each node its own copy


def fork(command: Sequence[str], environment: Mapping[str, str]) -> BaseProcess:
    """`command` is one of our executables, and its arguments."""
    context = multiprocessing.get_context("fork")
    child = context.Process(target=_become, name=command[0], args=(command, environment))
    # A signal waits until the node has its own handler for it.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, stop_signals())
    try:
        child.start()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
    return child


def _become(command: Sequence[str], environment: Mapping[str, str]) -> None:
    os.setpgrp()  # only the launcher then gets Ctrl-C, so it can stop the nodes in order
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__  # a progress bar replaces them
    setproctitle(command[0])  # the first call fails if the environment has been rewritten
    os.environ.update(environment)
    sys.exit(import_module("mdg_ros.nodes.__main__").main(command[0], list(command), is_fork=True))
