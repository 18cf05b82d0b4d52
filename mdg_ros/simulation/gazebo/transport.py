"""The part of Gazebo Classic's transport that driving the rover needs, on loopback.

Classic has no Python bindings, and its `gz` command takes over a second per call. A frame is eight
hex digits of length and a protobuf message. The master says who publishes each topic, and a
subscriber then connects to that publisher directly.
"""

from __future__ import annotations

import socket
import struct
from collections import defaultdict
from contextlib import ExitStack, suppress
from typing import Any

HOST = "127.0.0.1"
_RETRY_S = 1.0
_VARINT, _DOUBLE, _BYTES, _FLOAT = 0, 1, 2, 5


def encode(fields: dict[int, int | float | str | bytes]) -> bytes:
    """A protobuf message from its field numbers. A float is sent as a double."""
    out = b""
    for number, value in fields.items():
        if isinstance(value, float):
            out += _varint(number << 3 | _DOUBLE) + struct.pack("<d", value)
        elif isinstance(value, int):
            out += _varint(number << 3 | _VARINT) + _varint(value)
        else:
            data = value.encode() if isinstance(value, str) else value
            out += _varint(number << 3 | _BYTES) + _varint(len(data)) + data
    return out


def decode(data: bytes) -> dict[int, list[Any]]:
    """Every value of each field. Strings and inner messages stay bytes."""
    fields: dict[int, list[Any]] = defaultdict(list)
    at = 0
    while at < len(data):
        key, at = _read_varint(data, at)
        value: Any
        if key & 7 == _VARINT:
            value, at = _read_varint(data, at)
        elif key & 7 == _BYTES:
            size, at = _read_varint(data, at)
            value, at = data[at : at + size], at + size
        else:
            layout = {_DOUBLE: "<d", _FLOAT: "<f"}[key & 7]
            value, at = struct.unpack_from(layout, data, at)[0], at + struct.calcsize(layout)
        fields[key >> 3].append(value)
    return fields


class Link:
    def __init__(self, connection: socket.socket, timeout_s: float) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.settimeout(timeout_s)
        self._socket, self._reader = connection, connection.makefile("rb")

    def send(self, message: bytes) -> None:
        self._socket.sendall(b"%08x" % len(message) + message)

    def receive(self) -> bytes:
        return self._read(int(self._read(8), 16))

    def send_packet(self, kind: str, message: bytes) -> None:
        self.send(encode({1: encode({1: 0, 2: 0}), 2: kind, 3: message}))

    def close(self) -> None:
        self._reader.close()
        self._socket.close()

    def _read(self, size: int) -> bytes:
        if len(data := self._reader.read(size)) < size:
            raise ConnectionError("Gazebo closed the connection")
        return data


class Client(ExitStack):
    """Each call waits until Gazebo is at the other end, so that no first message is lost."""

    def __init__(self, master_port: int, timeout_s: float) -> None:
        super().__init__()
        self._timeout_s = timeout_s
        self._master_port, self._master = master_port, self._connect(master_port)

    def advertise(self, topic: str, message_type: str) -> Link:
        server = self.enter_context(socket.create_server((HOST, 0)))
        server.settimeout(_RETRY_S)
        publication = {1: topic, 2: message_type, 3: HOST, 4: server.getsockname()[1]}
        for _ in range(round(self._timeout_s / _RETRY_S)):
            self._master.send_packet("advertise", encode(publication))
            with suppress(TimeoutError):
                link = self._link(server.accept()[0])
                link.receive()  # discard the subscriber's request
                return link
            # A master that is still starting may accept a connection and never read from it.
            self._master = self._connect(self._master_port)
        raise TimeoutError(f"nothing subscribes to {topic}")

    def subscribe(self, topic: str, message_type: str) -> Link:
        request = encode({1: topic, 2: HOST, 3: 0, 4: message_type})
        self._master.send_packet("subscribe", request)
        while True:
            packet = decode(self._master.receive())
            if packet[2][0] in (b"publisher_subscribe", b"publisher_advertise"):
                publication = decode(packet[3][0])
                if publication[1] == [topic.encode()]:
                    link = self._connect(publication[4][0])
                    link.send_packet("sub", request)
                    return link

    def _connect(self, port: int) -> Link:
        return self._link(socket.create_connection((HOST, port), self._timeout_s))

    def _link(self, connection: socket.socket) -> Link:
        link = Link(connection, self._timeout_s)
        self.callback(link.close)
        return link


def _varint(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _read_varint(data: bytes, at: int) -> tuple[int, int]:
    number = shift = 0
    while True:
        number, shift, at = number | (data[at] & 127) << shift, shift + 7, at + 1
        if data[at - 1] < 128:
            return number, at
