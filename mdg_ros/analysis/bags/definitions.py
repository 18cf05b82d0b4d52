"""Message definitions: found where they are installed, embedded in bags, and used to decode."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from mdg_ros.analysis.bags.channel import SCENARIO_TYPE, Channel
from mdg_ros.errors import MissionError
from mdg_ros.files import config_folder
from mdg_ros.mission.codec import FORMER_FIELDS, Absent, decoder

_NESTED = re.compile(r"^[ \t]*(?:(\w+)/(?:msg/)?)?([A-Z]\w*)(?:\[.*?\])?[ \t]+\w", re.MULTILINE)


@cache
def definition(ros_type: str) -> str:
    """The type's .msg file, then those of all that it nests, as rosbag2 joins them."""
    names = [ros_type]
    texts: list[str] = []
    for name in names:  # nested types are appended as they are found
        package, _, short = name.split("/")
        text = _msg_text(package, short).rstrip() + "\n"
        texts.append(f"{'=' * 80}\nMSG: {package}/{short}\n{text}" if texts else text)
        nested = (f"{other or package}/msg/{inner}" for other, inner in _NESTED.findall(text))
        names += [inner for inner in dict.fromkeys(nested) if inner not in names]
    return "".join(texts)


def _msg_text(package: str, name: str) -> str:
    if package == "mdg_ros":
        shares = [config_folder().parent]
    else:
        spec = find_spec(package)
        prefixes: list[Any] = [
            *filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)),
            *Path(spec.origin if spec and spec.origin else __file__).parents,
        ]
        shares = [Path(prefix, "share", package) for prefix in prefixes]
    for share in shares:
        if (file := share / "msg" / f"{name}.msg").is_file():
            return file.read_text(encoding="utf-8")
    raise MissionError(f"share/{package}/msg/{name}.msg is not installed: install {package} again")


def record_reader(channel: Channel) -> Callable[[bytes], Any]:
    """Decodes by the bag's own definition, or else by this release's. Errors are ValueError."""
    from rosbags.serde import SerdeError
    from rosbags.typesys import Stores, TypesysError, get_types_from_msg, get_typestore

    name, store = channel.ros_type, get_typestore(Stores.EMPTY)
    text = channel.definition or ("string data" if name == SCENARIO_TYPE else definition(name))
    with_errors = (SerdeError, TypesysError, KeyError, IndexError, AssertionError)

    def read(data: bytes) -> Any:
        try:
            if name not in store.types:
                store.register(get_types_from_msg(text, name))
            return store.deserialize_cdr(data, name)
        except with_errors as error:
            raise ValueError(f"not a {name}") from error

    return read


def message_reader(channel: Channel, kind: type) -> Callable[[bytes], Any]:
    """Decodes to `kind`, matching fields by name so that bags of other releases still open."""
    read = record_reader(channel)
    convert = decoder(kind, _read_field, bytes)
    return lambda data: convert(read(data))


def _read_field(record: Any, name: str) -> Any:
    name = name if hasattr(record, name) else FORMER_FIELDS.get(name, name)
    return getattr(record, name, Absent())
