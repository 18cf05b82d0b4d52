"""Bytes to and from an autopilot, over UDP, TCP or a serial port."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any, Protocol

from pymavlink import mavutil

from mdg_ros.errors import InputError

# pymavlink would also take the name of a log to replay, or of a program to run.
_URL = re.compile(r"(udpin|udpout|tcp):[\w.-]+:\d{1,5}|/dev/[^\s,]+,\d+")
_MOST_READS = 500
_READS_BEFORE_REOPENING = 20


class Transport(Protocol):
    def read(self) -> bytes:
        """Whatever has come, without waiting."""

    def write(self, data: bytes) -> None: ...


class Connection:
    """It opens itself again after a cable was pulled or a router restarted."""

    def __init__(self, url: str) -> None:
        if not _URL.fullmatch(url):
            raise InputError(
                f"mavlink_url is {url!r}: write udpin:HOST:PORT, udpout:HOST:PORT, tcp:HOST:PORT "
                "or a serial port and its baud rate, such as /dev/ttyUSB0,57600"
            )
        self._url, self._closed_reads = url, 0
        try:
            self._port = self._open()
        except ImportError:
            raise InputError(f"mavlink_url {url} needs pyserial: pip install pyserial") from None
        except (OSError, OverflowError, ValueError) as error:
            raise InputError(
                f"mavlink_url {url} cannot be opened ({error}): check the link and its name"
            ) from None

    def read(self) -> bytes:
        chunks: list[bytes] = []
        try:
            if self._port is None:
                self._closed_reads += 1
                if self._closed_reads % _READS_BEFORE_REOPENING:
                    return b""
                self._port = self._open()
            while len(chunks) < _MOST_READS and (chunk := self._port.recv(4096)):
                chunks.append(chunk)
        except OSError:
            self.close()
        return b"".join(chunks)

    def write(self, data: bytes) -> None:
        if self._port is not None:
            self._port.write(data)

    def close(self) -> None:
        if self._port is not None:
            with suppress(OSError):
                self._port.close()
        self._port = None

    def _open(self) -> Any:
        if self._url.startswith("/dev/"):
            return mavutil.mavserial(self._url)
        port = mavutil.mavlink_connection(self._url, retries=0)
        port.handle_eof = _hung_up  # pymavlink would only print a line, at every read
        return port


def _hung_up() -> None:
    raise ConnectionResetError
