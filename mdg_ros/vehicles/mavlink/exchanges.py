"""The short exchanges by which a flight changes what the autopilot does."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

from mdg_ros.vehicles.mavlink import protocol
from mdg_ros.vehicles.mavlink.authority import Authority
from mdg_ros.vehicles.mavlink.autopilots import Autopilot
from mdg_ros.vehicles.mavlink.items import Mission, Speeds, difference
from mdg_ros.vehicles.mavlink.link import Exchange, Link, LinkError


class WithdrawnError(LinkError):
    """An order to move was no longer wanted by the time that it could be sent."""


class Exchanges:
    def __init__(
        self, link: Link, autopilot: Autopilot, authority: Authority, may_go: Callable[[], bool]
    ) -> None:
        self._link, self._autopilot, self._authority = link, autopilot, authority
        self._may_go, self._modes = may_go, autopilot.modes

    def set_mode(self, mode: int) -> Exchange[None]:
        def on_send() -> None:
            if mode == self._modes.mission:
                self._check_wanted()
            self._authority.expect_mode(mode)

        return protocol.set_mode(self._link, self._autopilot, mode, on_send)

    def arm(self) -> Exchange[None]:
        def on_send() -> None:
            self._check_wanted()
            self._authority.expect_arming()

        return protocol.set_armed(self._link, True, on_send)

    def disarm(self) -> Exchange[None]:
        if self._autopilot.flies:
            yield from self.set_mode(self._modes.ready)
        yield from protocol.set_armed(self._link, False)

    def upload(self, mission: Mission) -> Exchange[None]:
        yield from protocol.upload_and_verify(self._link, mission.items, self._autopilot)
        # An upload leaves the current item where the last mission left it.
        yield from protocol.set_current(self._link, mission.beginning)

    def holds(self, mission: Mission) -> Exchange[bool]:
        stored = yield from protocol.download(self._link)
        return not difference(mission.items, stored, self._autopilot)

    def start(self) -> Exchange[None]:
        """A vehicle that does not leave is not left armed."""
        try:
            yield from self.set_mode(self._modes.mission)
        except LinkError as error:
            if not isinstance(error, protocol.OverriddenError):
                with suppress(LinkError):
                    yield from protocol.set_armed(self._link, False)
            raise

    def resume(self, items: range, speeds: Speeds) -> Exchange[None]:
        """Entering the mode resets the speed, and with ArduPilot's MIS_RESTART the item too.

        The speed goes first: ArduCopter would finish accelerating for a leg that it has begun.
        """
        yield from self.set_mode(self._modes.mission)
        yield from protocol.set_speeds(self._link, self._autopilot, speeds)
        if not self._autopilot.is_px4:
            yield from protocol.set_current(self._link, items)

    def _check_wanted(self) -> None:
        if not self._may_go():
            raise WithdrawnError
