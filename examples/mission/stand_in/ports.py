"""The stand-in's MAVLink ports: who is answered, what is streamed, and its parameters."""

import select
import socket
import threading
import time
from collections import defaultdict

from pymavlink.dialects.v20 import common as mavlink

ACCEPTED, REJECTED, DENIED, UNSUPPORTED, FAILED = range(5)  # MAV_RESULT
CRITICAL, WARNING, NOTICE, INFO = 2, 4, 5, 6  # MAV_SEVERITY
HEARTBEAT = 0
TELLERS = {number: f"_tell_{kind.msgname.lower()}" for number, kind in mavlink.mavlink_map.items()}


class Ports:
    """Gives each message to the method `_on_<its name>`, and each command to `_do_<its name>`.

    An answer leaves by the port that the question came from, and a text by every port.

    Attributes that a test may set:

    - `hears`, `says`: whether a message gets through, in each direction.
    - `speed_up`: how many times faster than real it moves and streams.
    - `parameters`: by the firmware's own names.
    """

    PARAMETERS = {}
    STREAMS = {}  # what a port sends unasked: each message's number, and the seconds between two

    def __init__(self, system):
        self.hears = self.says = lambda message: True
        self.speed_up = 1.0
        self.heartbeat_seconds = 1.0
        self.parameters = dict(self.PARAMETERS)
        self.log = []  # every message heard
        self.now = None
        self._codec = mavlink.MAVLink(None, system, 1)
        self._codec.robust_parsing = True
        self._codec.send = self._send
        self._output = [[]]
        self._port = 0

    def reboot(self):
        self._booted = self.now
        self._streams = defaultdict(lambda: dict(self.STREAMS))
        self._due = {}

    def step(self, now, data=b""):
        """Takes the bytes that have arrived, moves on to `now`, and gives the bytes to send."""
        packets = []
        for message in self.exchange(now, data)[0]:
            packets.append(message.pack(self._codec))
            self._codec.seq = (self._codec.seq + 1) % 256
        return b"".join(packets)

    def exchange(self, now, *arrived):
        """The same for several ports. It gives each one's messages unpacked."""
        seconds = 0.0 if self.now is None else now - self.now
        self.now = now
        self._booted = now - 100 if self._booted is None else self._booted
        self._output += [[] for _ in arrived[len(self._output) :]]
        self._pass(seconds * self.speed_up)
        for self._port, data in enumerate(arrived):
            for message in (data and self._codec.parse_buffer(data)) or ():
                if self.hears(message):
                    self.log.append(message)
                    getattr(self, f"_on_{message.get_type().lower()}", lambda message: None)(message)
            self._keep_streaming()
        self._port = 0
        output = self._output
        self._output = [[] for _ in output]
        return output

    def say(self, text, severity=INFO):
        """A text of over 50 bytes goes in pieces, which share a number."""
        data = text.encode()
        number = 1 + len(self.log) % 60_000 if len(data) > 50 else 0
        for piece, start in enumerate(range(0, len(data) + bool(number), 50)):
            self._to_all(self._codec.statustext_send, severity, data[start : start + 50], number, piece)

    def _pass(self, seconds):
        raise NotImplementedError

    def _send(self, message, force_mavlink1=False):
        header = message.get_header()
        header.srcSystem, header.srcComponent = self._codec.srcSystem, self._codec.srcComponent
        if self.says(message):
            self._output[self._port].append(message)

    def _to_all(self, send, *values):
        before = self._port
        for port in range(len(self._output)):
            self._port = port
            send(*values)
        self._port = before

    def _beat_soon(self):
        for port in range(len(self._output)):
            soon = (self.now or 0.0) + 1e-6
            self._due[port, HEARTBEAT] = min(self._due.get((port, HEARTBEAT), soon), soon)

    def _keep_streaming(self):
        for number, interval in ({HEARTBEAT: self.heartbeat_seconds} | self._streams[self._port]).items():
            if self.now >= self._due.get((self._port, number), self.now):
                self._due[self._port, number] = self.now + interval / (self.speed_up if number else 1)
                self._stream(number)

    def _stream(self, number):
        """Sends the message with this number, by the method `_tell_<its name>`. False if there is none."""
        tell = getattr(self, TELLERS.get(number, ""), None)
        if tell:
            tell()
        return bool(tell)

    def _on_param_request_read(self, message):
        if message.param_id in self.parameters:
            name = message.param_id
            number = list(self.parameters).index(name)
            value, kind = self._packed(self.parameters[name])
            self._codec.param_value_send(name.encode(), value, kind, len(self.parameters), number)

    def _on_param_set(self, message):
        if message.param_id in self.parameters:
            self.parameters[message.param_id] = self._unpacked(message.param_value, message.param_type)
            self._on_param_request_read(message)

    def _packed(self, value):
        return value, mavlink.MAV_PARAM_TYPE_REAL32

    def _unpacked(self, value, kind):
        return value

    def _on_command_long(self, message):
        """Its position is taken as that of a COMMAND_INT, above the sea."""
        message.x, message.y = (part * 1e7 for part in (message.param5, message.param6))
        message.z = message.param7
        message.frame = 0
        self._on_command_int(message)

    def _on_command_int(self, message):
        known = mavlink.enums["MAV_CMD"].get(message.command)
        name = known.name.lower().removeprefix("mav_cmd_").removeprefix("do_") if known else ""
        do = getattr(self, f"_do_{name}", None)
        result = do(message) if do else UNSUPPORTED
        self._codec.command_ack_send(
            message.command, result, 0, 0, message.get_srcSystem(), message.get_srcComponent()
        )

    def _do_set_message_interval(self, command):
        streams = self._streams[self._port]
        streams.pop(int(command.param1), None)
        if command.param2 >= 0:
            streams[int(command.param1)] = command.param2 / 1e6 or 1.0
        return ACCEPTED

    def _do_request_message(self, command):
        return ACCEPTED if self._stream(int(command.param1)) else FAILED


class Served(threading.Thread):
    """A stand-in on a UDP port of loopback, within a `with` block. It answers whoever spoke last."""

    def __init__(self, stand_in, port=0):
        super().__init__(daemon=True)
        self.stand_in = stand_in
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(("127.0.0.1", port))
        self.url = f"mavlink+udp://127.0.0.1:{self._socket.getsockname()[1]}"
        self._closing = False

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *failure):
        self._closing = True
        self.join()
        self._socket.close()

    def run(self):
        peer = None
        while not self._closing:
            data = b""
            if select.select([self._socket], [], [], 0.02)[0]:
                data, peer = self._socket.recvfrom(65_535)
            if (output := self.stand_in.step(time.monotonic(), data)) and peer:
                self._socket.sendto(output, peer)
