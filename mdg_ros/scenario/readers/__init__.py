"""What the readers have to tell the user besides their result."""

from __future__ import annotations

from dataclasses import dataclass, field


@dataclass
class LoadNotes:
    warnings: list[str] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)
    """How each file was understood."""
