"""Reed-Solomon erasure coding across frames, for links with no return path.

A message is dealt out to blocks of at most `BLOCK` pieces. Each block gets the same number of repair
pieces, and survives the loss of any that many. Piece i belongs to block i mod the number of blocks,
which spreads a burst of loss over them all.
"""

import math
from collections.abc import Mapping

from reedsolo import ReedSolomonError, RSCodec

BLOCK = 50
MAX_REPAIR = 4  # repair pieces per data piece: a code over bytes has at most 255 symbols


def layout(length: int, size: int) -> tuple[int, int]:
    """The number of blocks, and of data pieces in each, for `length` bytes in pieces of `size`."""
    pieces = math.ceil(length / size)
    blocks = math.ceil(pieces / BLOCK)
    return blocks, math.ceil(pieces / blocks)


def spread(message: bytes, room: int, repair: float) -> tuple[list[bytes], int]:
    """Equal pieces of at most `room` bytes, the data first; and the number of repair pieces per block."""
    size = math.ceil(len(message) / math.ceil(len(message) / room))
    blocks, needed = layout(len(message), size)
    spare = math.ceil(repair * needed)
    padded = message.ljust(blocks * needed * size, b"\0")
    stride = blocks * size
    codec = RSCodec(spare)
    coded = bytearray(stride * (needed + spare))
    for column in range(stride):
        coded[column::stride] = codec.encode(padded[column::stride])
    return [bytes(coded[start : start + size]) for start in range(0, len(coded), size)], spare


def gather(pieces: Mapping[int, bytes], length: int, spare: int) -> bytes | None:
    """The message, from enough pieces of every block. None if they contradict each other."""
    size = len(next(iter(pieces.values())))
    blocks, needed = layout(length, size)
    rows = range(needed + spare)
    stride = blocks * size
    coded = bytearray().join(pieces.get(index, bytes(size)) for index in range(blocks * len(rows)))
    message = coded[: stride * needed]
    codec = RSCodec(spare)
    for block in range(blocks):
        lost = [row for row in rows if row * blocks + block not in pieces]
        if not lost or lost[0] >= needed:
            continue
        for column in range(block * size, (block + 1) * size):
            try:
                mended = codec.decode(coded[column::stride], erase_pos=list(lost), only_erasures=True)
            except ReedSolomonError:
                return None
            message[column::stride] = mended[0]
    return bytes(message[:length])
