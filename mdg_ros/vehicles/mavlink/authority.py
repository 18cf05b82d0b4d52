"""Who is in charge of the vehicle: we are, until a pilot or a failsafe steps in."""

from __future__ import annotations

from dataclasses import dataclass

from mdg_ros.vehicles.mavlink.autopilots import Autopilot
from mdg_ros.vehicles.mavlink.link import Link


@dataclass
class Authority:
    """All of it is kept across restarts, so that what happened in between is noticed."""

    taken: str = ""
    """What took the vehicle from us; empty while it is ours."""
    mode: int | None = None
    armed: bool = False
    asked_mode: int | None = None
    asked_to_arm: bool = False
    has_armed: bool = False
    has_ended: bool = False
    """PX4 went to Hold by itself, as it does when a mission has landed."""
    boots: int = 0

    def ask_for(self, mode: int) -> None:
        self.asked_mode = mode

    def ask_to_arm(self) -> None:
        self.asked_to_arm = True

    def ask_nothing(self) -> None:
        self.asked_mode, self.asked_to_arm = None, False

    def observe(self, link: Link, autopilot: Autopilot, has_landed: bool) -> bool:
        """Take in a heartbeat. Returns whether somebody else has just set it on its mission."""
        modes, mode, before = autopilot.modes, link.mode, self.mode
        switched = before not in (None, mode) and mode != self.asked_mode
        if mode != before:
            is_end = autopilot.is_px4 and (before, mode) == (modes.mission, modes.hold)
            self.has_ended, self.asked_mode = switched and is_end and has_landed, None
            switched &= not self.has_ended
        armed = before is not None and link.is_armed and not self.armed
        # Switches are tried on the ground. That matters only where we might arm it again.
        matters = link.is_armed or self.armed or self.has_armed
        stepped_in = (switched and matters) or (armed and not self.asked_to_arm)
        if armed and self.asked_to_arm:
            self.asked_to_arm, self.has_armed = False, True
        self.mode, self.armed = mode, link.is_armed
        has_rebooted, self.boots = link.boots > self.boots, link.boots

        if has_rebooted and self.has_armed:  # as for a new battery: hands are on it
            self.taken = self.taken or "it was switched off and on"
        elif link.in_failsafe:
            if stepped_in or (link.is_armed and mode != modes.mission):
                self.taken = self.taken or f"a failsafe took over ({link.mode_name})"
        elif mode == modes.mission and (switched or stepped_in):
            self.taken = ""
            return True
        elif stepped_in:
            self.taken = self.taken or f"a pilot or a failsafe took over ({link.mode_name})"
        return False
