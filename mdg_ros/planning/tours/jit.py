"""Compiling hot loops with numba: cached on disk, and announced when it makes the user wait."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., object])


def compiled(function: _Function) -> _Function:
    """Compile on first use. It runs without the GIL, and division by zero is as in NumPy.

    The cache notices edits to the function's own file only: after changing a compiled function,
    touch the files whose compiled functions call it.
    """
    try:
        dispatcher = numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # nowhere to keep a cache, as in a read-only container
        dispatcher = numba.njit(function, nogil=True, error_model="numpy")
    return cast(_Function, dispatcher)


class _Announcer(event.Listener):
    """Speaks at the first compilation of any of our functions. Loading from the cache is silent."""

    announced = False

    def on_start(self, started: event.Event) -> None:
        if not self.announced and started.data["dispatcher"].__module__.startswith("mdg_ros."):
            _Announcer.announced = True
            logging.getLogger("mdg_ros").info(
                "Compiling the tour search, which takes up to a minute. Later runs skip this."
            )

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())
