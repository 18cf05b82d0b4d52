"""Orders to an autopilot, each repeated until its telemetry shows that it was carried out."""

from __future__ import annotations

from collections.abc import Callable

from pymavlink.dialects.v20 import common as mav

from mdg_ros.vehicles.mavlink.autopilots import Autopilot
from mdg_ros.vehicles.mavlink.link import ANSWER_S, TRIES, Link, LinkError, Talk


class UndoneError(LinkError):
    """An order was accepted, but its effect never showed: somebody was quicker than a heartbeat."""


def mode_command(autopilot: Autopilot, mode: int) -> tuple[int, ...]:
    """The command for a mode, and its parameters."""
    if autopilot.is_px4:  # its MISSION_START would also arm
        numbers = (mode >> 16 & 0xFF, mode >> 24)
    elif mode == autopilot.modes.mission:  # a copter in AUTO would wait for its throttle stick
        return (mav.MAV_CMD_MISSION_START,)
    else:
        numbers = (mode, 0)
    return (mav.MAV_CMD_DO_SET_MODE, mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, *numbers)


def set_mode(
    link: Link, autopilot: Autopilot, mode: int, on_send: Callable[[], None]
) -> Talk[None]:
    what = "start the mission" if mode == autopilot.modes.mission else "change its mode"
    command = mode_command(autopilot, mode)
    yield from _order(link, what, command, lambda: link.mode == mode, on_send)


def set_armed(link: Link, armed: bool, on_send: Callable[[], None] = lambda: None) -> Talk[None]:
    """Never by force: the autopilot's own checks stand."""
    what, command = "arm" if armed else "disarm", (mav.MAV_CMD_COMPONENT_ARM_DISARM, armed)
    yield from _order(link, what, command, lambda: link.is_armed == armed, on_send)


def set_speed(link: Link, speed_mps: float) -> Talk[None]:
    command = mav.MAV_CMD_DO_CHANGE_SPEED
    for attempt in range(TRIES):
        link.command(command, 1, speed_mps, -1, attempt=attempt)
        if (
            yield from link.wait(
                lambda: mav.MAV_RESULT_ACCEPTED in _results(link, command), ANSWER_S
            )
        ):
            return
    raise LinkError("the autopilot did not take the speed")


def set_current(link: Link, wanted: range) -> Talk[None]:
    """Go to the first of these items. It may at once move on to another of them."""
    for _ in range(TRIES):
        link.out.mission_set_current_send(*link.target, wanted.start)
        is_there = link.wait(lambda: link.heard("MISSION_CURRENT") and link.seq in wanted, ANSWER_S)
        if (yield from is_there):
            return
    raise LinkError(f"the autopilot did not go to item {wanted.start}")


def _order(
    link: Link,
    what: str,
    command: tuple[int, ...],
    is_done: Callable[[], bool],
    on_send: Callable[[], None],
) -> Talk[None]:
    link.complaint = ""
    results: list[int] = []
    for attempt in range(TRIES + 1):
        # Only on the heels of a heartbeat, so as not to cross a pilot's change of mode.
        while not is_done() and not link.heard("HEARTBEAT"):
            yield
        if is_done():
            return
        reason = f" ({link.complaint})" if link.complaint else ""
        if mav.MAV_RESULT_ACCEPTED in results:
            raise UndoneError(f"our order to {what} was undone{reason}")
        # One refusal is not final: PX4 refuses a new mission until it has checked it.
        if attempt == TRIES or (results and attempt > 1):
            raise LinkError(f"the autopilot would not {what}{reason}")
        on_send()
        link.command(*command, attempt=attempt)
        until_s, results = link.now_s + ANSWER_S, []
        while not is_done() and link.now_s < until_s:
            yield
            results += _results(link, command[0])


def _results(link: Link, command: int) -> list[int]:
    acks = [ack for ack in link.heard("COMMAND_ACK") if ack.command == command]
    return [ack.result for ack in acks if ack.result != mav.MAV_RESULT_IN_PROGRESS]
