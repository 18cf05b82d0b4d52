"""Ties a mission's time to the date and the time of day."""

from __future__ import annotations

import time
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from mdg_ros.scenario.model import DAY_S, Scenario, parse_start
from mdg_ros.scenario.solar.timestamps import midnight_s, zone_offset_s, zone_offsets_s


def zone_of(scenario: Scenario) -> str | None:
    solar = scenario.settings.solar
    return (parse_start(solar.start)[2] if solar.start else None) or solar.timezone


def check_calendar(scenario: Scenario) -> None:
    zone_offsets_s(zone_of(scenario) or "UTC", np.zeros(0))
    if (start := scenario.settings.solar.start) and (date := parse_start(start)[0]):
        midnight_s(date)


def stated_date(scenario: Scenario) -> tuple[float, float]:
    """`solar.start` in UTC, and its offset. Both are 0 unless it has a date and a zone."""
    start, zone = scenario.settings.solar.start, zone_of(scenario)
    date, second, _ = parse_start(start) if start else (None, 0.0, None)
    if not (date and zone):
        return 0.0, 0.0
    local_s = midnight_s(date) + second
    offset_s = zone_offsets_s(zone, np.array([local_s])).item()
    return local_s - offset_s, offset_s


def utc_offset_s(scenario: Scenario, utc_s: float) -> float:
    """Of the scenario's zone at that moment, or of this machine's if it names none."""
    if not (zone := zone_of(scenario)):
        return float(time.localtime(utc_s).tm_gmtoff)
    if (fixed_s := zone_offset_s(zone)) is not None:
        return fixed_s
    offset = datetime.fromtimestamp(utc_s, ZoneInfo(zone)).utcoffset()
    return offset.total_seconds() if offset else 0.0


def epoch_s(scenario: Scenario, now_utc_s: float) -> float:
    """Time 0 for a real mission that begins now.

    If tours must fit into working hours, periods end at the times of day that were rehearsed.
    """
    settings = scenario.settings
    if settings.mission.hours is None or settings.in_rounds:
        return now_utc_s
    second = parse_start(settings.solar.start)[1] if settings.solar.start else 0.0
    since_s = (now_utc_s + utc_offset_s(scenario, now_utc_s) - second) % DAY_S
    return round(now_utc_s - since_s % settings.mission.period_s, 3)


def follow_calendar(scenario: Scenario, utc_s: float, offset_s: float) -> None:
    """Move the scenario's sun and hours to a mission whose time 0 is `utc_s`, unless that is 0."""
    if not utc_s:
        return
    local_s, ahead_s = utc_s + offset_s, 0.0
    if start := scenario.settings.solar.start:
        date, second, _ = parse_start(start)
        if date:
            ahead_s = utc_s - (stated_date(scenario)[0] or midnight_s(date) + second - offset_s)
        else:
            ahead_s = (local_s - second) % DAY_S
    scenario.sun.begin_at(local_s % DAY_S / 3600, ahead_s)
