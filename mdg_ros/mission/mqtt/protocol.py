"""The gateway protocol (docs/field/gateway.md): JSON messages on `PREFIX/SENSOR/KIND`."""

from __future__ import annotations

import base64
import json
from typing import Annotated, Any, ClassVar, TypeVar
from urllib.parse import quote, unquote

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer

VERSION = 1
MAX_MESSAGE_BYTES = 1 << 20


def _from_base64(value: Any) -> Any:
    return base64.b64decode(value, validate=True) if isinstance(value, str) else value


Count = Annotated[int, Field(ge=0, lt=2**63, strict=True)]
Amount = Annotated[float, Field(ge=0, lt=1e15, strict=True)]
Seconds = Annotated[float, Field(gt=-1e10, lt=1e10, strict=True)]
Payload = Annotated[
    bytes,
    BeforeValidator(_from_base64),
    PlainSerializer(lambda raw: base64.b64encode(raw).decode()),
]


class _Record(BaseModel):
    # Unknown fields are ignored, so that either side can gain optional ones.
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Packet(_Record):
    kind: ClassVar[str]
    v: int = VERSION

    def encode(self) -> bytes:
        return self.model_dump_json(exclude_none=True).encode()


class State(Packet):
    """The counters run from the sensor's boot, so a lost state loses nothing."""

    kind = "state"
    boot_id: Count
    period: Count | None = None
    battery_j: Amount
    harvested_j: Amount | None = None
    sensed_bits: Count
    buffered_bits: Count
    restored_bits: Count = 0
    lost_bits: Count = 0
    brownouts: Count = 0


class Hop(_Record):
    sensor_id: str
    kbps: Amount


class Command(Packet):
    kind = "command"
    time_s: Seconds
    time_scale: Amount = 1.0
    period: Count
    rate_kbps: Amount
    next_hops: list[Hop]
    keep_kbps: Amount


class Poll(Packet):
    kind = "poll"
    airtime_s: Amount
    before_s: Seconds


class Key(_Record):
    sensor_id: str
    boot_id: Count
    seq: Count


class Reading(Key):
    sensed_at_s: Seconds
    payload: Payload


class Data(Packet):
    kind = "data"
    batches: list[Reading]
    waiting_bits: Count


class Ack(Packet):
    kind = "ack"
    batches: list[Key]


class Refused(ValueError):
    """A message that must be dropped. The text is the reason under which it is counted."""


P = TypeVar("P", bound=Packet)


def topic_of(prefix: str, sensor_id: str, kind: str) -> str:
    return f"{prefix}/{quote(sensor_id, safe='')}/{kind}"


def split_topic(topic: str) -> tuple[str, str]:
    """The sensor's id and the kind."""
    *_, sensor, kind = topic.split("/")
    return unquote(sensor), kind


def decode(kind: type[P], raw: bytes) -> P:
    if len(raw) > MAX_MESSAGE_BYTES:
        raise Refused("oversized")
    try:
        document = json.loads(raw)
        version = document["v"]
    except (ValueError, TypeError, KeyError, RecursionError):
        raise Refused("malformed") from None
    if type(version) is not int or version < 1:
        raise Refused("malformed")
    if version > VERSION:
        raise Refused(f"of a protocol version newer than {VERSION} (upgrade mdg_ros)")
    try:
        return kind.model_validate(document)
    except ValueError:
        raise Refused("malformed") from None
