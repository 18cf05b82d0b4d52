"""Reading and writing scenarios. Files are drawn in first, so a loaded scenario stands alone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from mdg_ros.errors import InputError
from mdg_ros.scenario.build import build_scenario
from mdg_ros.scenario.limits import MAX_YAML_BYTES
from mdg_ros.scenario.model import Scenario
from mdg_ros.scenario.readers import LoadNotes
from mdg_ros.scenario.readers.text import decode, read_bytes
from mdg_ros.scenario.readers.yaml_io import dump_yaml, parse_yaml, with_override
from mdg_ros.scenario.resolve_files import resolve_files
from mdg_ros.scenario.validation import validate


def load_scenario(path: Path | str, overrides: Sequence[str] = ()) -> Scenario:
    """Read a scenario file. Each override is `section.key=value` or `key=value`, in YAML."""
    path = Path(path)
    text = decode(read_bytes(path, MAX_YAML_BYTES), str(path))
    return _from_text(text, str(path), path.parent, overrides)


def parse_scenario(text: str, name: str = "scenario") -> Scenario:
    """Read what `dump_scenario` wrote. `name` stands for the text in messages."""
    return _from_text(text, name, None, ())


def scenario_from_dict(document: Mapping[str, Any], folder: Path = Path()) -> Scenario:
    """A scenario from the keys of its file, with paths relative to `folder`."""
    return _from_document(document, folder)


def dump_scenario(scenario: Scenario) -> str:
    """YAML that needs no other file and reads back to the same numbers, bit for bit."""
    document = scenario.settings.model_dump(mode="json", exclude_none=True)
    document["mission"] = {"periods": None} | document["mission"]
    return dump_yaml(document)


def _from_text(text: str, name: str, folder: Path | None, overrides: Sequence[str]) -> Scenario:
    document = parse_yaml(text, name)
    if not isinstance(document, dict):
        raise InputError(
            f"{name}: not a scenario, which is YAML with keys such as sensors and depot. "
            "`mdg init SENSORS` writes one."
        )
    for override in overrides:
        document = with_override(document, override)
    try:
        return _from_document(document, folder)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _from_document(document: Mapping[str, Any], folder: Path | None) -> Scenario:
    notes = LoadNotes()
    scenario = build_scenario(resolve_files(validate(document), folder, notes), notes)
    return replace(scenario, warnings=tuple(notes.warnings), sources=tuple(notes.sources))
