"""What the operator has told a vehicle, which outlasts its node."""

from __future__ import annotations

from mdg_ros.mission.role import Role

OPERATOR_KEY = "permission"
"""The checkpoint of the operator's leave to move. A crash keeps it, and a shutdown clears it."""
_RESTRAINT_KEY = "restraint"  # a pause or a recall, which only the operator ends


class Orders:
    def __init__(self, role: Role, autostart: bool) -> None:
        self._role = role
        restraint: list[bool] = role.load(_RESTRAINT_KEY) or [False, False]
        self.is_paused, self._is_recalled = restraint
        given: list[bool] = role.load(OPERATOR_KEY) or [autostart and not self._is_recalled, False]
        self.is_started, self._may_come_home = given

    @property
    def why_grounded(self) -> str:
        """Why no tour may leave. Empty if one may."""
        return "paused" if self.is_paused else "" if self.is_started else "not started"

    @property
    def may_move(self) -> bool:
        """On a tour that has left."""
        return not self.is_paused and (self.is_started or self._may_come_home)

    def start(self) -> None:
        self.is_started, self._is_recalled = True, False
        self._save()

    def set_paused(self, is_paused: bool) -> None:
        self.is_paused = is_paused
        self._save()

    def recall(self) -> None:
        self.is_started = self.is_paused = False
        self._is_recalled = self._may_come_home = True
        self._save()

    def lapse(self) -> None:
        """The next process waits to be started, unless it has `autostart`."""
        self._role.save(OPERATOR_KEY, None)

    def _save(self) -> None:
        self._role.save(OPERATOR_KEY, [self.is_started, self._may_come_home])
        # Whoever stops a vehicle may switch it off next.
        self._role.save(_RESTRAINT_KEY, [self.is_paused, self._is_recalled], synced=True)
