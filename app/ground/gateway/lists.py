"""The vehicle's three lists (waypoints, fence and rally points), as a ground station reads and writes them.

A read is answered from the newest mission, on board or on its way. A write is taken at once, whole or in
part, and becomes a draft. Stations write the lists one after another, so the drafts are gathered for a
moment, and then join the backlog as one mission. A write that is left unfinished changes nothing.
"""

import math
from functools import partial

from sparsecmd.common.mavlink import transfer
from sparsecmd.common.mavlink.firmware import Lists, home_items, lists_of, mission_of
from sparsecmd.common.mavlink.items import item_fields, item_in
from sparsecmd.common.mavlink.messages import (
    TICK,
    TIMEOUT_SECONDS,
    Address,
    Bus,
    Conversation,
    ConversationRunner,
    MavlinkMessage,
)
from sparsecmd.common.mavlink.modes import ARDUPILOT
from sparsecmd.common.mavlink.transfer import ITEMS, RALLY, REQUESTS, WAYPOINTS, Items
from sparsecmd.common.missions import MAX_ITEMS, UNSET_HOME, Mission, MissionItem, commands
from sparsecmd.common.protocol.refusals import LISTS, OrderError
from sparsecmd.ground.gateway.backlog import Backlog, Request
from sparsecmd.ground.gateway.display import Display
from sparsecmd.ground.gateway.texts import ON_ITS_WAY, WARNING, Text

GATHERING_SECONDS = 2.0  # a station sends its next list or item sooner, or has no more
NO_SPACE = 4  # MAV_MISSION_RESULT
WRITES = ("MISSION_COUNT", "MISSION_WRITE_PARTIAL_LIST")


class ListServer:
    """Serves the mission protocol on `bus`, whose peer is the station that spoke last."""

    def __init__(self, bus: Bus, display: Display, backlog: Backlog) -> None:
        self._bus = bus
        self._display = display
        self._backlog = backlog
        self._drafts: Lists = {}
        self._gather_until = -math.inf
        self._write: ConversationRunner | None = None
        self._writer: Address = (0, 0)
        self._split: tuple[Mission | None, Lists] = (None, {})  # the last mission that was read, as its lists

    def hear(self, message: MavlinkMessage) -> None:
        """Takes each message of the mission protocol, and a `TICK` in place of any other."""
        bus = self._bus
        kind = message["mission_type"]
        if message.name == "MISSION_CLEAR_ALL" or kind >= len(LISTS):
            if message.name != "MISSION_ACK":
                self._refuse(kind, transfer.UNSUPPORTED, f"Unsupported over this link: {message.name}")
        elif message.name == "MISSION_REQUEST_LIST":
            bus.send("MISSION_COUNT", count=len(self._lists().get(kind, ())), mission_type=kind)
        elif message.name in REQUESTS:
            self._give_item(kind, message["seq"])
        elif message.name in WRITES:
            self._writer = message.source
            self._write = ConversationRunner(self._take(message))
        elif message.name in ITEMS and self._write and self._write.result == (kind, message["seq"]):
            bus.send("MISSION_ACK", type=transfer.ACCEPTED, mission_type=kind)  # the first was lost
        if self._write and not self._write.over:
            bus.peer = self._writer
            self._write.hear(message if message.source == self._writer else TICK)
        elif bus.now >= self._gather_until:
            self.queue_mission()

    def queue_mission(self) -> Mission | None:
        """Queues the drafts, if any. Returns the mission that the station takes the vehicle to hold."""
        if self._drafts:
            mission = mission_of(self._lists(), self._display.vehicle.firmware)
            self._drafts = {}
            self._backlog.add(Request(self._bus.now, mission), ON_ITS_WAY)
        return self._mission

    @property
    def _mission(self) -> Mission | None:
        return self._backlog.mission or self._display.held

    def _lists(self) -> Lists:
        mission = self._mission
        if mission is not self._split[0]:
            self._split = mission, lists_of(mission, self._display.vehicle.firmware) if mission else {}
        return self._split[1] | self._drafts

    def _give_item(self, kind: int, number: int) -> None:
        """ArduPilot's item 0 is its present home, with or without a mission."""
        vehicle = self._display.vehicle
        items = self._lists().get(kind, ())
        if kind == WAYPOINTS and number < home_items(vehicle.firmware):
            home = vehicle.home and MissionItem(commands.WAYPOINT, 0, (0, 0, 0, 0, *vehicle.home))
            items = (home,) if home else items or (UNSET_HOME,)
        if number < len(items):
            self._bus.send("MISSION_ITEM_INT", seq=number, mission_type=kind, **item_fields(items[number]))
        else:
            self._bus.send("MISSION_ACK", type=transfer.INVALID_SEQUENCE, mission_type=kind)

    def _take(self, opening: MavlinkMessage) -> Conversation[tuple[int, int] | None]:
        """Takes one write. Returns the list and the number of its last item, if it succeeds."""
        kind = opening["mission_type"]
        is_partial = opening.name != "MISSION_COUNT"
        old = self._lists().get(kind, ()) if is_partial else ()
        first, last = (
            (opening["start_index"], opening["end_index"]) if is_partial else (0, opening["count"] - 1)
        )
        if is_partial and not (old and 0 <= first <= last <= len(old)):
            self._refuse(kind, transfer.ERROR, "Partial write refused: no such items known here")
            return None
        if last + sum(len(items) for other, items in self._lists().items() if other != kind) + 2 > MAX_ITEMS:
            self._refuse(kind, NO_SPACE, "Upload refused: it has too many items")
            return None
        new: Items = ()
        for number in range(first, last + 1):
            # Mission Planner and MAVProxy end a partial write one item too late, and may not send that.
            is_optional = is_partial and first < number == last
            item = yield from self._take_item(
                kind, number, GATHERING_SECONDS if is_optional else TIMEOUT_SECONDS
            )
            if item is None and is_optional:
                break
            if item is None or item.mission_type != kind:
                result = transfer.ERROR if item is None else transfer.UNSUPPORTED
                self._refuse(kind, result, f"Upload failed at {LISTS[kind]} item {number}: not sent")
                return None
            new += (item,)
        self._bus.send("MISSION_ACK", type=transfer.ACCEPTED, mission_type=kind)
        self._draft(kind, (*old[:first], *new, *old[first + len(new) :]))
        return kind, first + len(new) - 1

    def _take_item(self, kind: int, number: int, seconds: float) -> Conversation[MissionItem | None]:
        """Asks as the firmware itself would: Mission Planner hears only ArduPilot's older request."""

        def is_answer(message: MavlinkMessage) -> bool:
            is_item = message.name in ITEMS and message["seq"] == number
            return message["mission_type"] == kind and (is_item or message.name == "MISSION_ACK")

        name = "MISSION_REQUEST" if self._display.vehicle.firmware == ARDUPILOT else "MISSION_REQUEST_INT"
        ask = partial(self._bus.send, name, seq=number, mission_type=kind)
        try:
            answer = yield from self._bus.expect(is_answer, ask, seconds)
            if answer.name not in ITEMS:
                return None
            item_fields(item := item_in(answer))  # one that came in floats may not fit the integers
        except (OrderError, OverflowError):
            return None
        return item

    def _draft(self, kind: int, items: Items) -> None:
        self._gather_until = self._bus.now + (0.0 if kind == RALLY else GATHERING_SECONDS)
        if len(items) > (home_items(self._display.vehicle.firmware) if kind == WAYPOINTS else 0):
            self._drafts[kind] = items
        elif kind in self._lists():
            self._display.tell(Text(f"Empty {LISTS[kind]} list: the vehicle keeps its own", WARNING))

    def _refuse(self, kind: int, result: int, words: str) -> None:
        self._bus.send("MISSION_ACK", type=result, mission_type=kind)
        self._display.decline(words)
