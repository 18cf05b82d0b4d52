"""The files that a mission leaves, made from its log."""

from __future__ import annotations

import json
from typing import Any

from mdg_ros.analysis.log import MissionLog
from mdg_ros.analysis.summary import plan_of, summarise
from mdg_ros.files import write_whole
from mdg_ros.mission.folder import RunFolder


def write_outputs(log: MissionLog, folder: RunFolder) -> dict[str, Any]:
    """Returns the summary."""
    summary = summarise(log)
    write_whole(folder.summary, json.dumps(summary, indent=2, allow_nan=False) + "\n")
    write_whole(folder.plan, plan_of(log).to_json())
    return summary
