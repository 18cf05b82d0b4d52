"""An example for an ESP32 with MicroPython. No board has run it: expect to adapt it.

It joins the vehicle's Wi-Fi whenever that is in range, and reaches its neighbours by ESP-NOW.
Copy it to the board with mote.py, the sensor's mote.json, and a wifi.json (docs/field/firmware.md).
"""

import gc
import json
import os
import time

import espnow
import machine
import network
from mote import Mote
from umqtt.simple import MQTTClient, MQTTException

BATTERY_PIN, INSTRUMENT_PIN = 35, 34  # on the first ADC, since Wi-Fi takes the second
BATTERY_DIVIDER, EMPTY_V, FULL_V = 2, 3.3, 4.2
# Looking for the vehicle takes the radio off the neighbours' channel, so it pauses between looks.
JOIN_MS, PAUSE_MS = 4000, 3000
PING_MS, SOCKET_TIMEOUT_S = 2000, 2
EVERYONE = b"\xff" * 6
PIECE_BYTES, MOST_PEERS = 248, 16  # ESP-NOW allows packets of 250 bytes, and 20 peers


class Uplink:
    """The vehicle's broker."""

    def __init__(self, wlan: network.WLAN, wifi: dict, topic: str) -> None:
        self._wlan, self._wifi, self._topic = wlan, wifi, topic.encode() + b"/"
        self._client: MQTTClient | None = None
        self._is_joining, self._due_ms = False, 0
        self._inbox: list[tuple[str, bytes]] = []

    def receive(self, now_ms: int) -> tuple[str, bytes] | None:
        try:
            if not self._wlan.isconnected():
                self._hang_up()
                self._look_for_vehicle(now_ms)
            elif self._client is None:
                self._connect()
            elif not self._inbox:
                self._client.check_msg()
                self._client.sock.settimeout(SOCKET_TIMEOUT_S)  # check_msg clears it
                if now_ms >= self._due_ms:
                    self._due_ms = now_ms + PING_MS
                    self._client.ping()
        except (OSError, MQTTException, IndexError, AssertionError) as error:
            print("broker:", repr(error))
            self._hang_up()
            self._wlan.disconnect()
        return self._inbox.pop(0) if self._inbox else None

    def publish(self, kind: str, raw: bytes) -> bool:
        try:
            if self._client:
                self._client.publish(self._topic + kind.encode(), raw)
        except OSError:
            self._hang_up()
        return self._client is not None

    def _look_for_vehicle(self, now_ms: int) -> None:
        if now_ms >= self._due_ms:
            self._is_joining = not self._is_joining
            self._due_ms = now_ms + (JOIN_MS if self._is_joining else PAUSE_MS)
            if self._is_joining:
                self._wlan.connect(self._wifi["ssid"], self._wifi["key"])
            else:
                self._wlan.disconnect()
                self._wlan.config(channel=self._wifi["channel"])

    def _connect(self) -> None:
        wifi = self._wifi
        host = wifi.get("broker") or self._wlan.ifconfig()[2]  # the access point is the vehicle
        login = {"user": wifi["user"].encode(), "password": wifi["password"].encode()}
        self._client = MQTTClient(self._topic, host, wifi.get("port", 1883), keepalive=6, **login)
        self._client.set_callback(self._on_message)
        self._client.connect(timeout=SOCKET_TIMEOUT_S)
        for kind in (b"command", b"ack", b"poll"):
            self._client.sock.settimeout(SOCKET_TIMEOUT_S)
            self._client.subscribe(self._topic + kind)
        self._is_joining = False

    def _on_message(self, topic: bytes, raw: bytes) -> None:
        self._inbox.append((topic[len(self._topic) :].decode(), raw))

    def _hang_up(self) -> None:
        if self._client and self._client.sock:
            self._client.sock.close()
        self._client, self._inbox = None, []


class Neighbours:
    """ESP-NOW. A frame goes in pieces, each led by its number and the number of the last."""

    def __init__(self) -> None:
        self._radio = espnow.ESPNow()
        self._radio.config(rxbuf=12_000)
        self._radio.active(True)
        self._radio.add_peer(EVERYONE)
        self._addresses: dict[str, bytes] = {}
        self._pieces: dict[bytes, list[bytes]] = {}

    def send(self, to: str, raw: bytes) -> None:
        # A neighbour whose address is not known hears a broadcast, which the radio does not repeat.
        address, last = self._addresses.get(to, EVERYONE), (len(raw) - 1) // PIECE_BYTES
        try:
            for i in range(last + 1):
                piece = bytes((i, last)) + raw[i * PIECE_BYTES : (i + 1) * PIECE_BYTES]
                if not self._radio.send(address, piece):
                    return
        except OSError:
            return  # the mote offers it again

    def receive(self) -> bytes | None:
        while self._radio.any():
            address, piece = self._radio.recv(0)
            pieces = self._pieces.pop(address, []) if piece and piece[0] else []
            if len(piece) > 2 and piece[0] == len(pieces):
                pieces.append(piece[2:])
                if piece[0] == piece[1]:
                    self._remember(address, raw := b"".join(pieces))
                    return raw
                self._pieces[address] = pieces
        return None

    def _remember(self, address: bytes, raw: bytes) -> None:
        try:
            name = json.loads(raw[4 : raw.index(b"\n", 4)])["from"]
            if name not in self._addresses and len(self._addresses) < MOST_PEERS:
                self._radio.add_peer(address)
                self._addresses[name] = address
        except (ValueError, KeyError, TypeError, OSError):
            return  # it is not one of ours


class Board:
    """The five things that a mote needs of its hardware."""

    def __init__(self, config: dict, uplink: Uplink, neighbours: Neighbours) -> None:
        self.publish = uplink.publish  # (kind, message): False if the broker is out of reach
        self.transmit = neighbours.send  # (neighbour, frame): to everyone if the name is empty
        self._capacity_j = config["battery_j"]
        self._battery = machine.ADC(machine.Pin(BATTERY_PIN), atten=machine.ADC.ATTN_11DB)
        self._instrument = machine.ADC(machine.Pin(INSTRUMENT_PIN), atten=machine.ADC.ATTN_11DB)
        self._total_ms, self._read_ms = 0, time.ticks_ms()

    def ticks_ms(self) -> int:
        """Since boot. Unlike MicroPython's own count, it never wraps round."""
        before_ms, self._read_ms = self._read_ms, time.ticks_ms()
        self._total_ms += time.ticks_diff(self._read_ms, before_ms)
        return self._total_ms

    def power(self) -> dict:
        """With a charge counter, add `harvested_j` since boot. Voltage is only a rough guide."""
        volts = self._battery.read_uv() * BATTERY_DIVIDER / 1e6
        share = min(max((volts - EMPTY_V) / (FULL_V - EMPTY_V), 0), 1)
        return {"battery_j": share * self._capacity_j}

    def sense(self, key: list, size_bytes: int) -> bytes:
        """Your measurements go here: at most this many bytes."""
        return bytes(self._instrument.read_u16() >> 8 for _ in range(size_bytes))


def load(name: str) -> dict:
    with open(name) as file:
        return json.load(file)


def main() -> None:
    gc.threshold(16_000)  # frequent collections keep the heap from breaking into small pieces
    config, wifi = load("mote.json"), load("wifi.json")
    wlan = network.WLAN(network.WLAN.IF_STA)
    wlan.active(True)
    wlan.config(reconnects=0, pm=wlan.PM_NONE, channel=wifi["channel"])
    uplink, neighbours = Uplink(wlan, wifi, config["topic"]), Neighbours()
    board = Board(config, uplink, neighbours)
    if "buffer" not in os.listdir():
        os.mkdir("buffer")
    mote = Mote(config, "buffer", board)
    # It also ends a read that hangs because the vehicle left in the middle of a message.
    watchdog = machine.WDT(timeout=60_000)
    while True:
        watchdog.feed()
        if message := uplink.receive(board.ticks_ms()):
            mote.on_broker(*message)
        if frame := neighbours.receive():
            mote.on_air(frame)
        mote.tick()
        if not (message or frame):
            time.sleep_ms(10)


if __name__ == "__main__":
    main()
