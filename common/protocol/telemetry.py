"""The machine's status as a frame: 8 bytes, and 5 more for each measured output.

It names a message by its hash, as a reply does, so it acknowledges that message and cannot be replayed.
Numbers are the leading bits of an IEEE 754 single.
"""

import hmac
import math
import struct
from dataclasses import dataclass

from sparsecmd.common.protocol.frames import DIGEST_BYTES

STATES = ("idle", "waiting", "joining", "following", "holding", "finished", "stopping", "stopped", "departed")
KIND, FINAL, SATURATED = 0xC0, 0x20, 0x10  # the state takes the first byte's low four bits
BARE_BYTES, OUTPUT_BYTES = 8, 5
MAX_BYTES = BARE_BYTES + 16 * OUTPUT_BYTES
LARGEST = 3e38


@dataclass(frozen=True)
class Telemetry:
    """What the receiver says of its machine.

    Attributes
    ----------
    time : float
        Seconds into the plan.
    output, worst_error : tuples of float
        For each output, its latest measurement and its largest measured departure from the plan.
        Empty if nothing is measured.
    final : bool
        It was sent because the plan had ended.
    """

    state: str = "idle"
    time: float = 0.0
    output: tuple[float, ...] = ()
    worst_error: tuple[float, ...] = ()
    saturated: bool = False
    final: bool = False

    def pack(self, digest: bytes, key: bytes | None, room: int) -> bytes:
        """With as many outputs as fit in `room` bytes."""
        first = KIND + FINAL * self.final + SATURATED * self.saturated + STATES.index(self.state)
        body = bytes([first]) + _pack_value(self.time)
        count = (min(room, MAX_BYTES) - BARE_BYTES) // OUTPUT_BYTES
        for output, error in zip(self.output[:count], self.worst_error, strict=False):
            body += _pack_value(output) + _pack_error(error)
        return body + _check(body, digest, key)


def parse_telemetry(frame: bytes, digest: bytes, key: bytes | None) -> Telemetry | None:
    """None unless the frame is a status in answer to the message with this hash."""
    body, check = frame[:-DIGEST_BYTES], frame[-DIGEST_BYTES:]
    if len(frame) < BARE_BYTES or (len(frame) - BARE_BYTES) % OUTPUT_BYTES:
        return None
    first = body[0]
    state = body[0] % 16
    if first < KIND or state >= len(STATES) or not hmac.compare_digest(check, _check(body, digest, key)):
        return None
    places = range(4, len(body), OUTPUT_BYTES)
    return Telemetry(
        STATES[state],
        _value(body[1:4]),
        tuple(_value(body[at : at + 3]) for at in places),
        tuple(_error(body[at + 3 : at + 5]) for at in places),
        saturated=bool(first & SATURATED),
        final=bool(first & FINAL),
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
