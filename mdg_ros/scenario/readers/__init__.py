"""Readers for the user's files, and the notes that they leave for the user."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass
class LoadNotes:
    warnings: list[str] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)
    """How each file was understood."""
