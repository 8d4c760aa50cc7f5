"""The options that may open a message: when it starts, when it expires, "stop", and "report back"."""

import math
from dataclasses import dataclass

from sparsecmd.common.protocol.frames import HEADER

START, EXPIRES, REPORT, STOP = 1, 2, 4, 8
TICKS_PER_SECOND = 10
TIME_BYTES = 4
TIME_TICKS = 1 << 8 * TIME_BYTES  # 13.6 years, so a time is read as the one nearest to the receiver's clock
EARLIEST_CLOCK = 1_735_689_600  # 1 January 2025: a clock that says less has not been set


@dataclass(frozen=True)
class HeaderOptions:
    """A message's options. `start` and `expires` are Unix times.

    `report` asks for the machine's status: at the end of the plan or the stop, or at once if the message
    holds neither. On a mission or an order, it asks for a refusal's words.
    """

    start: float | None = None
    expires: float | None = None
    report: bool = False
    stop: bool = False

    @property
    def timed(self) -> bool:
        return self.start is not None or self.expires is not None

    def pack(self) -> bytes:
        """The header's bytes. There are none without an option, and the message is then one of version 1."""
        flags = REPORT * self.report + STOP * self.stop
        times = b""
        for flag, time, rounded in ((START, self.start, round), (EXPIRES, self.expires, math.floor)):
            if time is not None:
                flags += flag
                times += (rounded(time * TICKS_PER_SECOND) % TIME_TICKS).to_bytes(TIME_BYTES)
        return bytes([HEADER << 4 | flags]) + times if flags else b""


NO_OPTIONS = HeaderOptions()


def take_header(data: bytes, now: float = 0.0) -> tuple[HeaderOptions, bytes]:
    """The header at the front of a message, and the rest. `now` is the reader's Unix time."""
    if not data or data[0] >> 4 != HEADER:
        return NO_OPTIONS, data
    flags = data[0]
    rest = data[1:]
    times = {}
    for flag in (START, EXPIRES):
        if flags & flag:
            ticks = int.from_bytes(rest[:TIME_BYTES])
            wraps = round((now * TICKS_PER_SECOND - ticks) / TIME_TICKS)
            times[flag] = (ticks + wraps * TIME_TICKS) / TICKS_PER_SECOND
            rest = rest[TIME_BYTES:]
    return HeaderOptions(times.get(START), times.get(EXPIRES), bool(flags & REPORT), bool(flags & STOP)), rest
