"""When a node that has died is started again."""

from __future__ import annotations

from collections import deque

BAD_INPUT, STOPPED = 2, 130
"""A node's exit status when it refuses to run, and when it was told to stop before the end."""
STAND_BY = "MDG_STAND_BY_S"
"""With this variable, a node only keeps in step with the mission, and ends after so long."""
GUEST = "--guest"
"""In a node's command, it comes before that of another node, which is to share its process."""
_WINDOW_S = 600.0
_AT_ONCE = 5
_LONGEST_S = 60.0


class BackOff:
    """Limits the rate of one node's restarts, and never their number."""

    def __init__(self) -> None:
        self._deaths_s: deque[float] = deque()

    def delay_s(self, now_s: float) -> float:
        """Note a death, and say how long to wait."""
        self._deaths_s.append(now_s)
        while self._deaths_s[0] <= now_s - _WINDOW_S:
            self._deaths_s.popleft()
        excess = len(self._deaths_s) - _AT_ONCE
        return min(2.0**excess, _LONGEST_S) if excess > 0 else 0.0
