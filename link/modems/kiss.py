"""kiss://: packet radio, through a TNC or Dire Wolf (Chepponis and Karn, "The KISS TNC", 1987).

Each frame goes as an AX.25 UI frame. Its header names both stations, which tells our traffic from the
rest of the channel's, and lifts the shortest receipt above the 15 bytes that a TNC may insist on.
"""

import re
from dataclasses import dataclass

from sparsecmd.common.errors import InputError
from sparsecmd.common.settings import Setting
from sparsecmd.link.modems.driver import BAUD, LineDriver
from sparsecmd.link.modems.splitter import Splitter

FEND = b"\xc0"
FESC = b"\xdb"
ESCAPED_FEND = FESC + b"\xdc"
ESCAPED_FESC = FESC + b"\xdd"
UI_NO_LAYER_3 = b"\x03\xf0"  # the control and protocol bytes
ADDRESS_BYTES = 7
SSID_BITS, RESERVED_BITS, COMMAND_BIT, LAST_BIT = 0x1E, 0x60, 0x80, 0x01  # of an address's last byte
LONGEST = 256  # AX.25's default limit on the information field


def address(call: str) -> bytes:
    """A call sign such as N0CALL-7 in AX.25's form: six characters and the SSID, each moved up a bit."""
    found = re.fullmatch(r"([A-Z0-9]{1,6})(?:-(1[0-5]|[0-9]))?", call.upper())
    if not found:
        raise InputError(f"a call sign is up to 6 letters and digits, then perhaps -0 to -15, not {call!r}")
    return bytes(code << 1 for code in [*found[1].ljust(6).encode(), int(found[2] or 0)])


def pack(frame: bytes, source: bytes, destination: bytes, channel: int) -> bytes:
    header = bytearray(destination + source)
    header[ADDRESS_BYTES - 1] |= RESERVED_BITS | COMMAND_BIT
    header[-1] |= RESERVED_BITS | LAST_BIT
    packet = bytes([channel << 4]) + header + UI_NO_LAYER_3 + frame
    return FEND + packet.replace(FESC, ESCAPED_FESC).replace(FEND, ESCAPED_FEND) + FEND


def unpack(escaped: bytes, source: bytes, destination: bytes, channel: int) -> bytes | None:
    """The frame in what stood between two FENDs, if it is a UI frame between these stations."""
    packet = escaped.replace(ESCAPED_FEND, FEND).replace(ESCAPED_FESC, FESC)
    if packet[:1] != bytes([channel << 4]):
        return None
    stations = []
    rest = packet[1:]
    last = False
    while not last and len(rest) > ADDRESS_BYTES:
        flags = rest[ADDRESS_BYTES - 1]
        stations.append(rest[: ADDRESS_BYTES - 1] + bytes([flags & SSID_BITS]))
        rest = rest[ADDRESS_BYTES:]
        last = bool(flags & LAST_BIT)
    if stations[:2] != [destination, source] or not rest.startswith(UI_NO_LAYER_3):
        return None
    return rest.removeprefix(UI_NO_LAYER_3) or None


@dataclass
class Kiss(LineDriver):
    baud: int = BAUD(9600)
    ground: str = Setting("the transmitter's call sign", str)("NOCALL-1")
    vehicle: str = Setting("the receiver's call sign", str)("NOCALL-2")
    channel: int = Setting("the TNC's radio port", int, within=(0, 15))(0)

    profile = "kiss"

    def __post_init__(self) -> None:
        super().__post_init__()
        ground, vehicle = address(self.ground), address(self.vehicle)
        if ground == vehicle:
            raise InputError("ground and vehicle must differ, if only in the number after the dash")
        self._own, self._peer = (ground, vehicle) if self.side == "transmitter" else (vehicle, ground)

    @property
    def mtu(self) -> int:
        return LONGEST

    def start(self) -> None:
        self._splitter = Splitter(FEND, 4 * LONGEST)

    def send(self, frame: bytes) -> None:
        self.line.write(pack(frame, self._own, self._peer, self.channel))

    def listen(self) -> None:
        for escaped in self._splitter.feed(self.line.read()):
            if frame := unpack(escaped, self._peer, self._own, self.channel):
                self.heard.append(frame)
