"""Three ground stations, replayed: what each sends for a button, what it waits for, and when it complains.

They follow the source of QGroundControl 4.3 with its later refusal of a command that is still in progress,
of Mission Planner 1.3.83, and of MAVProxy 1.8.75. Each speaks real MAVLink bytes over a `line`: a UDP socket
to a real gateway, or a `Nearby` station server on a virtual clock.
"""

import math
import select
import socket
import struct
import time
from collections import Counter

from cockpit import wired_line
from processes import PATIENCE
from pymavlink.dialects.v20 import common as mavlink

from sparsecmd.common.mavlink.messages import TICK
from sparsecmd.ground.gateway.station import StationServer

NAN = math.nan
NOW = 2e9
ARDUPILOT, PX4 = 3, 12
COPTER_MODES = {"Auto": 3, "Guided": 4, "Loiter": 5, "Return": 6, "Land": 9, "Pause": 17}
BOAT_MODES = {"Auto": 10, "Guided": 15, "Loiter": 5, "Return": 11, "Pause": 4}
PX4_MODES = {"Auto": 0x4040000, "Pause": 0x3040000, "Return": 0x5040000, "Land": 0x6040000}
PRE_ARM = mavlink.MAV_SYS_STATUS_PREARM_CHECK


class Nearby:
    """A station server with no link behind it. Time passes only while neither side has anything to say."""

    patience = 0.4  # the shortest that any of the stations waits for an answer

    def __init__(self, report=None):
        self.server, self.now, self._line = StationServer(), NOW, wired_line()
        if report:
            self.server.show(NOW, report)

    def clock(self):
        return self.now

    def send(self, packet):
        self._line.line.inward += packet

    def receive(self):
        messages = self._line.read()
        self.now += 0.0 if messages or self.server.bus.outbox else 0.1
        for message in messages or [TICK]:
            self.server.hear(self.now, message)
        self._line.write(self.server.bus.take(), self.server.address)
        return self._line.line.take()


class OverUdp(socket.socket):
    """The port at `url`, to which a real gateway sends."""

    patience = PATIENCE
    clock = staticmethod(time.monotonic)

    def __init__(self):
        super().__init__(type=socket.SOCK_DGRAM)
        self.bind(("127.0.0.1", 0))
        self.url = f"mavlink+udp://127.0.0.1:{self.getsockname()[1]}"

    def send(self, packet):
        self.sendto(packet, self._gateway)

    def receive(self):
        if not select.select([self], [], [], 0.02)[0]:
            return b""
        packet, self._gateway = self.recvfrom(65_535)
        return packet


class Desk:
    """What all stations share. `shown` has the last message of each name, and `dialogs` each complaint."""

    component = 190

    def __init__(self, line):
        self.line, self.shown, self.heard, self.dialogs = line, {}, [], []
        self.mav = mavlink.MAVLink(self, 255, self.component)
        self.mav.robust_parsing = True
        self._unread, self._outcomes = [], Counter()

    def write(self, packet):
        self.line.send(packet)

    def wait(self, *names, where=lambda message: True, seconds=None):
        """The next such message. If `seconds` pass first it is None, and without them that is a failure."""
        deadline = self.line.clock() + (self.line.patience if seconds is None else seconds)
        while self._unread or self.line.clock() < deadline:
            self._unread = self._unread or self.mav.parse_buffer(self.line.receive()) or []
            if self._unread:
                message = self._unread.pop(0)
                self.shown[message.get_type()] = message
                self.heard.append(message)
                if message.get_type() in names and where(message):
                    return message
        assert seconds is not None, f"no {names} came; the texts were {self.texts}"
        return None

    def idle(self, seconds):
        self.wait(seconds=seconds)

    @property
    def texts(self):
        return [one.text for one in self.heard if one.get_type() == "STATUSTEXT"]

    def outcome(self, name):
        """The next text that says what became of the mission or the order so named."""
        verbs = ("confirmed", "on board", "refused", "replaced", "left", "not", "sent")
        ends = tuple(f"{name} {verb}" for verb in verbs)
        while len(found := [text for text in self.texts if text.startswith(ends)]) <= self._outcomes[name]:
            self.wait("STATUSTEXT")
        self._outcomes[name] += 1
        return found[self._outcomes[name] - 1]

    @property
    def firmware(self):
        return self.shown["HEARTBEAT"].autopilot

    @property
    def modes(self):
        is_boat = self.shown["HEARTBEAT"].type == mavlink.MAV_TYPE_SURFACE_BOAT
        return PX4_MODES if self.firmware == PX4 else BOAT_MODES if is_boat else COPTER_MODES

    @property
    def mode(self):
        number = self.shown["HEARTBEAT"].custom_mode
        return next((name for name, one in self.modes.items() if one == number), number)

    @property
    def armed(self):
        return bool(self.shown["HEARTBEAT"].base_mode & 128)

    def greet(self):
        self.wait("HEARTBEAT")
        self.mav.heartbeat_send(6, 8, 0, 0, 0)

    def send_command(self, command, *parameters):
        self.mav.command_long_send(1, 1, command, 0, *parameters, *[0] * (7 - len(parameters)))

    def result(self, command):
        return self.wait("COMMAND_ACK", where=lambda one: one.command == command).result

    def command(self, command, *parameters):
        self.send_command(command, *parameters)
        return self.result(command)

    def send_item(self, number, item, kind=0, current=0, in_floats=False):
        *first, x, y, z = item.parameters
        send = self.mav.mission_item_send if in_floats else self.mav.mission_item_int_send
        place = (x, y) if in_floats else (round(x * 1e7), round(y * 1e7))
        send(1, 1, number, item.frame, item.command, current, 1, *first, *place, z, kind)

    def serve(self, items, kind=0, **form):
        """Gives each item that is asked for and that it has, until the result comes."""
        names = ("MISSION_REQUEST", "MISSION_REQUEST_INT", "MISSION_ACK")
        while (asked := self.wait(*names, seconds=self.line.patience + 3)).get_type() != "MISSION_ACK":
            if asked.seq < len(items):
                self.send_item(asked.seq, items[asked.seq], kind, **form)
        return asked.type

    def write_list(self, items, kind=0, **form):
        self.mav.mission_count_send(1, 1, len(items), kind)
        return self.serve(items, kind, **form)

    def read_item(self, number, kind=0):
        self.mav.mission_request_int_send(1, 1, number, kind)
        return self.wait("MISSION_ITEM_INT", where=lambda one: one.seq == number)

    def read_list(self, kind=0):
        self.mav.mission_request_list_send(1, 1, kind)
        items = [self.read_item(number, kind) for number in range(self.wait("MISSION_COUNT").count)]
        self.mav.mission_ack_send(1, 1, 0, kind)
        return items

    def open_file(self, path):
        """The opcode and the first byte of the answer."""
        request = struct.pack("<HBBBBxxI", 7, 0, 4, len(path), 0, 0) + path
        self.mav.file_transfer_protocol_send(0, 1, 1, request.ljust(251, b"\0"))
        answer = self.wait("FILE_TRANSFER_PROTOCOL", where=lambda one: one.payload[:2] == [8, 0])
        return answer.payload[3], answer.payload[12]

    def read_parameters(self):
        self.mav.param_request_list_send(1, 1)
        first = self.wait("PARAM_VALUE")
        return [first, *(self.wait("PARAM_VALUE") for _ in range(first.param_count - 1))]


class QGroundControl(Desk):
    def connect(self):
        self.greet()
        if self.firmware == ARDUPILOT:
            self.mav.request_data_stream_send(1, 1, 6, 3, 1)
            self.command(511, 242, 1e6)
        has_version = self.command(512, 148) == 0 and self.wait("AUTOPILOT_VERSION")
        if self.firmware == PX4 and has_version and not has_version.flight_sw_version:
            self.dialogs.append("obsolete firmware")
        if self.firmware == PX4 and self.command(512, 300) == 0:
            self.wait("UNKNOWN_300", "PROTOCOL_VERSION")
        for message in (435, 397, 395):  # the modes, and two kinds of metadata
            self.command(512, message)
        if self.firmware == ARDUPILOT and self.open_file(b"@PARAM/param.pck") != (129, 10):
            self.idle(5)
        self.read_parameters()
        self.mav.system_time_send(round(1e6 * NOW), 0)
        return [self.read_list(kind) for kind in range(3)]

    @property
    def is_ready(self):
        status = self.shown["SYS_STATUS"]
        return bool(status.onboard_control_sensors_enabled & status.onboard_control_sensors_health & PRE_ARM)

    @property
    def above_sea(self):
        return self.shown["ALTITUDE"].altitude_amsl

    def checked(self, command, *parameters):
        """It sends no second command of a number until the first has its final answer."""
        if (result := self.command(command, *parameters)) != mavlink.MAV_RESULT_ACCEPTED:
            self.dialogs.append(f"command {command}: {mavlink.enums['MAV_RESULT'][result].name}")
        return result == mavlink.MAV_RESULT_ACCEPTED

    def choose_mode(self, name):
        if self.firmware == PX4:
            self.mav.set_mode_send(1, 1, self.modes[name])
        else:
            self.checked(176, 1, self.modes[name])

    def insist_on_mode(self, name, pace=1.3):
        for _ in range(3):
            if self.mode != name:
                self.choose_mode(name)
                self.wait("HEARTBEAT", where=lambda _: self.mode == name, seconds=pace)
        return self.mode == name

    def upload(self, mission):
        if self.armed and self.mode == "Auto":
            self.dialogs.append("must be paused")
            return
        waypoints = mission.waypoints[self.firmware == PX4 :]
        for kind, items in enumerate((waypoints, mission.fence, mission.rally_points)):
            assert self.write_list(items, kind) == 0

    def start(self, pace=1.3):
        """The slider for Start Mission, and for Continue Mission."""
        is_flying = self.shown["EXTENDED_SYS_STATE"].landed_state != mavlink.MAV_LANDED_STATE_ON_GROUND
        mode = "Auto" if is_flying or self.firmware == PX4 else None if self.armed else "Guided"
        if mode and not self.insist_on_mode(mode, pace):
            self.dialogs.append(f"failed to change to {mode}")
        elif not self.armed:
            self.command(400, 1)
            if not self.wait("HEARTBEAT", where=lambda _: self.armed, seconds=1.5):
                self.dialogs.append("failed to arm")
        if mode != "Auto" and self.armed and mode in (None, self.mode):
            self.checked(300)

    def take_off(self):
        if self.firmware == PX4:
            self.checked(22, -1, 0, 0, NAN, NAN, NAN, self.above_sea + 10)
        elif math.isnan(self.above_sea):
            self.dialogs.append("position not known")
        elif not self.insist_on_mode("Guided"):
            self.dialogs.append("failed to change to Guided")

    def pause(self, climb=0):
        if self.firmware == ARDUPILOT:
            if not self.insist_on_mode("Pause"):
                self.dialogs.append("unable to pause")
        elif "HOME_POSITION" not in self.shown:
            self.dialogs.append("home position unknown")
        else:
            altitude = self.shown["HOME_POSITION"].altitude / 1000 + self.shown["ALTITUDE"].altitude_relative
            if self.checked(192, -1, 1, 0, NAN, NAN, NAN, NAN):
                self.checked(192, -1, 1, 0, NAN, NAN, NAN, altitude + climb)

    def go_to(self, latitude, longitude):
        place = round(latitude * 1e7), round(longitude * 1e7), self.above_sea
        self.mav.command_int_send(1, 1, 0, 192, 0, 0, -1, 1, 0, NAN, *place)
        assert self.result(192) == mavlink.MAV_RESULT_ACCEPTED
        if self.firmware == ARDUPILOT:  # the first time, it does not wait to learn that this was enough
            self.insist_on_mode("Guided")
            height = self.shown["ALTITUDE"].altitude_relative
            self.mav.mission_item_send(1, 1, 0, 3, 16, 2, 1, 0, 0, 0, 0, latitude, longitude, height)
            assert self.wait("MISSION_ACK").type == 0


class MissionPlanner(Desk):
    def connect(self):
        self.greet()
        self.send_command(512, 148)
        self.send_command(520)
        self.wait("AUTOPILOT_VERSION")
        self.send_command(42428)
        self.read_parameters()
        self.mav.request_data_stream_send(1, 1, 2, 2, 1)

    @property
    def shows_safe(self):
        enabled = self.shown["SYS_STATUS"].onboard_control_sensors_enabled
        return not enabled & mavlink.MAV_SYS_STATUS_SENSOR_MOTOR_OUTPUTS

    def send_items(self, items, first=0):
        """After each item it hears only the old request for the next, or a result."""
        for number, item in enumerate(items, first):
            self.send_item(number, item)
            answer = self.wait("MISSION_REQUEST", "MISSION_ACK")
            while answer.get_type() == "MISSION_REQUEST" and answer.seq != number + 1:
                self.send_item(number, item)
                answer = self.wait("MISSION_REQUEST", "MISSION_ACK")
            assert getattr(answer, "type", 0) == 0
        self.mav.mission_ack_send(1, 1, 0)

    def write_mission(self, items):
        self.mav.mission_count_send(1, 1, len(items))
        self.wait("MISSION_REQUEST", "MISSION_REQUEST_INT")
        self.send_items(items)
        self.send_command(410)
        return self.wait("HOME_POSITION")

    def write_part(self, first, items):
        self.mav.mission_write_partial_list_send(1, 1, first, first + len(items))
        self.send_items(items, first)

    def set_mode(self, name):
        self.send_command(176, 1, self.modes[name])
        self.mav.set_mode_send(1, 1, self.modes[name])
        self.mav.set_mode_send(1, 1, self.modes[name])

    def do_action(self, command):
        return self.command(command, 0, 0, 1)

    def fly_to(self, latitude, longitude, height):
        self.set_mode("Guided")
        place = int(latitude * 1e7), int(longitude * 1e7), height
        self.mav.set_position_target_global_int_send(0, 1, 1, 3, 0xFDF8, *place, *[0] * 8)

    def set_waypoint(self, number):
        self.mav.mission_set_current_send(1, 1, number)


class MavProxy(Desk):
    component = 230

    def connect(self):
        self.greet()
        self.mav.request_data_stream_send(1, 1, 0, 4, 1)
        self.open_file(b"@PARAM/param.pck?withdefaults=1")
        self.read_parameters()

    def set_mode(self, name):
        return self.command(176, 1, self.modes[name])

    def change_item(self, items, number):
        """As `wp changealt` does, which names one item too many."""
        self.mav.mission_write_partial_list_send(1, 1, number, number + 1)
        return self.serve(items)

    def guided(self, latitude, longitude, height):
        place = int(latitude * 1e7), int(longitude * 1e7), height
        self.mav.command_int_send(1, 1, 3, 192, 0, 0, -1, 1, 0, 0, *place)
        return self.result(192)
