"""What passes between the link and either end of it: an `Event` goes in and a `Response` comes out."""

import math
from dataclasses import dataclass
from typing import Literal, Protocol

from sparsecmd.common.protocol.airtime import lora_airtime
from sparsecmd.common.renamed import formerly

Side = Literal["transmitter", "receiver"]
EventKind = Literal["start", "frame", "drained", "timer"]
Purpose = Literal["data", "repeat", "repair", "poll", "ack"]

MIN_MTU = 8  # bytes; the longest frame that cannot be cut up is a poll, of seven
MAX_MTU = 65_535
REORDER_FRAMES = 3  # a frame that is out of order is late by at most this many of its own airtimes


@dataclass(frozen=True)
class LinkSpec:
    """What the ends know of the link: its data sheet, but not which frames it will lose.

    Attributes
    ----------
    mtu, overhead : int
        The longest frame, and what the modem adds to each, in bytes.
    latency : float
        The longest time in flight of a frame that keeps its place, in seconds.
    outage : float
        The longest silence to be expected, in seconds.
    queue : int
        How many frames the modem takes at once.
    version : int
        Of the protocol at the other end. Release 1 has version 1.

    The others are those of `LinkSettings`.
    """

    bandwidth: float
    mtu: int
    overhead: int
    latency: float
    duty_cycle: float
    outage: float
    queue: int
    reorders: bool
    one_way: bool
    spreading_factor: int = 0
    preamble: float = 0.0
    packet_size: int = 0
    mini_packet: bool = False
    min_frame: int = 0
    turn: float = 0.0
    mailbox: float = 0.0
    credit_size: int = 0
    decoding: float = 0.0
    version: int = 2

    def airtime(self, size: int, back: bool = False) -> float:
        """Seconds on the air for a frame of `size` bytes, towards the receiver or `back` from it."""
        size = _round_up(max(size, self.min_frame), self.packet_size) + self.overhead
        if self.spreading_factor:
            return self.preamble + lora_airtime(size, self.spreading_factor, crc=back)
        return self.preamble + 8 * size / self.bandwidth

    def paid_for(self, size: int) -> int:
        """The longest frame that takes no more packets or credits than one of `size` bytes."""
        return min(self.mtu, _round_up(max(size, self.min_frame), self.credit_size or self.packet_size))

    def lateness(self, size: int) -> float:
        """How far a frame of this size may fall behind those sent after it."""
        return REORDER_FRAMES * self.airtime(size) if self.reorders else 0.0


@formerly(link="path")
@dataclass(frozen=True)
class Event:
    """News for one end.

    "start" opens a transfer, and brings the data sheet of the `link`. "frame" brings `data`, which is empty
    when a device only checks its mailbox. "drained" says that the last frame handed over has left the modem,
    or is in the mailbox. "timer" says that the wait last asked for is over. `time` is in seconds since the
    transfer began.
    """

    kind: EventKind
    time: float = 0.0
    data: bytes = b""
    link: LinkSpec | None = None


@dataclass(frozen=True)
class Frame:
    """Bytes to send. Only `data` crosses the link; the rest tells it under which heading to count them."""

    data: bytes
    purpose: Purpose
    payload: int = 0  # how many of the bytes are a command's own, going out for the first time


@dataclass(frozen=True)
class Response:
    """What an end does about an event. `timer` is a wait in seconds that replaces any earlier one.

    `finished` says that the transfer is complete, as far as this end knows.
    """

    frames: tuple[Frame, ...] = ()
    timer: float | None = None
    finished: bool = False


class Endpoint(Protocol):
    """Either end of the link."""

    def handle(self, event: Event) -> Response: ...


def _round_up(size: int, unit: int) -> int:
    return unit * math.ceil(size / unit) if unit else size
