"""Validates a document into typed settings. Errors name each wrong key and its fix."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from mdg_ros.errors import InputError
from mdg_ros.scenario.limits import MAX_PERIODS
from mdg_ros.scenario.presets import with_preset
from mdg_ros.scenario.readers.text import nearest, quote
from mdg_ros.scenario.settings import VERSION, SensorSettings, Settings, SolarSettings

_Model = TypeVar("_Model", bound=BaseModel)
_SHOWN = 8
_FILE_KEYS = ("column", "time_column", "sheet", "decimal", "unit", "date_order", "stamps")
_LIST_KEYS = ("past_w_m2", "step_s", "repeat")
_SHAPES = {
    "depot": "[x, y] or {lat: ..., lon: ...}",
    "fleet": "a list of {name: ..., depot: [x, y]}",
    "sensors": "a file's path, or a list of {id, x, y}",
    "obstacles": "a file's path, or a list of rings of [x, y]",
    "boundary": "a file's path, or a ring of [x, y]",
    "terrain": "a GeoTIFF's path",
    "background": "a GeoTIFF's path",
}
_TABLES = {"links": "{FROM: {TO: delivery}}", "coverage": "{SENSOR: {x, y, step_m, rows}}"}


def validate(document: Mapping[str, Any]) -> Settings:
    version = str(document.get("version"))
    if version.isdecimal() and float(version) > VERSION:
        raise InputError(
            f"version {version} is newer than this mdg_ros, which reads version {VERSION}. "
            "Upgrade mdg_ros."
        )
    settings = typed(Settings, with_preset(document))
    if problems := [*_contradictions(settings), *_solar_contradictions(settings.solar)]:
        raise _input_error(problems)
    return settings


def typed(model: type[_Model], document: Any, *section: str) -> _Model:
    """Validate a document as `model`. `section` is its path in the scenario, for messages."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        # A misspelt key also shows up as a missing one, so report the misspelling first.
        errors = sorted(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    raise _input_error(
        [_explain({**each, "loc": (*section, *each["loc"])}) for each in errors[: _SHOWN + 1]]
    )


def _input_error(problems: list[str]) -> InputError:
    return InputError("\n  ".join(problems[:_SHOWN] + ["and more"] * (len(problems) > _SHOWN)))


def _explain(error: Mapping[str, Any]) -> str:
    path = [part for part in error["loc"] if not (isinstance(part, str) and part.startswith("<"))]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)[1:]
    kind, given = error["type"], error["input"]
    shown = "empty" if given is None else quote(given)
    if kind == "extra_forbidden":
        return f"unknown key {key}. {_suggestion([p for p in path if isinstance(p, str)] or [''])}"
    if kind == "missing":
        return f"{key} is missing. Add it."
    if kind == "too_short" and not given:
        return f"{key} is empty. Add at least {error['ctx']['min_length']}."
    shapeless = kind in ("union_tag_invalid", "list_type", "tuple_type", "too_long")
    if shapeless and key in _SHAPES and not (key in ("sensors", "fleet") and kind == "too_long"):
        return f"{key} should be {_SHAPES[key]}, not {shown}."
    if kind == "union_tag_invalid" and path[-1] in _TABLES:
        return f"{key} should be a file's path, or {_TABLES[path[-1]]}, not {shown}."
    if kind == "union_tag_invalid" or (kind == "tuple_type" and path[0] in _SHAPES):
        return f"{key} is {shown}, but {path[0]} should be {_SHAPES[path[0]]}."
    if kind == "value_error":
        return f"{key} {error['ctx']['error']}."
    if kind == "model_type":
        return f"{key} should hold keys, as {{key: value}}, not {quote(given)}."
    wanted = error["msg"].split(", unable")[0].split(" after validation")[0]
    wanted = (
        wanted.replace("valid ", "").replace("tuple", "list").replace("a integer", "an integer")
    )
    return f"{key} {wanted.partition(' ')[2]}, not {shown}."


def _suggestion(path: list[str]) -> str:
    *section, word = path
    known = list(_keys(Settings))
    siblings = [key[-1] for key in known if list(key[:-1]) == section]
    elsewhere = [".".join(key) for key in known if key[-1] == word]
    if elsewhere:
        return f"Did you mean {elsewhere[0]}?"
    return nearest(word, siblings) or f"The keys here are {', '.join(dict.fromkeys(siblings))}."


def _keys(annotation: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    """The path of every key that may appear under this type."""
    if members := get_args(annotation):
        for member in members:
            yield from _keys(member, path)
    elif isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield (*path, name)
            yield from _keys(field.annotation, (*path, name))


def _contradictions(settings: Settings) -> Iterator[str]:
    mission = settings.mission
    if (mission.travel_budget_m is None) == (mission.travel_per_day_m is None):
        yield "give exactly one of mission.travel_budget_m and mission.travel_per_day_m."
    elif mission.periods is None and mission.travel_per_day_m is None:
        yield "a mission with no end needs mission.travel_per_day_m in place of travel_budget_m."
    if mission.hours and mission.hours[0] == mission.hours[1]:
        yield "mission.hours leaves no time for a tour. Give two different hours, as [8, 18]."
    if mission.horizon_s / mission.period_s > MAX_PERIODS:
        yield f"mission.horizon_s spans more than {MAX_PERIODS:,} periods. Raise mission.period_s."
    yield from battery_problems(settings.sensor, "sensor.")
    if settings.sensor_columns and not isinstance(settings.sensors, str):
        yield "sensor_columns describes a file, but the sensors are listed inline. Remove it."
    if settings.terrain_unit and not isinstance(settings.terrain, str):
        yield "terrain_unit describes a file, but terrain names none. Remove it."
    world = [key for key, value in settings.world or () if value is not None]
    tables = [key for key in world if key in ("links", "coverage")]
    for key in world[len(tables) :] if tables else ():
        yield f"world.{key} makes a world up, and world.{tables[0]} gives one. Remove one of them."


def battery_problems(sensor: SensorSettings, prefix: str) -> Iterator[str]:
    battery = f"{prefix}battery_j ({sensor.battery_j:g} J)"
    for key in ("initial_j", "neutral_j"):
        if (level_j := getattr(sensor, key) or 0.0) > sensor.battery_j:
            yield f"{prefix}{key} ({level_j:g} J) is more than {battery} holds. Lower it."
    if (level_j := sensor.reserve_j or 0.0) >= sensor.battery_j:
        yield f"{prefix}reserve_j ({level_j:g} J) leaves nothing of {battery} to spend. Lower it."


def _solar_contradictions(solar: SolarSettings) -> Iterator[str]:
    if bool(solar.irradiance_w_m2) + bool(solar.file) + solar.clear_sky != 1:
        yield (
            "solar needs exactly one of irradiance_w_m2 (a value for each period), file, "
            "or clear_sky: true (a cloudless sky at the field's position)."
        )
        return
    for owner, keys in (("file", _FILE_KEYS), ("irradiance_w_m2", _LIST_KEYS)):
        for key in keys:
            if getattr(solar, key) and not getattr(solar, owner):
                yield f"solar.{key} goes with solar.{owner} only. Remove it."
