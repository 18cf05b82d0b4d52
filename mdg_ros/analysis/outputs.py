"""The files that a mission leaves, made from its log."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import Any

from mdg_ros.analysis.log import MissionLog
from mdg_ros.analysis.report import render
from mdg_ros.analysis.summary import plan_of, summarise
from mdg_ros.files import write_whole
from mdg_ros.mission.run_folder import RunFolder


def write_outputs(log: MissionLog, folder: RunFolder) -> dict[str, Any]:
    """Write the plan, the summary and the report, and return the summary."""
    write_whole(folder.plan, plan_of(log).to_json())
    return write_report(log, folder, folder.path.resolve().name)


def write_report(
    log: MissionLog, folder: RunFolder, name: str, notes: Sequence[str] = ()
) -> dict[str, Any]:
    """Write the summary and the report, and return the summary."""
    summary = summarise(log)
    write_whole(folder.summary, json.dumps(summary, indent=2, allow_nan=False) + "\n")
    write_whole(folder.report, render(log, summary, name, notes))
    return summary
