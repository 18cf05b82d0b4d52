"""What went wrong, in plain words: the outcome first, then the events that led to it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mdg_ros.analysis.log import MissionLog
from mdg_ros.analysis.summary import is_scored, with_gaps
from mdg_ros.mission.messages import ERROR, INFO, WARNING, Notice
from mdg_ros.scenario.settings import Fault
from mdg_ros.wording import abbreviate, amount, counted, duration, share

# Sensors upload whole batches only, so a little data may stay behind in a healthy mission.
_LEFT_OVER_SHARE = 0.01
_MOST_OF_A_KIND = 3
_FAULTS = {
    "dead": "{sensors} stopped working",
    "reboot": "{sensors} restarted",
    "silent_proxy": "the proxy of {sensors} fell silent",
    "lost_messages": "{share} of ADMM's messages were lost",
    "late_messages": "{share} of ADMM's messages came late",
    "solver_failure": "the solver failed",
    "missed_stop": "stop {stop} of the tour after period {period} was missed",
    "missed_tour": "the tour after period {period} was missed",
    "full_disk": "the vehicle's disk was full",
    "lost_vehicle": "{vehicle} was lost",
    "weak_battery": "{vehicle} had {share} less endurance than stated",
    "weak_radio": "the radio of {sensors} began to lose {fade_db:g} dB",
}
_IN_ROUNDS = {
    "missed_stop": "{vehicle} missed stop {stop} of each sortie",
    "missed_tour": "{vehicle} would not leave",
}


@dataclass(frozen=True)
class Finding:
    level: int
    text: str
    time_s: float | None = None
    over_s: float | None = None


def findings(log: MissionLog, summary: dict[str, Any], notes: Sequence[str]) -> list[Finding]:
    faults = (_fault(log, fault) for fault in log.scenario.settings.faults)
    return [
        *_outcome(log, summary),
        *(Finding(WARNING, text) for text in (*notes, *log.scenario.warnings)),
        *sorted(_notices(log), key=lambda finding: (finding.time_s, finding.text)),
        *(fault for fault in faults if (fault.time_s or 0.0) <= log.end_s),
    ]


def verdict(summary: dict[str, Any], sensors: int, found: Sequence[Finding]) -> Finding:
    """The page's heading. One silent sensor makes a failure, however well the rest did."""
    level = max((finding.level for finding in found), default=INFO)
    if summary["silent"] and is_scored(summary):
        state = "failed" if summary["complete"] else "stopped early"
        who = f"{len(summary['silent']):,} of {counted(sensors, 'sensor')}"
        return Finding(ERROR, f"The mission {state}: {who} never heard")
    if not summary["complete"]:
        return Finding(level, "The mission stopped early")
    if warnings := sum(finding.level != INFO for finding in found):
        return Finding(level, f"The mission finished, with {counted(warnings, 'warning')}")
    return Finding(INFO, "The mission went to plan")


def _outcome(log: MissionLog, summary: dict[str, Any]) -> Iterator[Finding]:
    sensed_kbit, buffered_kbit = summary["sensed_kbit"], summary["buffered_kbit"]
    if (silent := summary["silent"]) and is_scored(summary):
        who = f"{counted(len(silent), 'sensor')}: {abbreviate(silent)}"
        yield Finding(ERROR, f"No data ever came from {who}. To see why, run mdg inspect.")
    if not summary["complete"]:
        done = counted(summary["periods"], "period")
        yield Finding(WARNING, f"The record has no final account. Tours had collected {done}.")
    for reason, kbit in summary["lost_kbit_by_reason"].items():
        lost = f"{amount(kbit)} ({share(kbit, sensed_kbit)} of the data)"
        yield Finding(ERROR, f"Lost {lost}: {reason.replace('_', ' ')}.")
    if buffered_kbit > _LEFT_OVER_SHARE * sensed_kbit:
        left = f"{amount(buffered_kbit)} ({share(buffered_kbit, sensed_kbit)} of the data)"
        yield Finding(WARNING, f"{left} is still in the sensors' buffers.")
    if late := summary["late"]:
        age = duration(log.scenario.settings.mission.max_age_s or 0.0)
        yield Finding(
            WARNING,
            f"Data waited longer than {age} at {counted(len(late), 'sensor')}: {abbreviate(late)}.",
        )
    if starved := with_gaps(summary):
        who = counted(len(starved), "sensor")
        yield Finding(WARNING, f"{who} delivered nothing for some period: {abbreviate(starved)}.")
    if drained := [state.sensor_id for _, state in sorted(log.latest.items()) if state.brownouts]:
        times = counted(summary["brownouts"], "time")
        yield Finding(WARNING, f"A battery ran empty {times}: {abbreviate(drained)}.")
    stops = [stop for p in log.periods.values() for report in p.reports for stop in report.stops]
    if missed := sum(not stop.reached for stop in stops):
        who = "The fleet" if log.scenario.settings.fleet else "The vehicle"
        yield Finding(WARNING, f"{who} missed {missed:,} of {counted(len(stops), 'stop')}.")


def _notices(log: MissionLog) -> Iterator[Finding]:
    by_kind: dict[tuple[str, str], list[Notice]] = defaultdict(list)
    for notice in sorted(log.notices, key=lambda notice: notice.time_s):
        if not notice.kind.startswith("injected_"):  # the scenario's faults have their own lines
            by_kind[notice.source.partition("/")[0], notice.kind].append(notice)
    for notices in by_kind.values():
        found: list[Finding] = []
        raised: dict[str, int] = {}
        for notice in notices:
            if notice.level != INFO:
                raised[notice.source] = len(found)
                level = ERROR if notice.level >= ERROR else WARNING
                found.append(Finding(level, notice.text, notice.time_s))
            elif (index := raised.pop(notice.source, None)) is not None:
                found[index] = replace(found[index], over_s=notice.time_s)
        if len(found) > _MOST_OF_A_KIND:
            last = found[-1]
            text = f"{last.text} This was the last of {len(found):,} such warnings."
            found = [*found[: _MOST_OF_A_KIND - 1], replace(last, text=text)]
        yield from found


def _fault(log: MissionLog, fault: Fault) -> Finding:
    in_rounds = log.scenario.settings.in_rounds
    what = (
        (_FAULTS | _IN_ROUNDS if in_rounds else _FAULTS)
        .get(fault.kind, fault.kind)
        .format(
            sensors=abbreviate(fault.sensors) or "every sensor",
            fade_db=fault.full_fade_db,
            share=share(fault.share),
            stop=fault.stop,
            vehicle=fault.vehicle or "the vehicle",
            period=f"{fault.period:g}",
        )
    )
    period_s = log.scenario.settings.mission.period_s
    # A lone tour leaves when its period ends.
    time_s = (fault.period + (fault.kind.startswith("missed_") and not in_rounds)) * period_s
    over_s = time_s + fault.periods * period_s if fault.periods else None
    return Finding(INFO, f"Injected by the scenario: {what}.", time_s, over_s)
