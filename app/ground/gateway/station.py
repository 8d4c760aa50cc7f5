"""What a ground station sees of the gateway: an ordinary vehicle nearby. No I/O, and no clock."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from sparsecmd.common.mavlink import messages, transfer
from sparsecmd.common.mavlink.firmware import Lists, home_items, lists_of, mission_of
from sparsecmd.common.mavlink.messages import TICK, Address, Bus, Conversation, Message, Task
from sparsecmd.common.mavlink.transfer import ITEMS, RALLY, REQUESTS, WAYPOINTS
from sparsecmd.common.missions import Mission
from sparsecmd.common.protocol.refusals import LISTS, OrderError
from sparsecmd.ground.gateway.display import AGE_SECONDS, ERROR, INFO, WARNING, Display
from sparsecmd.ground.gateway.orders import order_in

BEAT_SECONDS = 1.0
GATHERING_SECONDS = 2.0  # a station begins its next list sooner, or has no more
MODE_MESSAGE = 11  # SET_MODE's number, under which ArduPilot acknowledges it
GO_THERE_NOW = 2  # as an item's `current`, or higher
# What a station asks for before it uploads: by a message's number, or by a command of its own.
ASKED_FOR = {148: "AUTOPILOT_VERSION", 300: "PROTOCOL_VERSION"}
ASKING = {520: "AUTOPILOT_VERSION", 519: "PROTOCOL_VERSION"}
CAPABILITIES = 4 | 8 | 8192 | 16384 | 32768  # integer items and commands, MAVLink 2, fences, rally points
# Stations wait for the parameters before all else, so there is one. It cannot be set.
PARAMETER = {"param_id": b"SPARSECMD", "param_value": 1.0, "param_type": 9, "param_count": 1}


@dataclass(eq=False)
class Request:
    """What the station wants sent: a "mission", "start", "stop" or "return".

    Attributes
    ----------
    time : float
        When it was made.
    mission : Mission or None
        The one to send, or to start.
    askers : set
        The address and the command of each that waits for the outcome.
    """

    kind: str
    time: float
    mission: Mission | None
    askers: set[tuple[Address, int]] = field(default_factory=set)


class Station:
    """Says nothing until its `display` knows the firmware, since that decides what a station uploads.

    Attributes
    ----------
    requests : list of Request
        Those that have no outcome yet, the oldest first. The owner sends each, and then calls `conclude`.
    told : list of str
        The texts on them that the station has been sent. The owner takes them out.
    """

    def __init__(self, system: int = 1) -> None:
        self.address = (system, messages.AUTOPILOT_COMPONENT)
        self.bus = Bus()
        self.display = Display(self.bus)
        self.requests: list[Request] = []
        self.told: list[str] = []
        self._drafts: Lists = {}  # uploaded, and waiting for the other lists
        self._transfer: Task | None = None
        self._transfer_kind = WAYPOINTS
        self._mission_text: tuple[str, int] | None = None
        self._heard: dict[Address, float] = {}
        self._beat_at = -math.inf
        self._gather_until = -math.inf

    def hear(self, now: float, message: Message) -> None:
        """`now` is the Unix time."""
        self.bus.now = now
        if not self.display.vehicle.knows_vehicle:
            return
        if not message.is_for(self.address):
            message = TICK
        if message.name == "HEARTBEAT":
            self._greet(message.source)
        elif message.name in ("COMMAND_LONG", "COMMAND_INT", "SET_MODE"):
            self._obey(message)
        elif message.name in ("PARAM_REQUEST_LIST", "PARAM_REQUEST_READ", "PARAM_SET"):
            self._serve_parameter(message)
        elif message.name.startswith("MISSION_"):
            self._serve_lists(message)
        if self._transfer:
            self._transfer.hear(message if message.source == self.bus.peer else TICK)
        if now >= self._gather_until:
            self._queue_mission()
        if not self._beat_at - BEAT_SECONDS <= now < self._beat_at:  # the clock may also be set back
            self._beat()

    def conclude(self, request: Request, is_done: bool, text: str) -> None:
        self.requests.remove(request)
        self._beat()  # the new mode comes before the acknowledgement
        for asker in request.askers:
            self._acknowledge(*asker, messages.ACCEPTED if is_done else messages.FAILED)
        self.tell(text, INFO if is_done else ERROR, request.kind == "mission")

    def tell(self, text: str, severity: int = INFO, is_of_mission: bool = False) -> None:
        """A station that connects later is told the last text on a mission."""
        self.told.append(text)
        self.display.text(text, severity)
        if is_of_mission:
            self._mission_text = (text, severity)

    def _greet(self, station: Address) -> None:
        if self.bus.now - self._heard.get(station, -math.inf) > AGE_SECONDS:
            self.display.tell_age_soon()
            if self._mission_text:
                self.display.text(*self._mission_text)
        self._heard[station] = self.bus.now

    def _beat(self) -> None:
        self._beat_at = self.bus.now + BEAT_SECONDS
        self.display.stream()
        for request in self.requests:
            for asker in request.askers:
                self._acknowledge(*asker, messages.IN_PROGRESS)

    # Missions.

    @property
    def _firmware(self) -> int:
        return self.display.vehicle.firmware

    @property
    def _mission(self) -> Mission | None:
        """What the station takes the vehicle to hold."""
        queued = [request.mission for request in self.requests if request.kind == "mission"]
        return queued[-1] if queued else self.display.held

    def _lists(self) -> Lists:
        return ({} if self._mission is None else lists_of(self._mission, self._firmware)) | self._drafts

    def _serve_lists(self, message: Message) -> None:
        kind = message["mission_type"]
        name = message.name
        is_under_way = self._transfer and not self._transfer.over and kind == self._transfer_kind
        if name == "MISSION_ACK" or (is_under_way and name in (*REQUESTS, *ITEMS)):
            return
        self.bus.peer = message.source
        if name in ("MISSION_COUNT", "MISSION_REQUEST_LIST", *REQUESTS) and kind < len(LISTS):
            giving = transfer.give(self.bus, kind, self._lists().get(kind, ()), insist=False)
            self._gather_until = self.bus.now + GATHERING_SECONDS  # an upload under way has been given up
            self._transfer = Task(self._take(kind, message["count"]) if name == "MISSION_COUNT" else giving)
            self._transfer_kind = kind
        elif name not in ITEMS or message["current"] >= GO_THERE_NOW:
            self.bus.send("MISSION_ACK", type=transfer.UNSUPPORTED, mission_type=kind)
            self.tell(f"Unsupported over this link: {name}", WARNING)
        elif self._transfer and self._transfer.result == (kind, message["seq"] + 1):
            self.bus.send("MISSION_ACK", type=transfer.ACCEPTED, mission_type=kind)  # the first was lost

    def _take(self, kind: int, count: int) -> Conversation[tuple[int, int]]:
        self._gather_until = math.inf
        try:
            items = yield from transfer.take(self.bus, kind, count, is_strict=True)
        except OrderError:
            self._gather_until = self.bus.now
            self.tell(f"Upload of the {LISTS[kind]} failed: it is not sent", ERROR)
            raise
        self._gather_until = self.bus.now + (0.0 if kind == RALLY else GATHERING_SECONDS)
        if count > (home_items(self._firmware) if kind == WAYPOINTS else 0):
            self._drafts[kind] = items
        elif kind in self._lists():
            self.tell(f"Empty {LISTS[kind]} list: the vehicle keeps its own", WARNING)
        return kind, count

    def _queue_mission(self) -> None:
        if self._drafts:
            mission = mission_of(self._lists(), self._firmware)
            self._drafts = {}
            self.requests.append(Request("mission", self.bus.now, mission))
            self.tell("Mission queued, not yet on board", INFO, is_of_mission=True)

    # Commands and parameters.

    def _obey(self, message: Message) -> None:
        command = MODE_MESSAGE if message.name == "SET_MODE" else message["command"]
        is_asking = command == messages.REQUEST_MESSAGE
        if answer := ASKED_FOR.get(message["param1"]) if is_asking else ASKING.get(command):
            self._acknowledge(message.source, command, messages.ACCEPTED)
            self.bus.send(answer, capabilities=CAPABILITIES)
        elif kind := order_in(message, self.display.vehicle):
            self._queue_mission()
            if not self.requests or self.requests[-1].kind != kind:  # else the station only repeats itself
                self.requests.append(Request(kind, self.bus.now, self._mission))
                self.tell(f"{kind.capitalize()} queued, not yet confirmed")
            self.requests[-1].askers.add((message.source, command))
            self._acknowledge(message.source, command, messages.IN_PROGRESS)
        else:
            self._acknowledge(message.source, command, messages.UNSUPPORTED)

    def _acknowledge(self, asker: Address, command: int, result: int) -> None:
        target = {"target_system": asker[0], "target_component": asker[1]}
        self.bus.send("COMMAND_ACK", command=command, result=result, progress=255, **target)

    def _serve_parameter(self, message: Message) -> None:
        if message.name == "PARAM_SET":
            self.tell("Unsupported over this link: parameters", WARNING)
        elif message["param_index"] == 0 or message["param_id"] == "SPARSECMD":
            self.bus.send("PARAM_VALUE", **PARAMETER)
