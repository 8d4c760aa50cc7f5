"""What a ground station sees of the gateway: an ordinary vehicle nearby. No I/O, and no clock.

`StationServer` hands each message to the part that serves it, and beats once a second:

    display     streams the last report, and tells every text
    lists       serves the mission protocol, and puts each mission in the backlog
    controls    turns buttons into orders, and puts those in the backlog

It answers the station's questions itself. All is answered at once, since no station waits as long as the
link takes. So an acknowledgement means that the gateway has something, and a later text what became of it.
"""

import math
import struct

from sparsecmd.common.codec.report import Report
from sparsecmd.common.mavlink import messages, transfer
from sparsecmd.common.mavlink.messages import TICK, Address, Bus, MavlinkMessage
from sparsecmd.common.mavlink.modes import PX4
from sparsecmd.ground.gateway.backlog import Backlog
from sparsecmd.ground.gateway.controls import Controls
from sparsecmd.ground.gateway.display import Display
from sparsecmd.ground.gateway.lists import ListServer
from sparsecmd.ground.gateway.meanings import StationCommand, command_in
from sparsecmd.ground.gateway.texts import ON_ITS_WAY, Text

BEAT_SECONDS = 1.0
GONE_SECONDS = 30.0  # a station that was silent for so long is greeted anew. A busy one pauses for less
MODE_MESSAGE = 11  # SET_MODE's number, under which ArduPilot acknowledges it
# What a station may ask for: by a message's number, or by a command of its own.
ASKED_FOR: dict[float, str] = {148: "AUTOPILOT_VERSION", 242: "HOME_POSITION", 300: "PROTOCOL_VERSION"}
ASKING = {410: "HOME_POSITION", 519: "PROTOCOL_VERSION", 520: "AUTOPILOT_VERSION"}
# Stations send these by themselves, for streams, cameras and banners. Their refusal is no news to the user.
ROUTINE_COMMANDS = (*ASKING, 510, 511, 512, 521, 522, 525, 527, 2504, 2505, 42428)
ROUTINE_MESSAGES = ("REQUEST_DATA_STREAM", "TIMESYNC", "PING", "COMMAND_ACK", "PARAM_EXT_REQUEST_LIST")
CAPABILITIES = 4 | 8 | 8192 | 16384 | 32768  # integer items and commands, MAVLink 2, fences, rally points
# Stations wait for the parameters before all else, so there is one, which is plainly not the vehicle's.
PARAMETER = {"param_id": b"SPARSECMD", "param_value": 1.0, "param_type": 9, "param_count": 1}
FTP_HEADER = struct.Struct("<HBBBBxxI")  # number, session, opcode, size, the opcode answered, and offset
FTP_CLOSING, FTP_ACK, FTP_NAK, FILE_NOT_FOUND = (1, 2), 128, 129, 10


class StationServer:
    """Says nothing until its `display` knows the firmware, since that decides what a station uploads.

    Attributes
    ----------
    backlog : Backlog
        What the station wants sent. The owner sends each request, and then concludes it.
    mission_texts : list of Text
        What became of the last mission, which is repeated to a station that connects later.
    """

    def __init__(self, system: int = 1) -> None:
        self.address = (system, messages.AUTOPILOT_COMPONENT)
        self.bus = Bus()
        self.display = Display(self.bus)
        self.backlog = Backlog(self.display.tell)
        self.mission_texts: list[Text] = []
        self._lists = ListServer(self.bus, self.display, self.backlog)
        self._controls = Controls(self.display, self.backlog, self._lists.queue_mission)
        self._heard: dict[Address, float] = {}
        self._beat_at = -math.inf

    def hear(self, now: float, message: MavlinkMessage) -> None:
        """`now` is the Unix time."""
        self.bus.now = now
        if not self.display.vehicle.knows_vehicle:
            return
        self._controls.tick(now)
        self.bus.peer = message.source
        if not message.is_for(self.address):
            message = TICK
        command = command_in(message, self.display.vehicle.firmware)
        is_for_lists = message.name.startswith("MISSION_") and not command
        if command:
            self._obey(message, command)
        elif not is_for_lists:
            self._serve(message)
        self._lists.hear(message if is_for_lists else TICK)
        if not self._beat_at - BEAT_SECONDS <= now < self._beat_at:  # the clock may also be set back
            self._beat()

    def show(self, now: float, report: Report) -> None:
        """Streams a new report at once, so that each button is read against what the station then shows."""
        self.bus.now = now
        self.display.show(report)
        if self.display.vehicle.knows_vehicle:
            self._beat()

    def _beat(self) -> None:
        self._beat_at = self.bus.now + BEAT_SECONDS
        self.display.stream()

    def _serve(self, message: MavlinkMessage) -> None:
        if message.name == "HEARTBEAT":
            self._greet(message.source)
        elif message.name in ("PARAM_REQUEST_LIST", "PARAM_REQUEST_READ"):
            if message["param_index"] == 0 or message["param_id"] == "SPARSECMD":
                self.bus.send("PARAM_VALUE", **PARAMETER)
        elif message.name == "FILE_TRANSFER_PROTOCOL":
            self._refuse_file(bytes(message["payload"]))
        elif message.fields.keys() & {"target", "target_system"} and message.name not in ROUTINE_MESSAGES:
            self.display.decline(f"Unsupported over this link: {message.name}")

    def _greet(self, station: Address) -> None:
        if self.bus.now - self._heard.get(station, -math.inf) > GONE_SECONDS:
            self.display.greet()
            for text in [ON_ITS_WAY] if self.backlog.mission else self.mission_texts:
                self.display.send_text(text)
        self._heard[station] = self.bus.now

    def _obey(self, message: MavlinkMessage, command: StationCommand) -> None:
        if command.number in ROUTINE_COMMANDS:
            self._answer_question(command)
            return
        result = self._controls.press(command, message.source)
        if message.name in transfer.ITEMS:
            is_taken = result == messages.ACCEPTED
            self.bus.send("MISSION_ACK", type=transfer.ACCEPTED if is_taken else transfer.UNSUPPORTED)
        elif message.name in ("COMMAND_LONG", "COMMAND_INT", "SET_MODE"):
            self._acknowledge(MODE_MESSAGE if message.name == "SET_MODE" else command.number, result)

    def _answer_question(self, command: StationCommand) -> None:
        vehicle = self.display.vehicle
        is_by_number = command.number == messages.REQUEST_MESSAGE
        name = ASKED_FOR.get(command[1]) if is_by_number else ASKING.get(command.number)
        # QGroundControl calls a PX4 of no version obsolete. Given no answer, it assumes our capabilities.
        is_withheld = name == "AUTOPILOT_VERSION" and is_by_number and vehicle.firmware == PX4
        if name is None or is_withheld or (name == "HOME_POSITION" and not vehicle.home):
            self._acknowledge(command.number, messages.UNSUPPORTED)
            return
        self._acknowledge(command.number, messages.ACCEPTED)
        if name == "HOME_POSITION":
            self.display.send_home()
        else:
            self.bus.send(name, capabilities=CAPABILITIES)

    def _acknowledge(self, command: int, result: int) -> None:
        self.bus.send("COMMAND_ACK", command=command, result=result)

    def _refuse_file(self, request: bytes) -> None:
        """Answers that there is no such file, on which stations at once ask in the older way."""
        number, session, opcode, _, _, offset = FTP_HEADER.unpack_from(request)
        answer, error = (FTP_ACK, b"") if opcode in FTP_CLOSING else (FTP_NAK, bytes([FILE_NOT_FOUND]))
        header = FTP_HEADER.pack((number + 1) % 2**16, session, answer, len(error), opcode, offset)
        self.bus.send("FILE_TRANSFER_PROTOCOL", payload=(header + error).ljust(len(request), b"\0"))
        if error and not request.startswith(b"@PARAM", FTP_HEADER.size):
            self.display.decline("Unsupported over this link: files")
