"""A status in words. The first line is the one that Nagios and its kin show."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from mdg_ros.analysis.disk import size
from mdg_ros.wording import abbreviate, amount, as_utc, counted, duration, share

_MOST_ROWS = 8
_TROUBLES = ("down", "silent", "late", "low")


def screen(status: dict[str, Any]) -> str:
    problems = status["problems"]
    head = f"{status['level'].upper()}: {status['state']}."
    head += f" {problems[0]['text']}" if problems else ""
    head += f" And {len(problems) - 1} more." if len(problems) > 1 else ""
    lines = [head, "", *(f"{label:<12} {text}" for label, text in _rows(status))]
    return "\n".join(map(harmless, lines))


def harmless(text: str) -> str:
    """Users' names must not steer a terminal. Nagios takes what follows a bar for figures."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text).replace("|", "/")


def _rows(status: dict[str, Any]) -> Iterator[tuple[str, str]]:
    mission, data, disk = status["mission"], status["data"], status["disk"]
    if mission["time_s"] is not None:
        of = f" of {mission['periods']:,}" if mission["periods"] else ""
        period = f"period {mission['period']:,}{of}"
        period = (
            "after its last period" if mission["period"] >= (mission["periods"] or 1e99) else period
        )
        when, age = _when(mission["time_s"], mission), _span(status["age_s"])
        phase = f", {mission['phase']}" * (mission["phase"] not in ("running", "finished"))
        yield "As of", f"{when} ({age} ago), {period}{phase}"
    # Those that are held come first, if not all fit.
    vehicles = sorted(status["vehicles"], key=lambda vehicle: not vehicle["grounded"])
    yield from _listed("Vehicle", [_vehicle(vehicle, mission) for vehicle in vehicles])
    if sortie := status["next_sortie"]:
        wait_s, who = sortie["leaves_s"] - mission["time_s"], sortie["vehicle"]
        soon = f"in {_span(wait_s)}" if wait_s > 0 else "due"
        yield (
            "Next sortie",
            f"{who + ' ' if who else ''}at {_when(sortie['leaves_s'], mission)}, {soon}",
        )
    elif status["state"] == "running" and mission["time_s"] is not None:
        yield "Next sortie", "none is planned yet"
    yield from _listed("Sensors", _sensors(status["sensors"]))
    if data["batches"]:
        last = _when(data["collected_at_s"], mission)
        yield (
            "Data",
            f"{amount(data['kbit'])} in {data['batches']:,} batches, last collected at {last}",
        )
    else:
        yield "Data", "none yet" if data["batches"] == 0 else "not known"
    free = f"{size(disk['free_bytes'])} free ({share(disk['free_bytes'], disk['size_bytes'])})"
    yield (
        "Disk",
        f"{free}; the store has {size(disk['store_bytes'])}, the bag {size(disk['bag_bytes'])}",
    )
    texts = [f"{p['level']}: {p['name']}: {p['text']}" for p in status["problems"]]
    yield from _listed("Problems", texts)


def _listed(label: str, texts: list[str]) -> Iterator[tuple[str, str]]:
    rest = [f"and {len(texts) - _MOST_ROWS} more: see --json"] * (len(texts) > _MOST_ROWS)
    for row, text in enumerate([*texts[:_MOST_ROWS], *rest]):
        yield "" if row else label, text


def _vehicle(vehicle: dict[str, Any], mission: dict[str, Any]) -> str:
    parts = [vehicle["activity"] or "never heard"]
    if vehicle["x_m"] is not None:
        parts[0] += f" at x {vehicle['x_m'] + 0:g} m, y {vehicle['y_m'] + 0:g} m"
    if vehicle["lat"] is not None:
        parts[0] += f" ({vehicle['lat']:.5f}, {vehicle['lon']:.5f})"
    if vehicle["grounded"]:
        parts.append(vehicle["grounded"].upper())
    if vehicle["heard_at_s"] is not None:
        parts.append(f"heard {_span(mission['time_s'] - vehicle['heard_at_s'])} earlier")
    return (f"{vehicle['name']}: " if vehicle["name"] else "") + ", ".join(parts)


def _sensors(sensors: dict[str, Any]) -> list[str]:
    known = [what for what in _TROUBLES if sensors[what] is not None]
    if not known:
        return ["not known here"]
    of = f" of {sensors['count']:,}" if sensors["count"] else ""
    if rows := [f"{len(who):,}{of} {w}: {abbreviate(who)}" for w in known if (who := sensors[w])]:
        return rows
    none = f"of {counted(sensors['count'], 'sensor')}, none" if of else "none"
    return [f"{none} is {', '.join(known[:-1])}{' or ' * (len(known) > 1)}{known[-1]}"]


def _when(time_s: float, mission: dict[str, Any]) -> str:
    if mission["epoch_utc_s"] is None:
        minutes, seconds = divmod(round(time_s), 60)
        days, minutes = divmod(minutes, 24 * 60)
        return f"T+{f'{days}d ' * bool(days)}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return as_utc(mission["epoch_utc_s"] + time_s)


def _span(seconds: float) -> str:
    return duration(round(max(seconds, 0.0)))
