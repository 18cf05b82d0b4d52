"""The mission protocol: upload, read back, and compare."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from pymavlink.dialects.v20 import common as mav

from mdg_ros.vehicles.mavlink.autopilots import Autopilot
from mdg_ros.vehicles.mavlink.items import Item, difference
from mdg_ros.vehicles.mavlink.link import ANSWER_S, TRIES, Link, LinkError, Talk

_ITEM_S, _ITEM_TRIES = 0.25, 15
_ATTEMPTS = 3
# ArduPilot says the first to an item out of turn, and carries on. The others end an upload, but
# may as well be about an earlier one or a repeated last item.
_OUT_OF_TURN = mav.MAV_MISSION_INVALID_SEQUENCE
_ENDINGS = (mav.MAV_MISSION_ACCEPTED, mav.MAV_MISSION_ERROR, mav.MAV_MISSION_OPERATION_CANCELLED)


def install(link: Link, items: Sequence[Item], autopilot: Autopilot) -> Talk[None]:
    """Returns only if the autopilot's own copy is this mission, whatever it acknowledged."""
    link.complaint = ""
    for _ in range(_ATTEMPTS):
        yield from _upload(link, items)
        try:
            problem = difference(items, (yield from download(link)), autopilot)
        except LinkError as error:
            problem = str(error)
        if not problem:
            return
    raise LinkError(f"the mission could not be verified: {problem}")


def download(link: Link) -> Talk[list[Item]]:
    request = partial(link.out.mission_request_list_send, *link.target)
    listed = yield from _ask(link, request, lambda: link.heard("MISSION_COUNT"), ANSWER_S, TRIES)
    items = []
    for seq in range(listed.count):
        request = partial(link.out.mission_request_int_send, *link.target, seq)
        answer = yield from _ask(link, request, partial(_items, link, seq), _ITEM_S, _ITEM_TRIES)
        items.append(Item.of(answer))
    link.out.mission_ack_send(*link.target, mav.MAV_MISSION_ACCEPTED)
    return items


def _upload(link: Link, items: Sequence[Item]) -> Talk[None]:
    """Until the autopilot has finished or fallen silent. Raises only if it refuses the mission."""
    repeat = partial(link.out.mission_count_send, *link.target, len(items))
    kinds = ("MISSION_REQUEST_INT", "MISSION_REQUEST", "MISSION_ACK")
    sent: set[int] = set()
    stalls = 0
    repeat()
    while stalls < (_ITEM_TRIES if sent else TRIES):
        answers = yield from link.wait(lambda: link.heard(*kinds), ANSWER_S)
        stalls += 1  # asking for one item for ever is no headway either
        if not answers:
            repeat()
        for answer in answers or ():
            if answer.get_type() != "MISSION_ACK":
                if answer.seq < len(items):
                    stalls *= answer.seq in sent
                    sent.add(answer.seq)
                    repeat = partial(_send_item, link, answer.seq, items[answer.seq])
                    repeat()
            elif answer.type not in (_OUT_OF_TURN, *_ENDINGS):
                raise LinkError(_refusal(answer.type, len(items)))
            elif answer.type != _OUT_OF_TURN and len(sent) == len(items):
                return


def _send_item(link: Link, seq: int, item: Item) -> None:
    link.out.mission_item_int_send(*link.target, seq, current=0, **item._asdict())


def _items(link: Link, seq: int) -> list[Any]:
    return [message for message in link.heard("MISSION_ITEM_INT") if message.seq == seq]


def _ask(
    link: Link,
    request: Callable[[], None],
    answers: Callable[[], list[Any]],
    seconds: float,
    tries: int,
) -> Talk[Any]:
    for _ in range(tries):
        request()
        if found := (yield from link.wait(answers, seconds)):
            return found[-1]
    raise LinkError("the autopilot did not answer")


def _refusal(result: int, count: int) -> str:
    if result == mav.MAV_MISSION_NO_SPACE:
        return f"the autopilot has no room for {count} mission items: plan shorter tours"
    known = mav.enums["MAV_MISSION_RESULT"].get(result)
    return f"the autopilot refused the mission ({known.name if known else result})"
