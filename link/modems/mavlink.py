"""mavlink://: MAVLink 2 TUNNEL messages, beside an autopilot's own traffic.

An autopilot forwards a message only to a component that it has heard from, so the receiver sends a
heartbeat. The transmitter needs none: it speaks first.
"""

import re
from dataclasses import dataclass
from time import monotonic
from typing import Any

from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import Setting
from sparsecmd.link.modems.driver import LineDriver
from sparsecmd.link.modems.lines import optional

PAYLOAD_TYPE = 0x8000 + 0x5343  # "SC", in the range that is left for local use
LONGEST = 128
HEADER_BYTES, CRC_BYTES, SIGNATURE_BYTES = 10, 2, 13
HEARTBEAT_SECONDS = 1.0
# The marker, the length, the flag for a signature, four bytes that may be anything, and message 385.
TUNNEL_HEADER = re.compile(rb"\xfd(?=(.)([\x00\x01])....\x81\x01\x00)", re.DOTALL)


class Tunnel:
    """Packs and finds the messages between two systems.

    It looks for TUNNEL headers instead of reading message after message. So it needs to know nothing of
    the autopilot's dialect, and a damaged length in another message cannot swallow one of ours.
    """

    def __init__(self, system: int, peer: int, component: int) -> None:
        self._dialect = optional("pymavlink.dialects.v20.common", "pymavlink", "mavlink")
        self._codec = self._dialect.MAVLink(None, system, component)
        self._own, self._peer = (system, component), (peer, component)
        self._rest = b""

    def pack(self, frame: bytes) -> bytes:
        payload = frame.ljust(LONGEST, b"\0")  # MAVLink 2 does not send the zeros at the end
        return self._numbered(self._codec.tunnel_encode(*self._peer, PAYLOAD_TYPE, len(frame), payload))

    def heartbeat(self) -> bytes:
        names = self._dialect
        message = self._codec.heartbeat_encode(
            names.MAV_TYPE_ONBOARD_CONTROLLER, names.MAV_AUTOPILOT_INVALID, 0, 0, names.MAV_STATE_ACTIVE
        )
        return self._numbered(message)

    def feed(self, data: bytes) -> list[bytes]:
        """The frames for us that these bytes complete."""
        stream = self._rest + data
        frames = []
        for header in TUNNEL_HEADER.finditer(stream):
            length, signed = header[1][0], header[2][0]
            end = header.start() + HEADER_BYTES + length + CRC_BYTES + signed * SIGNATURE_BYTES
            if len(self._rest) < end <= len(stream) and (frame := self._unpack(stream[header.start() : end])):
                frames.append(frame)
        self._rest = stream[-(HEADER_BYTES + 255 + CRC_BYTES + SIGNATURE_BYTES) :]
        return frames

    def _unpack(self, packet: bytes) -> bytes | None:
        try:
            message = self._codec.decode(bytearray(packet))
        except self._dialect.MAVError:
            return None
        source = message.get_srcSystem(), message.get_srcComponent()
        target = message.target_system, message.target_component
        if (source, target, message.payload_type) != (self._peer, self._own, PAYLOAD_TYPE):
            return None
        return bytes(message.payload[: message.payload_length])

    def _numbered(self, message: Any) -> bytes:
        packet = message.pack(self._codec)
        self._codec.seq = (self._codec.seq + 1) % 256
        return packet


@dataclass
class Mavlink(LineDriver):
    ground: int = Setting("the transmitter's system id", int, within=(1, 255))(250)
    vehicle: int = Setting("the receiver's system id, which is its autopilot's", int, within=(1, 255))(1)
    component: int = Setting("the component id of both ends", int, within=(1, 255))(25)  # MAV_COMP_ID_USER1

    profile = "sik"
    framing = HEADER_BYTES + 5 + CRC_BYTES  # TUNNEL has five bytes of its own

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.ground == self.vehicle:
            raise InputError("ground and vehicle must differ")
        own, peer = (self.ground, self.vehicle) if self.side == "transmitter" else (self.vehicle, self.ground)
        self._tunnel = Tunnel(own, peer, self.component)
        self._heartbeat_due = 0.0

    @property
    def mtu(self) -> int:
        return LONGEST

    def send(self, frame: bytes) -> None:
        self.line.write(self._tunnel.pack(frame))

    def listen(self) -> None:
        if self.side == "receiver" and monotonic() >= self._heartbeat_due:
            self.line.write(self._tunnel.heartbeat())
            self._heartbeat_due = monotonic() + HEARTBEAT_SECONDS
        self.heard.extend(self._tunnel.feed(self.line.read()))
