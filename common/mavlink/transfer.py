"""The two sides of MAVLink's mission protocol: one gives a list, and the other takes it.

The giver sends the count, the taker asks for each item and then acknowledges. So the receiver gives when
it uploads and takes when it reads back.
"""

from collections.abc import Sequence
from functools import partial

from sparsecmd.common.mavlink.items import item_fields, item_in
from sparsecmd.common.mavlink.messages import Bus, Conversation, MavlinkMessage
from sparsecmd.common.missions import MissionItem
from sparsecmd.common.protocol.refusals import RESULTS, Cause, OrderError, Refusal

WAYPOINTS, FENCE, RALLY = 0, 1, 2  # mission_type
ACCEPTED, ERROR, UNSUPPORTED, INVALID_SEQUENCE, DENIED, CANCELLED = 0, 1, 3, 13, 14, 15  # MAV_MISSION_RESULT
REQUESTS = ("MISSION_REQUEST_INT", "MISSION_REQUEST")
ITEMS = ("MISSION_ITEM_INT", "MISSION_ITEM")
TAKER_SECONDS = 30.0  # a taker that asks for one item for so long is not hearing us

Items = tuple[MissionItem, ...]


def give(bus: Bus, kind: int, items: Sequence[MissionItem]) -> Conversation[None]:
    """Uploads a list. The count is repeated until it is answered.

    It also returns if the last acknowledgement never comes: only reading back shows what was taken.
    """
    asked: int | None = None
    asked_at = bus.now

    def is_answer(message: MavlinkMessage) -> bool:
        if message["mission_type"] != kind:
            return False
        if message.name in REQUESTS:
            return message["seq"] < len(items)
        if message.name != "MISSION_ACK" or message["type"] == INVALID_SEQUENCE:  # a repeat of an item
            return False
        if message["type"] == ACCEPTED:
            return asked == (len(items) - 1 if items else None)
        # Before the first request, these come from a taker that is busy, or they end an earlier transfer.
        return asked is not None or message["type"] not in (ERROR, DENIED, CANCELLED)

    def announce() -> None:
        if asked is None:
            bus.send("MISSION_COUNT", count=len(items), mission_type=kind)

    while bus.now < asked_at + TAKER_SECONDS:
        try:
            message = yield from bus.expect(is_answer, announce)
        except OrderError:
            if asked == len(items) - 1:
                return
            raise
        if message.name == "MISSION_ACK":
            return _conclude(message["type"], kind, asked)
        if message["seq"] != asked:
            asked = message["seq"]
            asked_at = bus.now
        bus.send("MISSION_ITEM_INT", seq=asked, mission_type=kind, **item_fields(items[message["seq"]]))
    raise OrderError(Cause.NO_ANSWER)


def take(bus: Bus, kind: int, count: int) -> Conversation[Items]:
    """Asks for each item of a list whose count has come, and acknowledges the last."""
    items: list[MissionItem] = []

    def is_next(message: MavlinkMessage) -> bool:
        return message.name in ITEMS and (message["mission_type"], message["seq"]) == (kind, len(items))

    while len(items) < count:
        ask = partial(bus.send, "MISSION_REQUEST_INT", seq=len(items), mission_type=kind)
        items.append(item_in((yield from bus.expect(is_next, ask))))
    bus.send("MISSION_ACK", type=ACCEPTED, mission_type=kind)
    return tuple(items)


def download(bus: Bus, kind: int) -> Conversation[Items]:
    def is_answer(message: MavlinkMessage) -> bool:
        lacks_list = message.name == "MISSION_ACK" and message["type"] == UNSUPPORTED
        return message["mission_type"] == kind and (message.name == "MISSION_COUNT" or lacks_list)

    answer = yield from bus.expect(is_answer, partial(bus.send, "MISSION_REQUEST_LIST", mission_type=kind))
    if answer.name == "MISSION_ACK":
        _conclude(answer["type"], kind, None)
    return (yield from take(bus, kind, answer["count"]))


def _conclude(result: int, kind: int, asked: int | None) -> None:
    if result == CANCELLED:
        raise OrderError(Cause.NO_ANSWER)
    if result != ACCEPTED:
        cause = Cause.LIST_REFUSED if asked is None else Cause.ITEM_REFUSED
        raise OrderError(Refusal(cause, kind, asked or 0, result if result < len(RESULTS) else 0))
