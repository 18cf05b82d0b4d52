"""Finds the files that are installed beside the code."""

from __future__ import annotations

from pathlib import Path

from mdg_ros.errors import MissionError


def config_folder() -> Path:
    """`config/` of a checkout, or `share/mdg_ros/config` of the prefix that holds this file."""
    parents = Path(__file__).absolute().parents
    for folder in (parents[1] / "config", *(p / "share/mdg_ros/config" for p in parents)):
        if (folder / "paper.yaml").is_file():
            return folder
    raise MissionError("this installation has no share/mdg_ros/config: install mdg_ros again")


def demo_scenario() -> Path:
    return config_folder() / "paper.yaml"
