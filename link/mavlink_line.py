"""A serial port or a socket with an autopilot or a ground station at its other end."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterable
from time import monotonic, sleep
from typing import Any, Self

from sparsecmd.common.mavlink.messages import Address, MavlinkMessage
from sparsecmd.link.modems.lines import MOMENT, optional
from sparsecmd.link.modems.url import read_mavlink_url

REOPEN_SECONDS = 1.0
# pymavlink has dropped this message, but QGroundControl 4 uploads no fence to a PX4 that lacks it.
PROTOCOL_VERSION, PROTOCOL_VERSION_CRC = 300, 217
MAVLINK_2 = struct.pack("<3H", 200, 100, 200)  # the version in use, the lowest and the highest


class MavlinkLine:
    """Reads and writes messages. A line that fails is opened again, and what was sent meanwhile is lost.

    `system` is the URL's `vehicle`, if it has one. `note` is told when the line goes and returns.
    """

    def __init__(self, url: str, role: str, note: Callable[[str], None]) -> None:
        self._dialect = optional("pymavlink.dialects.v20.common", "pymavlink", "mavlink")
        self.line, self.system = read_mavlink_url(url, role)
        self._codec = self._dialect.MAVLink(None)
        self._codec.robust_parsing = True
        self._name = f"the {role} at {url}"
        self._note = note
        self._trouble: str | None = None
        self._reopen_at: float | None = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self.line.close()

    def open(self) -> None:
        """Raises `OSError`. Without this call, `read` keeps trying."""
        self.line.open()
        self._reopen_at = None

    def read(self) -> list[MavlinkMessage]:
        """What has arrived, or nothing after a moment."""
        try:
            if self._reopen_at is not None:
                if monotonic() < self._reopen_at:
                    sleep(MOMENT)
                    return []
                self.open()
            packets = self._codec.parse_buffer(self.line.read()) or []
        except OSError as error:
            self._fail(error)
            return []
        if packets and self._trouble:
            self._trouble = None
            self._note(f"{self._name} is back")
        return [_message(packet) for packet in packets if packet.get_msgId() >= 0]

    def write(self, messages: Iterable[MavlinkMessage], source: Address) -> None:
        self._codec.srcSystem, self._codec.srcComponent = source
        try:
            for message in messages if self._reopen_at is None else ():
                self.line.write(self._pack(message))
                self._codec.seq = (self._codec.seq + 1) % 256
        except OSError as error:
            self._fail(error)

    def _pack(self, message: MavlinkMessage) -> bytes:
        if message.name == "PROTOCOL_VERSION":
            bare = self._dialect.MAVLink_message(PROTOCOL_VERSION, message.name)
            return bare._pack(self._codec, PROTOCOL_VERSION_CRC, MAVLINK_2)
        kind = getattr(self._dialect, f"MAVLink_{message.name.lower()}_message")
        lengths = dict(zip(kind.ordered_fieldnames, kind.array_lengths, strict=True))
        zeros = {name: [0] * length if length else 0 for name, length in lengths.items()}
        zeros |= {"mavlink_version": 3}
        return kind(*(message.fields.get(name, zeros[name]) for name in kind.fieldnames)).pack(self._codec)

    def _fail(self, error: OSError) -> None:
        self.line.close()
        self._reopen_at = monotonic() + REOPEN_SECONDS
        if self._trouble is None:
            self._trouble = error.strerror or str(error)
            self._note(f"{self._name}: {self._trouble}; trying again")


def _message(packet: Any) -> MavlinkMessage:
    fields = {name: getattr(packet, name) for name in packet.get_fieldnames()}
    return MavlinkMessage(packet.get_type(), fields, (packet.get_srcSystem(), packet.get_srcComponent()))
