"""The machine's status as a frame: 8 bytes, and 5 more for each measured output.

It names a message by its hash, as a reply does, so it acknowledges that message and cannot be replayed.
Numbers are the leading bits of an IEEE 754 single.

A status that says more than a state does is *extended* by a byte. Release 2 drops such a frame.
Release 3 reads the cause "unresponsive" as a departure, which it also is.
"""

import hmac
import math
import struct
from dataclasses import dataclass, replace

from sparsecmd.common.protocol.frames import DIGEST_BYTES

STATES = ("idle", "waiting", "joining", "following", "holding", "finished", "stopping", "stopped", "departed")
EXTENDED_STATES = (*STATES, "blind")
CAUSES = (None, "stop", "departure", "envelope", "blind", "restart", "shutdown")  # and "unresponsive"
USUAL_CAUSES = {"stopping": "stop", "stopped": "stop", "departed": "departure"}
SAFE_PLACE = (None, "approaching", "reached")

# The first byte's low four bits are the state. Past the states they are the cause, and the next byte has
# the state in its low four bits, then two for the safe place, then RESTARTED, then UNRESPONSIVE.
KIND, FINAL, SATURATED = 0xC0, 0x20, 0x10
RESTARTED, UNRESPONSIVE = 0x40, 0x80
BARE_BYTES, OUTPUT_BYTES = 8, 5
MAX_OUTPUTS = 16
MAX_BYTES = BARE_BYTES + 1 + MAX_OUTPUTS * OUTPUT_BYTES
LARGEST = 3e38
PRECISION = 2**-16  # of a value or a time


@dataclass(frozen=True)
class Telemetry:
    """What the receiver says of its machine.

    Attributes
    ----------
    time : float
        Seconds into the plan.
    output, worst_error : tuples of float
        For each output, its latest measurement and its largest measured departure from the plan.
        Empty if nothing is measured. While the state is "blind", the measurements are NaN.
    final : bool
        It was sent because the plan had ended.
    restarted : bool
        The receiver has restarted, and has had no plan since.
    cause : one of `CAUSES`, or "unresponsive"
        Why the plan was given up, if it was.
    safe_place : one of `SAFE_PLACE`
        Whether the machine is on its way to the plant's `y_safe`, or there.
    """

    state: str = "idle"
    time: float = 0.0
    output: tuple[float, ...] = ()
    worst_error: tuple[float, ...] = ()
    saturated: bool = False
    final: bool = False
    restarted: bool = False
    cause: str | None = None
    safe_place: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "cause", self.cause or USUAL_CAUSES.get(self.state))

    @property
    def is_extended(self) -> bool:
        is_usual = self.state in STATES and self.cause == USUAL_CAUSES.get(self.state)
        return self.restarted or self.safe_place is not None or not is_usual

    def plain(self) -> "Telemetry | None":
        """What can truly be said in release 2's words, if anything."""
        return replace(self, restarted=False, cause=None, safe_place=None) if self.state in STATES else None

    def pack(self, digest: bytes, key: bytes | None, room: int) -> bytes:
        """With as many outputs as fit in `room` bytes. In 8, an extended one loses its time's last byte."""
        first = KIND + FINAL * self.final + SATURATED * self.saturated
        state = EXTENDED_STATES.index(self.state)
        if self.is_extended:
            second = RESTARTED * self.restarted + 16 * SAFE_PLACE.index(self.safe_place) + state
            is_unresponsive = self.cause == "unresponsive"
            cause = CAUSES.index("departure" if is_unresponsive else self.cause)
            body = bytes([first + len(STATES) + cause, second + UNRESPONSIVE * is_unresponsive])
        else:
            body = bytes([first + state])
        room = min(room, MAX_BYTES) - DIGEST_BYTES
        body = (body + _pack_value(self.time))[:room]
        count = (room - len(body)) // OUTPUT_BYTES
        for output, error in zip(self.output[:count], self.worst_error, strict=False):
            body += _pack_value(output) + _pack_error(error)
        return body + _check(body, digest, key)


def parse_telemetry(frame: bytes, digest: bytes, key: bytes | None) -> Telemetry | None:
    """None unless the frame is a status in answer to the message with this hash."""
    body, check = frame[:-DIGEST_BYTES], frame[-DIGEST_BYTES:]
    if len(frame) < BARE_BYTES or body[0] < KIND or not hmac.compare_digest(check, _check(body, digest, key)):
        return None
    first = body[0]
    if first % 16 < len(STATES):
        cause, second, numbers = None, first % 16, body[1:]
    else:
        cause, second, numbers = CAUSES[first % 16 - len(STATES)], body[1], body[2:]
    state = second % 16
    safe_place = second // 16 % 4
    if state >= len(EXTENDED_STATES) or safe_place >= len(SAFE_PLACE) or len(numbers[3:]) % OUTPUT_BYTES:
        return None
    places = range(3, len(numbers), OUTPUT_BYTES)
    return Telemetry(
        EXTENDED_STATES[state],
        _value(numbers[:3]),
        tuple(_value(numbers[at : at + 3]) for at in places),
        tuple(_error(numbers[at + 3 : at + 5]) for at in places),
        saturated=bool(first & SATURATED),
        final=bool(first & FINAL),
        restarted=bool(second & RESTARTED),
        cause="unresponsive" if second & UNRESPONSIVE else cause,
        safe_place=SAFE_PLACE[safe_place],
    )


def _pack_value(value: float) -> bytes:
    """The first 24 bits, rounded to the nearest: good to 1 part in 65,000."""
    return ((_single(value) + 0x80) >> 8).to_bytes(3)


def _pack_error(error: float) -> bytes:
    """The 16 bits after the sign, rounded up: at most 0.4% too large."""
    return ((_single(abs(error)) + 0x7FFF) >> 15).to_bytes(2)


def _value(data: bytes) -> float:
    return float(struct.unpack(">f", data.ljust(4, b"\0"))[0])


def _error(data: bytes) -> float:
    return _value((int.from_bytes(data) << 15).to_bytes(4))


def _single(value: float) -> int:
    value = math.nan if math.isnan(value) else min(max(value, -LARGEST), LARGEST)
    return int.from_bytes(struct.pack(">f", value))


def _check(body: bytes, digest: bytes, key: bytes | None) -> bytes:
    return hmac.digest(key or b"", b"status" + body + digest, "sha256")[:DIGEST_BYTES]
