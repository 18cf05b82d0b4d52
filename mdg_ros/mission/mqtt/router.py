"""Hands what real sensors send to its listener, and counts what it has to drop."""

from __future__ import annotations

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection

from mdg_ros.mission.messages import ERROR, INFO, Notice
from mdg_ros.mission.mqtt import protocol
from mdg_ros.mission.mqtt.client import MqttClient
from mdg_ros.mission.role import Port, Role
from mdg_ros.scenario.model import Scenario
from mdg_ros.scenario.settings import GatewaySettings
from mdg_ros.wording import abbreviate

_FROM_SENSORS: dict[str, type[protocol.Packet]] = {"state": protocol.State, "data": protocol.Data}
# These are by the wall clock.
_CHECK_S, _RECONNECT_S = 0.02, 1.0
_TELL_EVERY_S, _TELL_AT_LEAST_EVERY_S = 5.0, 3600.0
_STRANGERS = ""  # all ids that the scenario lacks share one place in the inbox


class MqttRouter(Role):
    sends = (Notice,)

    def __init__(
        self,
        port: Port,
        scenario: Scenario,
        time_scale: Callable[[], float],
        broker: GatewaySettings | None = None,
        removed_ids: Collection[str] = (),
    ) -> None:
        """`broker` takes the place of the scenario's."""
        super().__init__(port)
        settings = broker or scenario.settings.gateway
        assert settings is not None
        self.settings, self.time_scale = settings, time_scale
        self.ids, self.removed_ids = set(scenario.ids), removed_ids
        """Relays may still hold the data of a removed sensor."""
        self.listeners: dict[str, Callable[[protocol.Packet], None]] = {}
        self.deadlines_s: dict[Callable[[], None], float] = {}
        """What to call if it is still here by then."""
        self.dropped: Counter[str] = Counter()
        self._senders: dict[str, set[str]] = defaultdict(set)  # by why their messages were dropped
        self.disconnected_at_s = 0.0
        """When it last had no connection: a sensor's silence counts only from then."""
        self._connected_at_s = self._tells_s = 0.0
        self._told_dropped, self._told_down = 0, False
        self._tell_every_s = _TELL_EVERY_S
        topics = [f"{settings.prefix}/+/{kind}" for kind in _FROM_SENSORS]
        self._client = MqttClient(settings, topics, self._sender_of)

    def start(self) -> None:
        self.wake_s = self.disconnected_at_s = self._connected_at_s = self.now_s

    def stop(self) -> None:
        self._tell_dropped()
        self._client.close()

    def tell(self, sensor_id: str, packet: protocol.Packet) -> None:
        topic = protocol.topic_of(self.settings.prefix, sensor_id, packet.kind)
        self._client.publish(topic, packet.encode())

    def drop(self, sender: str, reason: str, count: int = 1) -> None:
        self.dropped[reason] += count
        if sender not in self._senders[reason]:
            self._senders[reason].add(sender)
            self._tells_s = min(self._tells_s, self.now_s + _TELL_EVERY_S * self.time_scale())

    def wake(self) -> None:
        self._watch_connection()
        inbox, began_s = self._client.inbox, time.monotonic()
        while time.monotonic() < began_s + _CHECK_S and (letter := inbox.take()):
            self._read(*letter)
        # However much comes in, half of the process's time is left for its other work.
        rest_s = max(_CHECK_S, 2 * (time.monotonic() - began_s))
        self.wake_s = self.now_s + rest_s * self.time_scale()
        for sender, count in inbox.take_overflow().items():
            self.drop(sender, "for which the inbox had no room", count)
        for call in [call for call, due_s in self.deadlines_s.items() if due_s <= self.now_s]:
            del self.deadlines_s[call]
            call()
        if self.now_s >= self._tells_s:
            self._tell_dropped()

    def _sender_of(self, topic: str) -> str | None:
        """None for a sensor whose proxy is in another process."""
        sensor_id = protocol.split_topic(topic)[0]
        if sensor_id not in self.ids:
            return _STRANGERS
        return sensor_id if sensor_id in self.listeners else None

    def _read(self, topic: str, raw: bytes) -> None:
        sensor_id, kind = protocol.split_topic(topic)
        if sensor_id not in self.ids:
            self.drop(_STRANGERS, "from an unknown sensor")
            return
        try:
            self.listeners[sensor_id](protocol.decode(_FROM_SENSORS[kind], raw))
        except protocol.Refused as reason:
            self.drop(sensor_id, str(reason))

    def _watch_connection(self) -> None:
        where = f"The MQTT broker at {self.settings.host}:{self.settings.port}"
        if self._client.is_connected:
            if self._told_down:
                self.notify("gateway_down", f"{where} is back.", INFO)
            self._connected_at_s, self._told_down = self.now_s, False
            return
        self.disconnected_at_s = self.now_s
        down_s = (self.now_s - self._connected_at_s) / self.time_scale()
        if down_s > _RECONNECT_S and not self._told_down:
            self._told_down = True
            text = f"{where} is out of reach ({self._client.problem}); sensors keep their data."
            self.notify("gateway_down", text, ERROR)

    def _tell_dropped(self) -> None:
        if self.dropped.total() > self._told_dropped:
            self._told_dropped = self.dropped.total()
            self._tells_s = self.now_s + self._tell_every_s * self.time_scale()
            # A fault that lasts for months must not bury every other notice.
            self._tell_every_s = min(2 * self._tell_every_s, _TELL_AT_LEAST_EVERY_S)
            counts = ", ".join(map(self._describe, sorted(self.dropped)))
            self.notify("gateway_dropped", f"Gateway messages dropped so far: {counts}.")

    def _describe(self, reason: str) -> str:
        names = abbreviate(sorted(self._senders[reason] - {_STRANGERS}), 4)
        return f"{self.dropped[reason]} {reason}" + f" (from {names})" * bool(names)
