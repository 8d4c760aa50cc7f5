"""The bytes of every frame but a whole message and the machine's status: see `message` and `telemetry`.

Towards the receiver, a whole message has a first bit of 0, or opens with its header. Every other frame
opens with a 4-bit kind and a 4-bit tag that tells one message's pieces from the next one's.
Parsers return None for a damaged frame: on a bad link that is no exception.
"""

import hmac
from binascii import crc_hqx
from dataclasses import dataclass
from enum import IntEnum

from sparsecmd.common.renamed import formerly

TAGS = 16
DIGEST_BYTES = 4  # of a message's hash, in polls and replies
MAX_NUMBER_BYTES = 6

# Kinds. A piece adds LAST and ASKS to its kind; a piece list adds PARTIAL and DAMAGE.
PIECE, LAST, ASKS = 0b1000, 0b01, 0b10
POLL, CODED, HEADER = 0b1100, 0b1101, 0b1110
PIECE_LIST, PARTIAL, DAMAGE = 0b1000, 0b01, 0b10
REPORT = 0b0000
MIN_REPORT_BYTES = 12
MIN_REPORT_ROOM = 24  # bytes of a frame; every report fits, if without a position


class Reply(IntEnum):
    """What the receiver made of a message. The value is the first byte of its reply."""

    ACCEPTED = 0x10
    MISMATCH = 0x20  # it fails the check that is seeded with the plant, the key and the plan so far
    UNUSABLE = 0x30  # it passes the check, but cannot be played
    REPLAYED = 0x40  # its number has been used
    LATE = 0x50  # accepted, but after its time. A stop is never late, so for one it means "not recorded"
    EXPIRED = 0x60
    STOPPED = 0x70  # a stop has overtaken it
    # Only with no plant: see `orders`.
    WORKING = 0x11
    REFUSED = 0x31


# These carry a number: the highest used so far, the tenths of a second late, the stop's, a `Wait`
# and a `Refusal`.
NUMBERED = (Reply.REPLAYED, Reply.LATE, Reply.STOPPED, Reply.WORKING, Reply.REFUSED)
MAX_LATE_TENTHS = (1 << 21) - 1  # what the shortest frame has room for


@dataclass(frozen=True)
class Piece:
    """Part of a message that is too long for one frame. With `asks`, the sender wants a `PieceList`."""

    tag: int
    index: int
    data: bytes
    last: bool = False
    asks: bool = False

    def pack(self) -> bytes:
        kind = PIECE + LAST * self.last + ASKS * self.asks
        return _wrap(kind, self.tag, pack_number(self.index) + self.data)


@dataclass(frozen=True)
class Coded:
    """One piece of an erasure-coded message of `length` bytes, with `spare` repair pieces per block."""

    tag: int
    index: int
    data: bytes
    length: int
    spare: int

    def pack(self) -> bytes:
        numbers = b"".join(map(pack_number, (self.index, self.length, self.spare)))
        return _wrap(CODED, self.tag, numbers + self.data)


@dataclass(frozen=True)
class Poll:
    """Asks what has become of the message whose hash begins with `digest`."""

    tag: int
    digest: bytes

    def pack(self) -> bytes:
        return _wrap(POLL, self.tag, self.digest)


@dataclass(frozen=True)
class PieceList:
    """The receiver holds every piece before `base`, and those after it whose bit is set.

    Beyond the bitmap it holds nothing, unless `partial`: then there was no room to say.
    `damage` says that frames have failed their check since the last list.
    """

    tag: int
    base: int
    bitmap: bytes = b""
    partial: bool = False
    damage: bool = False

    def pack(self) -> bytes:
        kind = PIECE_LIST + PARTIAL * self.partial + DAMAGE * self.damage
        return _wrap(kind, self.tag, pack_number(self.base) + self.bitmap)

    def missing(self, count: int) -> list[int]:
        """The pieces known to be missing, of a message that has `count`."""
        held = int.from_bytes(self.bitmap, "little") << 1
        end = min(count, self.base + 1 + 8 * len(self.bitmap)) if self.partial else count
        return [index for index in range(self.base, end) if not held >> (index - self.base) & 1]

    @property
    def held(self) -> int:
        return self.base + int.from_bytes(self.bitmap).bit_count()


def is_whole(frame: bytes) -> bool:
    return bool(frame) and (frame[0] < 0x80 or frame[0] >> 4 == HEADER)


def is_report(frame: bytes) -> bool:
    """Whether a frame from the receiver looks like a vehicle's report. A receipt may open in the same way."""
    return len(frame) >= MIN_REPORT_BYTES and frame[0] >> 4 == REPORT


def parse_forward(frame: bytes) -> Piece | Coded | Poll | None:
    """Reads a frame from the transmitter that is not a whole message."""
    try:
        kind, tag, body = _unwrap(frame)
        if kind == POLL:
            return Poll(tag, body) if len(body) == DIGEST_BYTES else None
        index, body = take_number(body)
        if kind == CODED:
            length, body = take_number(body)
            spare, body = take_number(body)
            return Coded(tag, index, body, length, spare) if body else None
    except ValueError:
        return None
    if kind & ~(LAST | ASKS) != PIECE or not body:
        return None
    return Piece(tag, index, body, bool(kind & LAST), bool(kind & ASKS))


def parse_piece_list(frame: bytes) -> PieceList | None:
    try:
        kind, tag, body = _unwrap(frame)
        base, bitmap = take_number(body)
    except ValueError:
        return None
    if kind & ~(PARTIAL | DAMAGE) != PIECE_LIST:
        return None
    return PieceList(tag, base, bitmap, bool(kind & PARTIAL), bool(kind & DAMAGE))


def pack_receipt(number: int, mini: bool = False) -> bytes:
    """The two bytes that acknowledge a whole message without a key. With `mini`, only 13 bits are used.

    An odd multiplier gives every number its own receipt, and neighbours differ in many bits.
    """
    return ((number * 0x9E37 + 0x5A5A) % (0x2000 if mini else 0x10000)).to_bytes(2)


@formerly(reply="outcome")
def pack_reply(reply: Reply, digest: bytes, key: bytes | None, highest: int = 0) -> bytes:
    """The receiver's last word on one message. `highest` is the number that a `NUMBERED` one carries."""
    body = bytes([reply]) + (pack_number(highest) if reply in NUMBERED else b"")
    # A mismatch may be one of keys, so it alone is readable without the key.
    secret = b"" if key is None or reply == Reply.MISMATCH else key
    return body + hmac.digest(secret, b"verdict" + body + digest, "sha256")[:DIGEST_BYTES]


def parse_reply(frame: bytes, digest: bytes, key: bytes | None) -> tuple[Reply, int] | None:
    """The reply and its number, if the frame is a reply on the message with this hash."""
    try:
        reply = Reply(int.from_bytes(frame[:1]))
        highest = take_number(frame[1:])[0] if reply in NUMBERED else 0
    except ValueError:
        return None
    genuine = hmac.compare_digest(frame, pack_reply(reply, digest, key, highest))
    return (reply, highest) if genuine else None


def pack_number(value: int) -> bytes:
    """Seven bits a byte, lowest first; the top bit says that another byte follows."""
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + pack_number(value >> 7)


def take_number(data: bytes) -> tuple[int, bytes]:
    """The number at the front of `data`, and the rest."""
    value = 0
    for place, byte in enumerate(data[:MAX_NUMBER_BYTES]):
        value |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return value, data[place + 1 :]
    raise ValueError("a number does not end")


def _wrap(kind: int, tag: int, body: bytes) -> bytes:
    frame = bytes([kind << 4 | tag]) + body
    return frame + crc_hqx(frame, 0xFFFF).to_bytes(2)


def _unwrap(frame: bytes) -> tuple[int, int, bytes]:
    if len(frame) < 4 or crc_hqx(frame, 0xFFFF):  # the CRC of a frame with its own CRC is zero
        raise ValueError("the frame is damaged")
    return frame[0] >> 4, frame[0] % TAGS, frame[1:-2]


Status, parse_status, STATUS = PieceList, parse_piece_list, PIECE_LIST  # their names until release 3
