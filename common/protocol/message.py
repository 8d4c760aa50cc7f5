"""A message: one command, stop or request for the status, with its number and its end-to-end check.

The check is seeded with a context that both ends must share and that is never sent. For a command
that stands alone, the context is the plant's fingerprint. For one that follows another, it is a
hash of that and of every command since, so it can only be played in its place.
"""

import hashlib
import hmac
import zlib
from collections.abc import Iterable
from dataclasses import dataclass

from sparsecmd.common.protocol.frames import pack_number, take_number
from sparsecmd.common.protocol.header import NO_OPTIONS, HeaderOptions, take_header
from sparsecmd.common.renamed import formerly

PROTOCOL_VERSION = 1  # part of every context; version 2 only adds frames, so it keeps this
NUMBERS = 1 << 14  # what the two bytes in front have room for
FOLLOWS = 1 << 14
CRC_BYTES, TAG_BYTES = 4, 8
MAX_MESSAGE_BYTES = 1 << 23  # about two hours of airtime at 9,600 bit/s; it bounds what a receiver holds
MAX_PIECES = 1 << 18


@formerly(header="terms")
@dataclass(frozen=True)
class Message:
    """One message. With `follows`, its payload continues the plan that the receiver holds."""

    number: int
    follows: bool
    payload: bytes
    header: HeaderOptions = NO_OPTIONS

    @property
    def is_request(self) -> bool:
        """Whether it only asks for the machine's status."""
        return self.header.report and not self.header.stop and not self.payload

    def seal(self, context: bytes, key: bytes | None) -> bytes:
        """The message's bytes, which end in its check."""
        high, low = divmod(self.number, NUMBERS)
        head = (FOLLOWS * self.follows + low).to_bytes(2) + (b"" if key is None else pack_number(high))
        body = self.header.pack() + head + self.payload
        return body + _check(body, context, key)


def unseal(data: bytes, plant: bytes, plan: bytes, key: bytes | None, now: float = 0.0) -> Message | None:
    """The message, if it passes its check in the context of this plant or of this plan."""
    size = check_bytes(key)
    body, check = data[:-size], data[-size:]
    header, rest = take_header(body, now)
    low, follows = peek(body)
    if len(rest) < 2 or not hmac.compare_digest(check, _check(body, plan if follows else plant, key)):
        return None
    try:
        high, payload = (0, rest[2:]) if key is None else take_number(rest[2:])
    except ValueError:
        return None
    return Message(high * NUMBERS + low, follows, payload, header)


def peek(data: bytes) -> tuple[int, bool]:
    """The low bits of a message's number, and whether it follows another, unchecked, from its first bytes."""
    head = int.from_bytes(take_header(data[:16])[1][:2])
    return head % NUMBERS, bool(head & FOLLOWS)


def mismatch_cause(key: bytes | None) -> str:
    """Why a message that arrived intact is likely to fail its check."""
    keys = " or keys" * (key is not None)
    return f"the two ends have different plant files{keys}, or only one of them has a plant"


def plant_context(fingerprint: bytes) -> bytes:
    """The context of a command that stands alone."""
    return digest(bytes([PROTOCOL_VERSION]) + fingerprint)


def plan_context(context: bytes, payloads: Iterable[bytes]) -> bytes:
    """The context after these commands."""
    for payload in payloads:
        context = digest(context + payload)
    return context


def digest(data: bytes) -> bytes:
    """The hash by which a message, a plant or a plan is identified."""
    return hashlib.sha256(data).digest()


def check_bytes(key: bytes | None) -> int:
    return CRC_BYTES if key is None else TAG_BYTES


def _check(body: bytes, context: bytes, key: bytes | None) -> bytes:
    if key is None:
        return zlib.crc32(context + body).to_bytes(CRC_BYTES, "little")
    return hmac.digest(key, b"command" + context + body, "sha256")[:TAG_BYTES]
