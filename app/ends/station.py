"""What a ground station sees of the gateway: an ordinary vehicle nearby. No I/O, and no clock."""

from __future__ import annotations

import math
import textwrap
from dataclasses import dataclass, field

from sparsecmd.common.codec.report import Fix, Report
from sparsecmd.common.missions import Mission, commands
from sparsecmd.common.missions.modes import PX4, px4_mode
from sparsecmd.common.protocol.refusals import LISTS
from sparsecmd.receiver.autopilot import messages, transfer
from sparsecmd.receiver.autopilot.firmware import Lists, home_items, lists_of, mission_of
from sparsecmd.receiver.autopilot.items import UNSET
from sparsecmd.receiver.autopilot.messages import Address, Bus, Conversation, Message, Task
from sparsecmd.receiver.autopilot.transfer import RALLY, REQUESTS, WAYPOINTS

GATHERING_SECONDS = 2.0  # a station begins its next list sooner, or has no more
AGE_SECONDS = 60.0  # between texts that say how old the position is
TEXT_LETTERS = 50
ERROR, WARNING, INFO = 3, 4, 6  # MAV_SEVERITY
MODE_MESSAGE = 11  # SET_MODE's number, under which ArduPilot acknowledges it
# What a station asks for before it uploads: by a message's number, or by a command of its own.
ASKED_FOR = {148: "AUTOPILOT_VERSION", 300: "PROTOCOL_VERSION"}
ASKING = {520: "AUTOPILOT_VERSION", 519: "PROTOCOL_VERSION"}
CAPABILITIES = (
    4 | 8 | 8192 | 16384 | 32768
)  # MISSION_INT, COMMAND_INT, MAVLINK2, MISSION_FENCE, MISSION_RALLY
# Stations wait for the parameters before all else, so there is one. It cannot be set.
PARAMETER = {"param_id": b"SPARSECMD", "param_value": 1.0, "param_type": 9, "param_count": 1}


@dataclass(eq=False)
class Request:
    """What the station wants sent: a "mission", "start", "stop" or "return".

    Attributes
    ----------
    mission : Mission or None
        The one to send, or to start.
    askers : set
        The address and the command of each that waits for the outcome.
    """

    kind: str
    mission: Mission | None = None
    askers: set[tuple[Address, int]] = field(default_factory=set)


class Station:
    """Says nothing until `show` has told it the firmware, since that decides what a station uploads.

    Attributes
    ----------
    held : Mission or None
        What the vehicle holds. The owner keeps it up to date.
    requests : list of Request
        Those that have no outcome yet, the oldest first. The owner sends each, and then calls `conclude`.
    told : list of str
        The texts that the station has been sent. The owner takes them out.
    """

    def __init__(self, system: int = 1) -> None:
        self.address = (system, messages.AUTOPILOT_COMPONENT)
        self.bus = Bus()
        self.held: Mission | None = None
        self.requests: list[Request] = []
        self.told: list[str] = []
        self._report = Report()
        self._fix: Fix | None = None
        self._drafts: Lists = {}
        self._transfer: Task | None = None
        self._kind = WAYPOINTS
        self._mission_text: tuple[str, int] | None = None
        self._heard: dict[Address, float] = {}
        self._began: float | None = None
        self._beat_at = self._age_at = self._gather_until = -math.inf

    def show(self, report: Report) -> None:
        if report.knows_vehicle:
            self._report = report
        else:  # a receiver that has restarted; the firmware is the same, and all else is as old as the fix
            self.tell(f"Vehicle reports: autopilot {report.autopilot}", WARNING)
        self._age_at = -math.inf
        for self._fix in report.track:
            self._send_position()

    def conclude(self, request: Request, is_done: bool, text: str) -> None:
        self.requests.remove(request)
        self._beat_at = -math.inf
        self._beat()  # the new mode comes before the acknowledgement
        for asker in request.askers:
            self._acknowledge(*asker, messages.ACCEPTED if is_done else messages.FAILED)
        self.tell(text, INFO if is_done else ERROR, request.kind == "mission")

    def tell(self, text: str, severity: int = INFO, is_of_mission: bool = False) -> None:
        """A station that connects later is told the last text on a mission."""
        self.told.append(text)
        self._send_text(text, severity)
        if is_of_mission:
            self._mission_text = (text, severity)

    def hear(self, now: float, message: Message) -> None:
        """`now` is the Unix time."""
        self.bus.now = now
        if not self._report.knows_vehicle:
            return
        if not message.is_for(self.address):
            message = messages.TICK
        if message.name == "HEARTBEAT":
            self._greet(message.source)
        elif message.name in ("COMMAND_LONG", "COMMAND_INT"):
            self._obey(message)
        elif message.name == "SET_MODE":
            self._order(self._order_of(message["custom_mode"]), message.source, MODE_MESSAGE)
        elif message.name.startswith("PARAM_") and message.name != "PARAM_VALUE":
            self._serve_parameter(message)
        elif message.name.startswith("MISSION_"):
            self._serve_lists(message)
        if self._transfer:
            self._transfer.hear(message if message.source == self.bus.peer else messages.TICK)
        if now >= self._gather_until:
            self._queue_mission()
        self._beat()

    # Missions.

    @property
    def _mission(self) -> Mission | None:
        """What the station takes the vehicle to hold."""
        queued = [request.mission for request in self.requests if request.kind == "mission"]
        return queued[-1] if queued else self.held

    def _lists(self) -> Lists:
        return (
            {} if self._mission is None else lists_of(self._mission, self._report.firmware)
        ) | self._drafts

    def _serve_lists(self, message: Message) -> None:
        kind = message["mission_type"]
        is_under_way = self._transfer and not self._transfer.over and kind == self._kind
        if message.name == "MISSION_ACK" or (is_under_way and message.name in (*REQUESTS, *transfer.ITEMS)):
            return
        self.bus.peer = message.source
        if message.name == "MISSION_COUNT" and kind < len(LISTS):
            self._transfer = Task(self._take(kind, message["count"]))
        elif message.name in ("MISSION_REQUEST_LIST", *REQUESTS) and kind < len(LISTS):
            self._transfer = Task(transfer.give(self.bus, kind, self._lists().get(kind, ()), insist=False))
        elif message.name in transfer.ITEMS and message["current"] < 2:  # higher ones mean "go there now"
            if self._is_last(message):
                self.bus.send("MISSION_ACK", type=transfer.ACCEPTED, mission_type=kind)
            return
        else:
            self.bus.send("MISSION_ACK", type=transfer.UNSUPPORTED, mission_type=kind)
            self.tell(f"Unsupported over this link: {message.name}", WARNING)
            return
        self._kind = kind

    def _is_last(self, item: Message) -> bool:
        """Whether it repeats the end of an upload whose acknowledgement was lost."""
        return self._transfer is not None and self._transfer.result == (item["mission_type"], item["seq"] + 1)

    def _take(self, kind: int, count: int) -> Conversation[tuple[int, int]]:
        self._gather_until = math.inf
        try:
            items = yield from transfer.take(self.bus, kind, count, is_strict=True)
        finally:
            self._gather_until = self.bus.now + GATHERING_SECONDS * (kind != RALLY)
        if count > (home_items(self._report.firmware) if kind == WAYPOINTS else 0):
            self._drafts[kind] = items
        elif kind in self._lists():
            self.tell(f"Empty {LISTS[kind]} list: the vehicle keeps its own", WARNING)
        return kind, count

    def _queue_mission(self) -> None:
        if self._drafts:
            mission = mission_of(self._lists(), self._report.firmware)
            self._drafts = {}
            self.requests.append(Request("mission", mission))
            self.tell("Mission queued, not yet on board", INFO, is_of_mission=True)

    # Orders.

    def _obey(self, message: Message) -> None:
        command = message["command"]
        first = message["param1"]
        answer = ASKED_FOR.get(first) if command == messages.REQUEST_MESSAGE else ASKING.get(command)
        if answer:
            self._acknowledge(message.source, command, messages.ACCEPTED)
            self.bus.send(answer, capabilities=CAPABILITIES)
            return
        order = None
        if command == messages.SET_MODE:
            main, sub = (
                int(value) if 0 <= value < 256 else 0 for value in (message["param2"], message["param3"])
            )
            order = self._order_of(px4_mode(main, sub) if self._report.firmware == PX4 else main)
        elif command == messages.PAUSE_CONTINUE:
            order = "start" if first else "stop"
        elif command == messages.MISSION_START and not first > home_items(self._report.firmware):
            order = "start"
        elif command in (commands.LOITER_FOR_EVER, messages.REPOSITION) and _names_no_place(message):
            order = "stop"
        elif command == commands.RETURN:
            order = "return"
        self._order(order, message.source, command)

    def _order_of(self, mode: int) -> str | None:
        modes = self._report.modes
        if modes is None or mode not in (modes.mission, *modes.pauses, *modes.returns[:1]):
            return None
        return "start" if mode == modes.mission else "stop" if mode in modes.pauses else "return"

    def _order(self, kind: str | None, asker: Address, command: int) -> None:
        if kind is None or self._report.modes is None:
            self._acknowledge(asker, command, messages.UNSUPPORTED)
            return
        self._queue_mission()
        if not self.requests or self.requests[-1].kind != kind:  # else the station is only repeating itself
            self.requests.append(Request(kind, self._mission))
            self.tell(f"{kind.capitalize()} queued, not yet confirmed")
        self.requests[-1].askers.add((asker, command))
        self._acknowledge(asker, command, messages.IN_PROGRESS)

    def _acknowledge(self, asker: Address, command: int, result: int) -> None:
        target = {"target_system": asker[0], "target_component": asker[1]}
        self.bus.send("COMMAND_ACK", command=command, result=result, progress=255, **target)

    def _serve_parameter(self, message: Message) -> None:
        is_ours = message["param_id"] == "SPARSECMD" or (message["param_index"], message["param_id"]) == (
            0,
            "",
        )
        if message.name == "PARAM_SET":
            self.tell("Unsupported over this link: parameters", WARNING)
        if message.name == "PARAM_REQUEST_LIST" or is_ours:
            self.bus.send("PARAM_VALUE", **PARAMETER)

    # What is shown.

    def _greet(self, station: Address) -> None:
        if self.bus.now - self._heard.get(station, -math.inf) > AGE_SECONDS:
            self._age_at = -math.inf
            if self._mission_text:
                self._send_text(*self._mission_text)
        self._heard[station] = self.bus.now

    def _beat(self) -> None:
        bus = self.bus
        report = self._report
        if bus.now < self._beat_at or not report.knows_vehicle:
            return
        self._beat_at = bus.now + messages.RETRY_SECONDS
        is_under_way = report.armed and not report.on_ground
        bus.send(
            "HEARTBEAT",
            type=report.vehicle_type,
            autopilot=report.firmware,
            base_mode=messages.CUSTOM_MODE | messages.ARMED * report.armed,
            custom_mode=report.custom_mode,
            system_status=messages.CRITICAL
            if report.fail_safe
            else messages.ACTIVE
            if is_under_way
            else messages.STANDBY,
        )
        battery = {
            "battery_remaining": -1 if report.battery is None else report.battery,
            "current_battery": -1,
        }
        bus.send("SYS_STATUS", voltage_battery=0xFFFF, **battery)
        unknown = {
            "temperature": 0x7FFF,
            "voltages": [0xFFFF] * 10,
            "current_consumed": -1,
            "energy_consumed": -1,
        }
        bus.send("BATTERY_STATUS", **unknown, **battery)
        bus.send("EXTENDED_SYS_STATE", landed_state=messages.IN_AIR if is_under_way else messages.ON_GROUND)
        bus.send("MISSION_CURRENT", seq=max(report.item - 1 + home_items(report.firmware), 0))
        self._send_position()
        for request in self.requests:
            for asker in request.askers:
                self._acknowledge(*asker, messages.IN_PROGRESS)
        if bus.now >= self._age_at:
            self._age_at = bus.now + AGE_SECONDS
            self._tell_age()

    def _tell_age(self) -> None:
        report = self._report
        age = None if self._fix is None else max(self.bus.now - self._fix.time, 0)
        self._send_text("No position yet" if age is None else f"Position is {age:.0f} s old", INFO)
        if report.autopilot != "present":
            self._send_text(f"Vehicle reports: autopilot {report.autopilot}", WARNING)
        if report.mixed:
            self._send_text("Autopilot may hold a mix: upload again", ERROR)
        elif report.mission and self._mission is None:
            self._send_text("Vehicle holds a mission not sent from here", WARNING)

    def _send_position(self) -> None:
        """Above sea level is by the mission's home, since a report has only the height above home."""
        if fix := self._fix:
            self._began = self._began or self.bus.now
            home = self.held[0].parameters[6] if self.held and self.held.has_home else 0.0
            self.bus.send(
                "GLOBAL_POSITION_INT",
                time_boot_ms=round(1000 * (self.bus.now - self._began)) % 2**32,
                lat=round(fix.latitude * 1e7),
                lon=round(fix.longitude * 1e7),
                alt=round(1000 * (fix.altitude + (home if abs(home) < 1e5 else 0.0))),
                relative_alt=round(1000 * fix.altitude),
                hdg=0xFFFF,
            )

    def _send_text(self, text: str, severity: int) -> None:
        for line in textwrap.wrap(text, TEXT_LETTERS) if self._report.knows_vehicle else ():
            self.bus.send("STATUSTEXT", severity=severity, text=line.encode("ascii", "replace"))


def _names_no_place(message: Message) -> bool:
    """Whether a command to loiter or to move means "where you are"."""
    names = ("x", "y", "z") if message.name == "COMMAND_INT" else ("param5", "param6", "param7")
    return all(math.isnan(message[name]) or message[name] in (0, UNSET, -UNSET - 1) for name in names)
