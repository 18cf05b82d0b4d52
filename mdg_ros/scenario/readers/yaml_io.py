"""Parses YAML into lists, mappings and strings, and applies the command line's overrides.

Scalars stay text until the settings give them a type. YAML 1.1's own typing would misread the id
`007`, the number `1e-4` and the time `06:00`.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import yaml

from mdg_ros.errors import InputError
from mdg_ros.scenario.limits import MAX_YAML_ALIASES, MAX_YAML_DEPTH, MAX_YAML_VALUES
from mdg_ros.scenario.readers.text import quote

_NULLS = {"", "~", "null", "Null", "NULL"}


def parse_yaml(text: str, name: str) -> Any:
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    try:
        documents = _Builder(yaml.parse(text.replace("\xa0", " "), loader), name).documents()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        where = f"{name}, line {mark.line + 1}" if mark else name
        raise InputError(
            f"{where}: not valid YAML ({error.problem}). Check the brackets and quotes, and "
            "indent with spaces."
        ) from None
    except (yaml.YAMLError, UnicodeError):
        raise InputError(f"{name}: holds a control character. Remove it.") from None
    if len(documents) > 1:
        raise InputError(f"{name}: holds {len(documents)} YAML documents. Keep one.")
    return documents[0] if documents else None


def dump_yaml(document: Any) -> str:
    dumper = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
    return yaml.dump(document, Dumper=dumper, sort_keys=False, default_flow_style=None, width=100)


def with_override(document: dict[str, Any], override: str) -> dict[str, Any]:
    """A copy with `section.key=value` or `key=value` applied."""
    path, equals, text = override.partition("=")
    keys = [key.strip() for key in path.split(".")]
    if not equals or not all(keys) or len(keys) > MAX_YAML_DEPTH:
        raise InputError(f"--set {quote(override)}: write it as section.key=value")
    value = parse_yaml(text, f"--set {path}")
    section = changed = dict(document)
    for key in keys[:-1]:
        inner = section.get(key) or {}
        if not isinstance(inner, dict):
            raise InputError(f"--set {path}: {key} has no keys. Set it whole, as {key}=VALUE.")
        section[key] = dict(inner)
        section = section[key]
    section[keys[-1]] = value
    return changed


class _Builder:
    """Builds values from the parser's events, and stops as soon as a limit is passed."""

    def __init__(self, events: Iterator[Any], name: str) -> None:
        self._events, self._name = events, name
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = self._aliases = 0

    def documents(self) -> list[Any]:
        found = [
            self._value(event, 1) for event in self._events if isinstance(event, yaml.NodeEvent)
        ]
        return [document for document in found if document is not None]

    def _value(self, event: Any, depth: int) -> Any:
        before = self._values
        if isinstance(event, yaml.AliasEvent):
            return self._alias(event)
        if depth > MAX_YAML_DEPTH:
            raise self._error(
                event, f"nested deeper than the limit of {MAX_YAML_DEPTH}. Flatten it"
            )
        self._count(event, 1)
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in _NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._children()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for event in self._children():
            key = self._value(event, depth)
            if not isinstance(key, str):
                raise self._error(event, "a key must be a word. Write key: value")
            if key in mapping:
                raise self._error(event, f"the key {quote(key)} is given twice. Keep one")
            mapping[key] = self._value(next(self._events), depth)
        return mapping.pop("<<") | mapping if isinstance(mapping.get("<<"), dict) else mapping

    def _alias(self, event: Any) -> Any:
        if event.anchor not in self._anchors:
            raise self._error(event, f"*{event.anchor} has no finished anchor above it. Add one")
        self._aliases += 1
        if self._aliases > MAX_YAML_ALIASES:
            raise self._error(
                event, f"more aliases than the limit of {MAX_YAML_ALIASES}. Use fewer"
            )
        value, size = self._anchors[event.anchor]
        self._count(event, size)
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _count(self, event: Any, values: int) -> None:
        self._values += values
        if self._values > MAX_YAML_VALUES:
            raise self._error(
                event,
                f"more values than the limit of {MAX_YAML_VALUES:,}, counting aliases. Use fewer",
            )

    def _error(self, event: Any, problem: str) -> InputError:
        return InputError(f"{self._name}, line {event.start_mark.line + 1}: {problem}.")
