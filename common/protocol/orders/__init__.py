"""The protocol with no plant, which carries missions and orders to an autopilot.

An order takes time, and may fail after it has arrived. So the receiver does not acknowledge it at once.
Its last word is the *result*: a refusal with its cause, or else a report of the vehicle. Until then, it
answers a repeat or a poll with "working". `sender` and `recipient` are the two ends. This file has what
they share: the frames that carry a result, and how a message ranks against a stop.
"""

import hmac
from contextlib import suppress
from enum import Enum, auto

from sparsecmd.common.protocol import frames, padding
from sparsecmd.common.protocol.events import LinkSpec
from sparsecmd.common.protocol.frames import DIGEST_BYTES
from sparsecmd.common.protocol.refusals import Refusal
from sparsecmd.common.words import pack_words, unpack_words

REPORT_BYTES = 50  # one Iridium credit, which no answer exceeds
EXPLAINED = b"\x32"  # opens a refusal that has the autopilot's words. Release 3 drops such a frame


class OrderRole(Enum):
    """How a message ranks against a stop, when the link delivers the two out of order."""

    PLAIN = auto()  # a mission or a setting. It moves nothing, so a stop that was sent before it still counts
    STEERS = auto()  # it sets the vehicle moving, so a stop that was sent before it is void
    HALTS = auto()  # a stop, a return or a landing: that too, and it cancels all that was sent before it


def answer_room(link: LinkSpec) -> int:
    """The bytes that an answer may take before its check."""
    return min(link.mtu, REPORT_BYTES) - DIGEST_BYTES


def seal_report(body: bytes, message_id: bytes, key: bytes | None) -> bytes:
    """A report's frame. `message_id` is the hash of the message that it answers, or empty for none."""
    return _seal(b"report", body, message_id, key)


def open_report(frame: bytes, message_id: bytes, key: bytes | None) -> bytes | None:
    """The body, if the frame is a report that answers this message."""
    body = frame[:-DIGEST_BYTES]
    is_genuine = frames.is_report(frame) and hmac.compare_digest(frame, seal_report(body, message_id, key))
    return body if is_genuine else None


def unasked_report(padded: bytes, link: LinkSpec, key: bytes | None) -> bytes | None:
    """The body, if the frame is a report that answers no message."""
    bodies = (open_report(frame, b"", key) for frame in padding.readings(padded, link))
    return next(filter(None, bodies), None)


def seal_explained(refusal: Refusal, message_id: bytes, key: bytes | None, room: int) -> bytes:
    """The frame of a refusal with as many of the autopilot's words as fit in `room` bytes."""
    head = EXPLAINED + frames.pack_number(refusal.number)
    return _seal(b"verdict", head + pack_words(refusal.words, room - len(head)), message_id, key)


def open_explained(frame: bytes, message_id: bytes, key: bytes | None) -> tuple[int, str] | None:
    """The refusal's number and the autopilot's words, if the frame has them and answers this message."""
    body = frame[:-DIGEST_BYTES]
    if body.startswith(EXPLAINED) and hmac.compare_digest(frame, _seal(b"verdict", body, message_id, key)):
        with suppress(ValueError):
            number, words = frames.take_number(body[1:])
            return number, unpack_words(words)
    return None


def _seal(label: bytes, body: bytes, message_id: bytes, key: bytes | None) -> bytes:
    return body + hmac.digest(key or b"", label + body + message_id, "sha256")[:DIGEST_BYTES]
