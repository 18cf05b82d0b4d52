"""MAVLink's command and mission protocols. Each request is retried until it is confirmed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from pymavlink.dialects.v20 import common as mav

from mdg_ros.vehicles.mavlink.autopilots import Autopilot
from mdg_ros.vehicles.mavlink.items import Item, Speeds, difference
from mdg_ros.vehicles.mavlink.link import REPLY_TIMEOUT_S, TRIES, Exchange, Link, LinkError

OnSend = Callable[[], None]
_ITEM_TIMEOUT_S, _ITEM_TRIES = 0.25, 15
_ATTEMPTS = 3
# ArduPilot sends INVALID_SEQUENCE for an item out of order, and carries on. The final acks end an
# upload, but may also refer to an earlier upload or to a repeated last item.
_OUT_OF_SEQUENCE = mav.MAV_MISSION_INVALID_SEQUENCE
_FINAL_ACKS = (mav.MAV_MISSION_ACCEPTED, mav.MAV_MISSION_ERROR, mav.MAV_MISSION_OPERATION_CANCELLED)


class OverriddenError(LinkError):
    """A command was accepted but had no effect: someone overrode it before the next heartbeat."""


class RefusedError(LinkError):
    """A command was answered, and not carried out."""


def _mode_command(autopilot: Autopilot, mode: int) -> tuple[int, ...]:
    """The command for a mode, and its parameters."""
    if autopilot.is_px4:  # its MISSION_START would also arm
        numbers = (mode >> 16 & 0xFF, mode >> 24)
    elif mode == autopilot.modes.mission:  # a copter in AUTO would wait for its throttle stick
        return (mav.MAV_CMD_MISSION_START,)
    else:
        numbers = (mode, 0)
    return (mav.MAV_CMD_DO_SET_MODE, mav.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED, *numbers)


def set_mode(link: Link, autopilot: Autopilot, mode: int, on_send: OnSend) -> Exchange[None]:
    what = "start the mission" if mode == autopilot.modes.mission else "change its mode"
    return _command(link, what, _mode_command(autopilot, mode), lambda: link.mode == mode, on_send)


def set_armed(link: Link, armed: bool, on_send: OnSend = lambda: None) -> Exchange[None]:
    """Arming is never forced, so the autopilot's pre-arm checks apply."""
    what, command = "arm" if armed else "disarm", (mav.MAV_CMD_COMPONENT_ARM_DISARM, armed)
    return _command(link, what, command, lambda: link.is_armed == armed, on_send)


def set_speeds(link: Link, autopilot: Autopilot, speeds: Speeds) -> Exchange[None]:
    for order in speeds.orders(autopilot):
        yield from _set_speed(link, *order)


def _set_speed(link: Link, kind: int, speed_mps: float) -> Exchange[None]:
    command = mav.MAV_CMD_DO_CHANGE_SPEED
    for attempt in range(TRIES):
        link.command(command, kind, speed_mps, -1, attempt=attempt)
        if (yield from link.wait(lambda: mav.MAV_RESULT_ACCEPTED in _results(link, command))):
            return
    raise LinkError("the autopilot did not take the speed")


def set_current(link: Link, wanted: range) -> Exchange[None]:
    """Jump to the first of these items. The autopilot may advance to another of them at once."""
    command = mav.MAV_CMD_DO_SET_MISSION_CURRENT

    def is_there() -> bool:
        return bool(link.received("MISSION_CURRENT")) and link.seq in wanted

    for attempt in range(TRIES):
        link.command(command, wanted.start, attempt=attempt)
        results = yield from link.wait(partial(_results, link, command))
        if mav.MAV_RESULT_ACCEPTED not in (results or ()):
            # Older firmware knows only this message, which ArduPilot means to drop.
            link.out.mission_set_current_send(*link.target, wanted.start)
        elif is_there():
            return
        if (yield from link.wait(is_there)):
            return
    raise LinkError(f"the autopilot did not go to item {wanted.start}")


def _command(
    link: Link, what: str, command: tuple[int, ...], is_done: Callable[[], bool], on_send: OnSend
) -> Exchange[None]:
    link.last_warning = ""
    results: list[int] = []
    for attempt in range(TRIES + 1):
        # Send only just after a heartbeat, so as not to override a pilot's mode change.
        while not is_done() and not link.received("HEARTBEAT"):
            yield
        if is_done():
            return
        reason = f" ({link.last_warning})" if link.last_warning else ""
        if mav.MAV_RESULT_ACCEPTED in results:
            raise OverriddenError(f"our order to {what} was undone{reason}")
        # One refusal is not final: PX4 refuses a new mission until it has checked it.
        if attempt == TRIES or (results and attempt > 1):
            raise (RefusedError if results else LinkError)(
                f"the autopilot would not {what}{reason}"
            )
        on_send()
        link.command(*command, attempt=attempt)
        until_s, results = link.now_s + REPLY_TIMEOUT_S, []
        while not is_done() and link.now_s < until_s:
            yield
            results += _results(link, command[0])


def _results(link: Link, command: int) -> list[int]:
    acks = [ack for ack in link.received("COMMAND_ACK") if ack.command == command]
    return [ack.result for ack in acks if ack.result != mav.MAV_RESULT_IN_PROGRESS]


def upload_and_verify(link: Link, items: Sequence[Item], autopilot: Autopilot) -> Exchange[None]:
    """Upload a mission and read it back, since an ack does not prove that it was stored intact."""
    link.last_warning = ""
    for _ in range(_ATTEMPTS):
        yield from _upload(link, items)
        try:
            problem = difference(items, (yield from download(link)), autopilot)
        except LinkError as error:
            problem = str(error)
        if not problem:
            return
    raise LinkError(f"the mission could not be verified: {problem}")


def download(link: Link) -> Exchange[list[Item]]:
    request = partial(link.out.mission_request_list_send, *link.target)
    counts = partial(link.received, "MISSION_COUNT")
    listed = yield from _request(link, request, counts, REPLY_TIMEOUT_S, TRIES)
    items = []
    for seq in range(listed.count):
        request = partial(link.out.mission_request_int_send, *link.target, seq)
        replies = partial(_items, link, seq)
        item = yield from _request(link, request, replies, _ITEM_TIMEOUT_S, _ITEM_TRIES)
        items.append(Item.of(item))
    link.out.mission_ack_send(*link.target, mav.MAV_MISSION_ACCEPTED)
    return items


def _upload(link: Link, items: Sequence[Item]) -> Exchange[None]:
    """Send items until the autopilot finishes or goes silent. Raises only on a refusal."""
    repeat = partial(link.out.mission_count_send, *link.target, len(items))
    send_item = partial(link.out.mission_item_int_send, *link.target, current=0)
    kinds = ("MISSION_REQUEST_INT", "MISSION_REQUEST", "MISSION_ACK")
    sent: set[int] = set()
    stalls = 0
    repeat()
    while stalls < (_ITEM_TRIES if sent else TRIES):
        answers = yield from link.wait(lambda: link.received(*kinds))
        stalls += 1  # repeated requests for the same item count as a stall too
        if not answers:
            repeat()
        for answer in answers or ():
            if answer.get_type() != "MISSION_ACK":
                if answer.seq < len(items):
                    stalls *= answer.seq in sent
                    sent.add(answer.seq)
                    repeat = partial(send_item, answer.seq, **items[answer.seq]._asdict())
                    repeat()
            elif answer.type not in (_OUT_OF_SEQUENCE, *_FINAL_ACKS):
                raise LinkError(_refusal(answer.type, len(items)))
            elif answer.type != _OUT_OF_SEQUENCE and len(sent) == len(items):
                return


def _items(link: Link, seq: int) -> list[Any]:
    return [message for message in link.received("MISSION_ITEM_INT") if message.seq == seq]


def _request(
    link: Link, send: Callable[[], None], replies: Callable[[], Any], timeout_s: float, tries: int
) -> Exchange[Any]:
    for _ in range(tries):
        send()
        if found := (yield from link.wait(replies, timeout_s)):
            return found[-1]
    raise LinkError("the autopilot did not answer")


def _refusal(result: int, count: int) -> str:
    if result == mav.MAV_MISSION_NO_SPACE:
        return f"the autopilot has no room for {count} mission items: plan shorter tours"
    known = mav.enums["MAV_MISSION_RESULT"].get(result)
    return f"the autopilot refused the mission ({known.name if known else result})"
