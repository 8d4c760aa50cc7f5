"""The check value that ties a stored command to its plant.

It is the CRC-32 (as in zlib) of the plant's fingerprint followed by the payload, stored big-endian after
the payload. The fingerprint is not stored, so a wrong plant is caught at no cost in bits, but it cannot be
told from damage. A mission is carried with no plant, for which these functions take None.
"""

from __future__ import annotations

import hashlib
import zlib
from typing import TYPE_CHECKING

from sparsecmd.common.errors import CommandError

if TYPE_CHECKING:
    from sparsecmd.common.dynamics.plant import Plant

CHECK_BYTES = 4


def fingerprint_of(plant: Plant | None) -> bytes:
    """A fingerprint is the SHA-256 of a plant's keys, so with no plant it is that of nothing."""
    return hashlib.sha256().digest() if plant is None else plant.fingerprint


def seal(plant: Plant | None, payload: bytes) -> bytes:
    """The payload followed by its check value."""
    check = zlib.crc32(payload, zlib.crc32(fingerprint_of(plant)))
    return bytes(payload) + check.to_bytes(CHECK_BYTES, "big")


def is_sealed(plant: Plant | None, data: bytes) -> bool:
    return len(data) > CHECK_BYTES and seal(plant, data[:-CHECK_BYTES]) == data


def unseal(plant: Plant | None, data: bytes) -> bytes:
    """The payload of `data`, or `CommandError` if it was not sealed for this plant or has changed since."""
    if is_sealed(plant, data):
        return bytes(data[:-CHECK_BYTES])
    if len(data) <= CHECK_BYTES:
        raise CommandError(f"the command is cut short: it has only {len(data)} bytes")
    if is_sealed(None, data):
        raise CommandError("the command carries a mission item for item, so it is read without a plant")
    other = "a plant, which must be given too" if plant is None else "a different plant"
    raise CommandError(f"the command fails its check: it is damaged, or was made for {other}")
